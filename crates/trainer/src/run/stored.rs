//! The config that a run folder keeps: it runs from there, and names the config that it came from.

use std::fs;
use std::path::{Component, Path, PathBuf};

use super::folder::{CHECKPOINT, CONFIG, PLOT};
use crate::{Config, Existing};

/// The first line of a stored config is this comment and its origin.
const ORIGIN: &str = "# The run of ";

/// The first line for a config from `source` that is stored in `folder`. It has the way from one to
/// the other, which stays true when a project is moved.
pub(super) fn header(source: &Path, folder: &Path) -> String {
    let real = |path: &Path| fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let (source, folder) = (real(source), real(folder));
    let shared = source.components().zip(folder.components()).take_while(|(a, b)| a == b).count();
    let up = folder.components().skip(shared).map(|_| Component::ParentDir);
    format!("{ORIGIN}{:?}\n", up.chain(source.components().skip(shared)).collect::<PathBuf>())
}

/// Whether this is a config that no run stored.
pub(super) fn is_foreign(config: &Path) -> bool {
    fs::read(config).is_ok_and(|text| !text.starts_with(ORIGIN.as_bytes()))
}

/// Whether the folder holds a run of the config `source`.
fn is_run_of(source: &Path, folder: &Path) -> bool {
    let read = |name: &str| fs::read_to_string(folder.join(name)).unwrap_or_default();
    let stored = read(CONFIG);
    if stored.starts_with(ORIGIN) {
        return stored.starts_with(&header(source, folder));
    }
    // A folder without that line names its config in the title of its plot, once it has one.
    let (plot, name) = (read(PLOT), source.file_name().unwrap_or_default().to_string_lossy());
    let name = name.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    let mut namesake = folder.file_name().unwrap_or_default().to_owned();
    namesake.push(".toml");
    let namesake = source.with_file_name(namesake);
    match plot.is_empty() {
        false => plot.lines().any(|line| line.trim_start().starts_with(&format!("{name}: "))),
        true => folder.join(CHECKPOINT).exists() && (namesake == source || !namesake.exists()),
    }
}

impl Config {
    /// The folder under `root` for a run of this config, of NAME, NAME-2, ...: the last that holds
    /// such a run if that is to be resumed or replaced, and else the next that is free.
    pub fn default_folder(&self, root: &Path, existing: Existing) -> PathBuf {
        let stem = self.source().file_stem().unwrap_or_default();
        let folder = |number: usize| {
            let mut name = stem.to_owned();
            name.push(if number > 1 { format!("-{number}") } else { String::new() });
            root.join(name)
        };
        let number = |entry: fs::DirEntry| match entry.file_name() {
            name if name == stem => Some(1),
            name => name
                .to_string_lossy()
                .rsplit_once('-')?
                .1
                .parse::<u32>()
                .ok()
                .map(|number| number as usize),
        };
        let numbers = fs::read_dir(root).into_iter().flatten().flatten().filter_map(number);
        match (numbers.filter(|&number| is_run_of(self.source(), &folder(number))).max(), existing)
        {
            (Some(last), Existing::Resume | Existing::Overwrite) => folder(last),
            (last, _) => {
                let mut later = (last.map_or(1, |last| last + 1)..).map(folder);
                later.find(|folder| fs::symlink_metadata(folder).is_err()).unwrap_or_default()
            }
        }
    }
}
