//! Replacing a file whole, and losing nothing that stood there or around it.

use std::fs::{self, File, Metadata, OpenOptions};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::error::Fault;
use crate::{Error, Result};

/// The longest chain of links that Linux follows.
const MOST_LINKS: usize = 40;
/// A longer name leaves no room for a prefix and a suffix on every file system.
const LONGEST_NAME: usize = 128;

/// Where a path leads.
enum Target {
    /// Something that is open already or is no file, and is written as it is.
    Stream(File),
    /// A file, or the place for one.
    Place(PathBuf),
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."))
}

/// Standard output or standard error, if it is this very file. Writing there keeps the position
/// that the shell gave it, and all that it already holds.
#[cfg(unix)]
fn own_stream(found: &Metadata) -> Option<File> {
    use std::os::fd::AsFd;
    use std::os::unix::fs::MetadataExt;
    let streams =
        [io::stdout().as_fd().try_clone_to_owned(), io::stderr().as_fd().try_clone_to_owned()];
    let identity = |of: &Metadata| (of.dev(), of.ino());
    let same = |file: &File| file.metadata().is_ok_and(|own| identity(&own) == identity(found));
    streams.into_iter().flatten().map(File::from).find(same)
}

#[cfg(not(unix))]
fn own_stream(_: &Metadata) -> Option<File> {
    None
}

/// Whether this is an entry of /dev/fd, which names an open file and not a place.
fn is_descriptor(path: &Path) -> bool {
    fs::canonicalize(folder_of(path)).is_ok_and(|folder| {
        folder.ends_with("fd") && (folder.starts_with("/proc") || folder.starts_with("/dev"))
    })
}

fn locate(path: &Path) -> io::Result<Target> {
    let append = || OpenOptions::new().append(true).open(path).map(Target::Stream);
    if let Ok(found) = fs::metadata(path) {
        match own_stream(&found) {
            Some(stream) => return Ok(Target::Stream(stream)),
            None if !found.is_file() => return append(),
            None => {}
        }
    }
    let mut place = path.to_owned();
    for _ in 0..=MOST_LINKS {
        if is_descriptor(&place) {
            return append();
        }
        match fs::read_link(&place) {
            Ok(link) => place = folder_of(&place).join(link),
            Err(_) => return Ok(Target::Place(place)),
        }
    }
    Err(io::Error::other("its links form a loop"))
}

/// The name under which the next contents of `place` are written.
fn partial(place: &Path) -> PathBuf {
    let own = place.file_name().unwrap_or_default();
    let mut name = std::ffi::OsString::from(".");
    if own.len() <= LONGEST_NAME {
        name.push(own);
    } else {
        let mut hasher = DefaultHasher::new();
        own.hash(&mut hasher);
        name.push(format!("{:x}", hasher.finish()));
    }
    name.push(".partial");
    place.with_file_name(name)
}

/// Creates a file with the owner and the permissions of the one that it will replace.
fn create_like(path: &Path, old: Option<Metadata>) -> io::Result<File> {
    let mut options = OpenOptions::new();
    options.write(true).create(true).truncate(true);
    #[cfg(unix)]
    if old.is_some() {
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    }
    let file = options.open(path)?;
    // Not every user may give a file away, and not every file system has permissions.
    if let Some(old) = old.filter(|_| fs::symlink_metadata(path).is_ok_and(|new| new.is_file())) {
        #[cfg(unix)]
        {
            use std::os::unix::fs::{MetadataExt, fchown};
            let _ = fchown(&file, Some(old.uid()), Some(old.gid()))
                .or_else(|_| fchown(&file, None, Some(old.gid())));
        }
        let _ = file.set_permissions(old.permissions());
    }
    Ok(file)
}

/// Writes a file beside `path` and renames it there, so that a kill or a full disk leaves either
/// the old contents or the new. The file keeps its permissions. A link is followed, even to a file
/// that is not there yet. A device, a pipe and a file that is open as standard output are written
/// directly, after what they hold.
///
/// # Errors
/// The file cannot be written.
pub fn replace_file(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    let mut batch = Batch::default();
    batch.file(path, write)?;
    batch.commit()
}

fn unwritten(path: &Path, error: io::Error) -> Error {
    Fault::new(format!("cannot be written: {error}")).in_file(path)
}

/// A file that is written beside its place. Unless it is renamed, it is removed again.
struct Prepared {
    /// As the user has named it.
    path: PathBuf,
    place: PathBuf,
    partial: PathBuf,
}

impl Drop for Prepared {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.partial);
    }
}

/// Files that belong together. None is replaced until all are written, so a full disk leaves the old ones.
#[doc(hidden)]
#[derive(Default)]
pub struct Batch(Vec<Prepared>);

impl Batch {
    /// Writes the next contents of a file, as [`replace_file`] does.
    pub fn file(
        &mut self,
        path: &Path,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        let fill = |file: &File| {
            let mut out = BufWriter::new(file);
            write(&mut out).and_then(|()| out.flush())
        };
        let result = locate(path).and_then(|target| match target {
            Target::Stream(stream) => fill(&stream),
            Target::Place(place) => {
                let prepared = Prepared { path: path.to_owned(), partial: partial(&place), place };
                let file = create_like(&prepared.partial, fs::metadata(&prepared.place).ok())?;
                fill(&file).and_then(|()| file.sync_all())?;
                self.0.push(prepared);
                Ok(())
            }
        });
        result.map_err(|error| unwritten(path, error))
    }

    /// Puts the files in their places, in the order in which they were written.
    pub fn commit(self) -> Result<()> {
        for Prepared { path, place, partial } in &self.0 {
            fs::rename(partial, place).map_err(|error| unwritten(path, error))?;
            // The rename lasts through a power cut once the folder is synced, where that can be done.
            let _ = File::open(folder_of(place)).and_then(|folder| folder.sync_all());
        }
        Ok(())
    }
}
