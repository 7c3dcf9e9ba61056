//! Values that a config and the command line spell alike.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use symparam::Set;
use symparam_solver::names;

/// A [`Start`](crate::Start) by name.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
#[non_exhaustive]
pub enum StartChoice {
    /// The best start that the objective knows.
    #[default]
    Auto,
    /// The identity.
    Identity,
    /// A random matrix, drawn from the seed.
    Random,
    /// A params.json, or a matrix in the objective's order.
    File(PathBuf),
}

impl From<String> for StartChoice {
    fn from(word: String) -> Self {
        let named = [Self::Auto, Self::Identity, Self::Random];
        named
            .into_iter()
            .find(|start| word.eq_ignore_ascii_case(&start.to_string()))
            .unwrap_or(Self::File(word.into()))
    }
}

impl From<StartChoice> for String {
    fn from(start: StartChoice) -> Self {
        start.to_string()
    }
}

impl FromStr for StartChoice {
    type Err = std::convert::Infallible;

    fn from_str(word: &str) -> Result<Self, Self::Err> {
        Ok(word.to_owned().into())
    }
}

impl fmt::Display for StartChoice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Auto => f.write_str("auto"),
            Self::Identity => f.write_str("identity"),
            Self::Random => f.write_str("random"),
            Self::File(path) => path.display().fmt(f),
        }
    }
}

pub(super) fn set<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Set, D::Error> {
    names::set(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
}

/// A seed, in quotes where TOML's integers end.
pub(super) mod seed {
    use serde::de::{Error, Visitor};

    use super::{Deserializer, Serializer, fmt};

    struct Seed;

    impl Visitor<'_> for Seed {
        type Value = u64;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a whole number from 0 to 2^64 − 1")
        }

        fn visit_u64<E: Error>(self, seed: u64) -> Result<u64, E> {
            Ok(seed)
        }

        fn visit_i64<E: Error>(self, seed: i64) -> Result<u64, E> {
            self.visit_str(&seed.to_string())
        }

        fn visit_str<E: Error>(self, word: &str) -> Result<u64, E> {
            word.parse().map_err(|_| E::invalid_value(serde::de::Unexpected::Other(word), &self))
        }
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
        deserializer.deserialize_any(Seed)
    }

    pub fn serialize<S: Serializer>(seed: &u64, serializer: S) -> Result<S::Ok, S::Error> {
        match i64::try_from(*seed) {
            Ok(seed) => serializer.serialize_i64(seed),
            Err(_) => serializer.collect_str(seed),
        }
    }
}
