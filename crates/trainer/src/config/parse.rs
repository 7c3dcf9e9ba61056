//! From TOML text to a checked config, with the line and column of each fault.

use std::path::{Path, PathBuf};

use symparam_solver::names;
use toml::de::{DeTable, DeValue};

use super::Config;
use super::objective::ObjectiveConfig;
use crate::{Error, Settings};

/// Each table's name and keys; the top level has no name.
const TABLES: [(&str, &[&str]); 4] = [
    ("", Config::KEYS),
    ("objective", ObjectiveConfig::KEYS),
    ("optimizer", Settings::KEYS),
    ("model", super::ModelConfig::KEYS),
];

/// What other tools call some keys.
const ALIASES: [(&str, &str); 5] = [
    ("lr", "learning_rate"),
    ("tol", "tolerance"),
    ("type", "kind"),
    ("iterations", "steps"),
    ("file", "matrix"),
];

/// A path of the config, as seen from the working folder.
pub(super) fn resolve(folder: &Path, file: &Path) -> PathBuf {
    let joined = folder.join(file);
    if file == Path::new("-") {
        return file.to_owned();
    }
    // A config written on Windows has backslashes.
    let slashed = folder.join(file.to_string_lossy().replace('\\', "/"));
    if !joined.exists() && slashed.exists() { slashed } else { joined }
}

fn locate(text: &str, offset: usize, problem: &str) -> String {
    let before = text.get(..offset).unwrap_or(text);
    let column = before.rsplit('\n').next().map_or(0, |line| line.chars().count());
    format!("line {}, column {}: {}", before.matches('\n').count() + 1, column + 1, problem.trim())
}

/// Each key with its table and its offset in the text.
fn keys<'a>(root: &'a DeTable<'a>) -> Vec<(&'a str, &'a str, usize)> {
    let of = |name: &'a str, table: &'a DeTable<'a>| {
        table.keys().map(move |key| (name, &**key.get_ref(), key.span().start))
    };
    let nested = root.iter().filter_map(|(key, value)| match value.get_ref() {
        DeValue::Table(table) => Some(of(key.get_ref(), table)),
        _ => None,
    });
    of("", root).chain(nested.flatten()).collect()
}

fn unknown_key(table: &str, key: &str, known: &[&str]) -> String {
    let place = |table: &str| {
        if table.is_empty() {
            "at the top, before any table".to_owned()
        } else {
            format!("in [{table}]")
        }
    };
    let alias = ALIASES
        .iter()
        .find(|(alias, name)| *alias == key && known.contains(name))
        .map(|(_, name)| *name);
    let hint = match (
        TABLES.iter().find(|(_, keys)| keys.contains(&key)),
        alias.or(names::closest(key, known.iter().copied())),
    ) {
        (Some((other, _)), _) => format!("it belongs {}", place(other)),
        (None, Some(name)) => format!("did you mean `{name}`?"),
        (None, None) => format!("expected one of {}", known.join(", ")),
    };
    format!("unknown key `{key}` {}; {hint}", place(table))
}

pub(super) fn parse(text: &str) -> Result<Config, String> {
    let located = |error: toml::de::Error| match error.span() {
        Some(span) if span != (0..0) => locate(text, span.start, error.message()),
        _ => error.message().to_owned(),
    };
    let root = DeTable::parse(text).map_err(located)?;
    let keys = keys(root.get_ref());
    for &(table, key, offset) in &keys {
        if let Some((_, known)) =
            TABLES.iter().find(|(name, known)| *name == table && !known.contains(&key))
        {
            return Err(locate(text, offset, &unknown_key(table, key, known)));
        }
    }
    if !keys.iter().any(|&(table, ..)| table == "objective") {
        return Err(
            "the config has no objective; expected a table [objective] with `kind` and its files"
                .into(),
        );
    }
    let config: Config = toml::from_str(text).map_err(located)?;
    config.validate().map_err(|error| {
        let named = |found: &&(&str, &str, usize)| matches!(&error, Error::Setting { key, .. } if *key == found.1);
        keys.iter().find(named).map_or(error.to_string(), |&(.., offset)| locate(text, offset, &error.to_string()))
    })?;
    Ok(config)
}
