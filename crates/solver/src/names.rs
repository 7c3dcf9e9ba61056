//! Names in configs and on the command line: any letter case, with a suggestion for a typo.

use serde::de::Error as _;
use serde::{Deserialize, Deserializer};
use symparam_core::Set;
use symparam_losses::{Robust, RobustLoss};

use crate::Error;

/// A Jaro-Winkler similarity below this is another word, no typo.
const SIMILAR: f64 = 0.75;

/// The name that `word` most likely means.
pub fn closest<'a>(word: &str, names: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let scored = names.into_iter().map(|name| (strsim::jaro_winkler(&word, name), name));
    scored
        .filter(|(score, _)| *score >= SIMILAR)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, name)| name)
}

/// The value that has this name, ignoring case, hyphens and underscores.
pub fn parse<T: Copy>(what: &str, word: &str, known: &[(&str, T)]) -> Result<T, String> {
    let plain = |name: &str| name.to_lowercase().replace(['-', '_', ' '], "");
    if let Some((_, value)) = known.iter().find(|(name, _)| plain(name) == plain(word)) {
        return Ok(*value);
    }
    let names: Vec<&str> = known.iter().map(|(name, _)| *name).collect();
    let hint = closest(word, names.clone())
        .map_or(String::new(), |name| format!("; did you mean `{name}`?"));
    Err(format!("unknown {what} `{word}`, expected one of {}{hint}", names.join(", ")))
}

/// The set of this name.
pub fn set(word: &str) -> Result<Set, String> {
    let known = [
        ("general", Set::General),
        ("positive", Set::Positive),
        ("singular", Set::Singular),
        ("passive", Set::Passive),
    ];
    parse("set", word, &known)
}

/// The loss of this name and scale, by SciPy's keys. Nothing stands for plain squares.
pub fn robust(loss: Option<&str>, f_scale: Option<f64>) -> Result<Option<Robust>, Error> {
    let known = [
        ("linear", None),
        ("soft_l1", Some(RobustLoss::SoftL1)),
        ("huber", Some(RobustLoss::Huber)),
        ("cauchy", Some(RobustLoss::Cauchy)),
        ("arctan", Some(RobustLoss::Arctan)),
    ];
    let loss = parse("loss", loss.unwrap_or("linear"), &known)
        .map_err(|problem| Error::setting("loss", format!("cannot be used: {problem}")))?;
    loss.map(|loss| Robust::new(loss, f_scale.unwrap_or(1.0)))
        .transpose()
        .map_err(|error| Error::setting("f_scale", format!("cannot be used: {error}")))
}

/// An enum that is written and read by name.
#[macro_export]
#[doc(hidden)]
macro_rules! named_enum {
    ($(#[$doc:meta])* $visibility:vis enum $name:ident as $what:literal {
        $($(#[$variant_doc:meta])* $variant:ident = $text:literal,)*
    }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
        #[serde(try_from = "String", into = "String")]
        #[non_exhaustive]
        $visibility enum $name {
            $($(#[$variant_doc])* $variant,)*
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(match self {
                    $(Self::$variant => $text,)*
                })
            }
        }

        impl std::str::FromStr for $name {
            type Err = String;

            fn from_str(word: &str) -> std::result::Result<Self, String> {
                $crate::names::parse($what, word, &[$(($text, Self::$variant)),*])
            }
        }

        impl TryFrom<String> for $name {
            type Error = String;

            fn try_from(word: String) -> std::result::Result<Self, String> {
                word.parse()
            }
        }

        impl From<$name> for String {
            fn from(value: $name) -> Self {
                value.to_string()
            }
        }
    };
}
pub use named_enum;

/// A count, which may be written as a float such as 1e4.
pub fn whole_number<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<usize>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a whole number, 0 or more")]
    enum Written {
        Count(usize),
        Number(f64),
        Flag(bool),
        Word(String),
    }
    let found = match Written::deserialize(deserializer)? {
        Written::Count(count) => return Ok(Some(count)),
        Written::Number(count) if (0.0..1e18).contains(&count) && count.fract() == 0.0 => {
            return Ok(Some(count as usize));
        }
        Written::Number(number) => number.to_string(),
        Written::Flag(flag) => flag.to_string(),
        Written::Word(word) => format!("{word:?}"),
    };
    Err(D::Error::custom(format!("found {found}; expected a whole number, 0 or more")))
}
