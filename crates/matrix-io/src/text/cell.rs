//! One entry of a text file.

use faer::c64;

use crate::error::{Fault, Parsed, quote};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Number {
    pub value: c64,
    /// Its significant digits, or 0 where it is written as an integer or is zero.
    pub digits: u32,
    /// Whether it is written as digits alone, as indices are.
    pub plain: bool,
    pub mark: Mark,
}

/// How a number marks its fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mark {
    None,
    Point,
    Comma,
    /// A comma that may as well group thousands, as in 1,234.
    DoubtfulComma,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Cell {
    Empty,
    Number(Number),
    Word(Box<str>),
}

/// A real number. The exponent may have Fortran's D or Q, Julia's f, Mathematica's `*^`, or no letter
/// before three digits.
fn real(text: &str) -> Option<f64> {
    text.parse().ok().or_else(|| {
        let (mantissa, exponent) = text
            .split_once(['d', 'D', 'q', 'Q', 'f'])
            .or_else(|| text.split_once("*^"))
            .or_else(|| {
                let (mantissa, exponent) = text.split_at_checked(text.len().checked_sub(4)?)?;
                (mantissa.contains('.') && exponent.starts_with(['+', '-']))
                    .then_some((mantissa, exponent))
            })?;
        format!("{mantissa}e{exponent}").parse().ok()
    })
}

/// The text before the unit of an imaginary number.
pub(super) fn imaginary(text: &str) -> Option<&str> {
    text.strip_suffix(['i', 'j']).or_else(|| text.strip_suffix("im"))
}

/// A complex number as Python, MATLAB and Julia write it: 2j, 1+2i, (1-2j), 1+2im.
fn complex(text: &str) -> Option<c64> {
    let text = text.strip_prefix('(').and_then(|text| text.strip_suffix(')')).unwrap_or(text);
    let text = imaginary(text)?;
    let joins =
        |&(at, _): &(usize, &str)| at > 0 && !text[..at].ends_with(['e', 'E', 'd', 'D', 'f']);
    match text.rmatch_indices(['+', '-']).find(joins) {
        Some((at, _)) => {
            Some(c64::new(real(text[..at].trim_end_matches('+'))?, real(&text[at..])?))
        }
        None => Some(c64::new(0.0, real(text)?)),
    }
}

/// The number in NumPy's `np.float64(1.5)`, unless the type would round it.
fn scalar(text: &str) -> Option<&str> {
    let (kind, inside) = text
        .strip_prefix("np.")
        .or_else(|| text.strip_prefix("numpy."))?
        .strip_suffix(')')?
        .split_once('(')?;
    match kind.trim_end_matches(|c: char| c.is_ascii_digit()) {
        "float" | "complex" | "longdouble" | "clongdouble" => Some(inside.trim_matches('\'')),
        "int" | "uint" => inside.parse::<i128>().ok().map(|_| inside),
        _ => None,
    }
}

/// The value of a truth value, or of the dot that Julia prints for a zero.
fn symbol(text: &str) -> Option<f64> {
    match text {
        "True" | "TRUE" | "true" | "np.True_" => Some(1.0),
        "False" | "FALSE" | "false" | "np.False_" | "⋅" | "·" => Some(0.0),
        _ => None,
    }
}

fn mark(text: &str) -> Mark {
    let Some((whole, fraction)) = text.trim_start_matches(['+', '-']).split_once(',') else {
        return if text.contains('.') { Mark::Point } else { Mark::None };
    };
    let groups = (1..=3).contains(&whole.len()) && !whole.starts_with('0') && fraction.len() == 3;
    if groups && fraction.bytes().all(|byte| byte.is_ascii_digit()) {
        Mark::DoubtfulComma
    } else {
        Mark::Comma
    }
}

impl Cell {
    pub fn parse(text: &str, decimal_comma: bool) -> Self {
        let text = text.trim().trim_matches(['"', '\'']).trim();
        if text.is_empty() {
            return Self::Empty;
        }
        if let Some(value) = symbol(text) {
            return Self::Number(Number {
                value: value.into(),
                digits: 0,
                plain: false,
                mark: Mark::None,
            });
        }
        let text = scalar(text).unwrap_or(text);
        let pointed = (decimal_comma && text.contains(',')).then(|| text.replace(',', "."));
        let pointed = pointed.as_deref().unwrap_or(text);
        let Some(value) = real(pointed).map(c64::from).or_else(|| complex(pointed)) else {
            return Self::Word(text.into());
        };
        let plain = text.trim_start_matches(['+', '-']).bytes().all(|byte| byte.is_ascii_digit());
        let mantissa = pointed.trim_start_matches(['(', '+', '-', '0', '.']).bytes();
        let digits =
            mantissa.filter(|&byte| byte != b'.').take_while(u8::is_ascii_digit).count() as u32;
        Self::Number(Number {
            value,
            digits: if plain { 0 } else { digits },
            plain,
            mark: mark(text),
        })
    }

    pub fn is_number(&self) -> bool {
        matches!(self, Self::Number(_))
    }

    pub fn is_word(&self) -> bool {
        matches!(self, Self::Word(_))
    }

    pub fn real(&self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(number.value.re),
            _ => None,
        }
    }

    /// Its value, where it is written as digits alone.
    pub fn plain(&self) -> Option<f64> {
        match self {
            Self::Number(number) if number.plain => Some(number.value.re),
            _ => None,
        }
    }

    /// The finite number that must stand at this place.
    pub fn number(&self, line: usize, column: usize) -> Parsed<Number> {
        let problem = match self {
            Self::Number(number) if number.value.is_finite() => return Ok(*number),
            Self::Number(number) => {
                format!("found {}; expected a finite number", number.value.re + number.value.im)
            }
            Self::Empty => "the entry is empty; expected a number".to_owned(),
            Self::Word(word) if matches!(&**word, "..." | "…" | "⋮" | "⋱") => {
                "found `...`, so the matrix was shortened for printing; save all of it".to_owned()
            }
            Self::Word(word)
                if Self::parse(
                    &word.replace([',', '.', ' ', '\'', '\u{A0}', '\u{202F}'], ""),
                    false,
                )
                .plain()
                .is_some() =>
            {
                format!("found {}; expected one number, without thousands separators", quote(word))
            }
            Self::Word(word) => format!("found {}; expected a number", quote(word)),
        };
        Err(Fault::at(line, column, problem))
    }
}
