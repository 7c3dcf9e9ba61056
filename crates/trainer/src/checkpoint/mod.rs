//! The checkpoint file: named entries, with a version and a checksum.
//!
//! A file is the magic line, the format as a u64, the entries, and a CRC-32 of all that. An entry
//! is its name and its contents, each as a u64 length and that many bytes. One entry is the text
//! that says which run this is. The others are lists of f64, so that a resumed run is exact. All
//! numbers are little-endian.

mod migrate;

use std::io::{self, Write};

use symparam_solver::archive::{Archive, Entries};

pub(crate) use migrate::Work;

const MAGIC: &[u8] = b"symparam checkpoint\n";
const FORMAT: u64 = 4;
/// Numbers converted to bytes at a time.
const CHUNK: usize = 4096;

fn damaged(what: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("the checkpoint is damaged: {what}"))
}

/// Writes and sums bytes, and keeps the first fault.
struct Writer<'a> {
    sink: &'a mut dyn Write,
    checksum: crc32fast::Hasher,
    result: io::Result<()>,
}

impl Writer<'_> {
    fn write(&mut self, bytes: &[u8]) {
        if self.result.is_ok() {
            self.checksum.update(bytes);
            self.result = self.sink.write_all(bytes);
        }
    }

    fn begin_entry(&mut self, name: &str, len: usize) {
        self.write(&(name.len() as u64).to_le_bytes());
        self.write(name.as_bytes());
        self.write(&(len as u64).to_le_bytes());
    }
}

/// Writes a checkpoint: the run's identity under the name `label`, and the state that `exchange` lists.
pub(crate) fn write(
    sink: &mut dyn Write,
    label: &str,
    identity: &str,
    exchange: impl FnOnce(&mut Archive<'_>),
) -> io::Result<()> {
    let mut writer = Writer { sink, checksum: crc32fast::Hasher::new(), result: Ok(()) };
    writer.write(MAGIC);
    writer.write(&FORMAT.to_le_bytes());
    writer.begin_entry(label, identity.len());
    writer.write(identity.as_bytes());
    exchange(&mut Archive::saving(&mut |name, values| {
        writer.begin_entry(name, 8 * values.len());
        for chunk in values.chunks(CHUNK) {
            writer.write(&chunk.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<u8>>());
        }
    }));
    writer.write(&writer.checksum.clone().finalize().to_le_bytes());
    writer.result
}

fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    Some(u64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?))
}

fn take_field<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = take_number(bytes)?.try_into().ok()?;
    bytes.split_off(..len)
}

/// A checkpoint that was read.
pub(crate) struct Stored {
    format: u64,
    pub identity: String,
    pub entries: Entries,
}

impl Stored {
    /// Reads a file of any format, whose identity has the name `label`.
    pub fn read(file: &[u8], label: &str) -> io::Result<Self> {
        let (body, checksum) = file.split_last_chunk().ok_or_else(|| damaged("it is empty"))?;
        let mut rest =
            body.strip_prefix(MAGIC).ok_or_else(|| damaged("it does not start as one"))?;
        if crc32fast::hash(body) != u32::from_le_bytes(*checksum) {
            return Err(damaged("it is cut short or altered, and its checksum does not match"));
        }
        let format = take_number(&mut rest).ok_or_else(|| damaged("it has no format"))?;
        if !(1..=FORMAT).contains(&format) {
            return Err(io::Error::other(format!(
                "it has format {format}, and this version of symparam reads formats up to {FORMAT}"
            )));
        }
        let (mut identity, mut entries) = (None, Entries::new());
        while !rest.is_empty() {
            let entry = take_field(&mut rest).zip(take_field(&mut rest));
            let (name, bytes) = entry.ok_or_else(|| damaged("an entry is cut short"))?;
            if name == label.as_bytes() {
                identity = Some(String::from_utf8_lossy(bytes).into_owned());
            } else {
                let values = bytes.as_chunks().0.iter().copied().map(f64::from_le_bytes);
                entries.insert(String::from_utf8_lossy(name).into_owned(), values.collect());
            }
        }
        let identity = identity.ok_or_else(|| damaged(&format!("`{label}` is missing")))?;
        Ok(Self { format, identity, entries })
    }

    /// Loads the state that `exchange` lists, which is that of this kind of work.
    pub fn load(mut self, work: Work, exchange: impl FnOnce(&mut Archive<'_>)) -> io::Result<()> {
        self.migrate_state(work);
        let mut archive = Archive::loading(&self.entries);
        exchange(&mut archive);
        archive.finish().map_err(|name| damaged(&format!("`{name}` is missing or does not fit")))
    }
}

/// The first key that differs between two identities. Keys that only `now` has are passed over, so
/// that a later version can add some with defaults; those without a default are therefore compared by name.
pub(crate) fn changed_key(then: &toml::Table, now: &toml::Table) -> Option<String> {
    const WITHOUT_DEFAULT: [&str; 10] = [
        "model",
        "device",
        "planes",
        "sigma",
        "offset",
        "loss",
        "f_scale",
        "clip",
        "tolerance",
        "target_loss",
    ];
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn state_returns_exactly_and_any_damage_is_noticed() {
        let (mut file, mut values) = (Vec::new(), vec![0.1, f64::INFINITY, -0.0]);
        write(&mut file, "run", "é", |archive| archive.fixed("values", &mut values)).unwrap();

        let load = |values: &mut Vec<f64>| {
            let stored = Stored::read(&file, "run").unwrap();
            assert_eq!(stored.identity, "é");
            stored.load(Work::Module, |archive| archive.fixed("values", values))
        };
        let mut read = vec![0.0; 3];
        load(&mut read).unwrap();
        assert_eq!(read, values);
        assert!(load(&mut vec![0.0; 2]).is_err());
        for at in 0..file.len() {
            let mut flipped = file.clone();
            flipped[at] ^= 1;
            assert!(
                Stored::read(&flipped, "run").is_err() && Stored::read(&file[..at], "run").is_err()
            );
        }
    }

    #[test]
    fn a_full_sink_is_an_error() {
        let written = write(&mut &mut [0u8; 60][..], "run", "", |archive| {
            archive.fixed("values", &mut vec![1.0; 9])
        });
        assert_eq!(written.unwrap_err().kind(), io::ErrorKind::WriteZero);
    }
}
