//! A run's state, stored with the config and the inputs that it belongs to.

use std::fs;
use std::io;

use symparam_answers::problem::Problem;
use symparam_matrix_io::replace_file;
use symparam_solver::archive::Archive;

use super::engine::Engine;
use super::folder::{CHECKPOINT, Folder};
use crate::config::Inputs;
use crate::{Error, Result};

/// What must be the same for a run to go on.
struct Identity {
    config: String,
    checksums: Vec<f64>,
}

impl Identity {
    fn of(inputs: &Inputs, problem: &Problem) -> Result<Self> {
        let checksums = inputs.checksums.iter().map(|&(_, checksum)| f64::from(checksum)).collect();
        Ok(Self { config: inputs.config.as_posed(&problem.request).essence()?, checksums })
    }

    fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.text("config", &mut self.config);
        archive.vector("inputs", &mut self.checksums);
    }
}

/// The first key that differs. Keys that only `now` has are passed over, so that a later version
/// can add some with defaults; those without a default are therefore compared by name.
pub(crate) fn changed_key(then: &toml::Table, now: &toml::Table) -> Option<String> {
    const WITHOUT_DEFAULT: [&str; 8] =
        ["model", "device", "planes", "sigma", "offset", "clip", "tolerance", "target_loss"];
    let show =
        |value: Option<&toml::Value>| value.map_or("not set".to_owned(), toml::Value::to_string);
    // A changed kind changes other keys with it, and is the one to name.
    let keys = ["kind"].into_iter().chain(then.keys().map(String::as_str)).chain(WITHOUT_DEFAULT);
    keys.into_iter().find_map(|key| match (then.get(key), now.get(key)) {
        (Some(toml::Value::Table(then)), Some(toml::Value::Table(now))) => changed_key(then, now),
        (then, now) => {
            (then != now).then(|| format!("{key} was {}, and is now {}", show(then), show(now)))
        }
    })
}

/// A stored config. Format 1 also has seeds that are too large for a TOML integer as bare numbers.
fn parse(text: &str) -> Option<toml::Table> {
    text.parse().ok().or_else(|| {
        let (seed, rest) = text.strip_prefix("seed = ")?.split_once('\n')?;
        format!("seed = \"{seed}\"\n{rest}").parse().ok()
    })
}

pub(super) fn save(
    folder: &Folder,
    inputs: &Inputs,
    problem: &Problem,
    engine: &mut Engine<'_>,
) -> Result<()> {
    let mut identity = Identity::of(inputs, problem)?;
    Ok(replace_file(&folder.file(CHECKPOINT), |out| {
        let mut archive = Archive::saving(out);
        identity.exchange(&mut archive);
        engine.exchange(&mut archive);
        archive.finish()
    })?)
}

pub(super) fn load(
    folder: &Folder,
    inputs: &Inputs,
    problem: &Problem,
    engine: &mut Engine<'_>,
) -> Result<()> {
    let path = folder.file(CHECKPOINT);
    let refuse = |reason: String| {
        Error::file(
            &path,
            format!("cannot resume: {reason}; start anew with --overwrite or another --out"),
        )
    };
    let unusable = |error: io::Error| refuse(error.to_string());
    let bytes = fs::read(&path).map_err(unusable)?;
    let mut archive = Archive::loading(&bytes).map_err(unusable)?;
    let (mut now, mut then) =
        (Identity::of(inputs, problem)?, Identity { config: String::new(), checksums: Vec::new() });
    then.exchange(&mut archive);

    let table = |text: &str| parse(text).ok_or_else(|| refuse("its config cannot be read".into()));
    let (mut before, after) = (table(&then.config)?, table(&now.config)?);
    if archive.is_first_format() {
        // Format 1 wrote "lbfgs" where no optimizer was named.
        let kind = after["optimizer"].get("kind").filter(|kind| kind.as_str() == Some("auto"));
        let stored = before.get_mut("optimizer").and_then(|table| table.get_mut("kind"));
        if let Some((stored, kind)) =
            stored.filter(|stored| stored.as_str() == Some("lbfgs")).zip(kind)
        {
            *stored = kind.clone();
        }
        if let Some((now, dense)) = now.checksums.first_mut().zip(inputs.dense_checksum()) {
            *now = f64::from(dense);
        }
    }
    if let Some(change) = changed_key(&before, &after) {
        return Err(refuse(format!("the config has changed: {change}")));
    }
    if let Some(at) =
        (0..now.checksums.len()).find(|&at| then.checksums.get(at) != Some(&now.checksums[at]))
    {
        return Err(refuse(format!("the input {} has changed", inputs.checksums[at].0.display())));
    }
    engine.exchange(&mut archive);
    archive.finish().map_err(unusable)
}
