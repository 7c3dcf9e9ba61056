//! Which of a file's matrices to take.

use crate::Reader;
use crate::error::{Fault, Parsed, quote};

/// More names than this are not listed.
const LISTED: usize = 20;
const HOW: &str = "--variable (in a config or in Python, `variable`)";

/// A reader, and the name of the matrix that it is to find.
#[derive(Clone, Copy)]
pub(crate) struct Query<'a> {
    pub reader: &'a Reader,
    pub name: Option<&'a str>,
}

/// What the header of a variable says.
pub(crate) struct Variable {
    pub name: String,
    /// Its sizes, or what it is in place of numbers.
    pub sizes: Result<Vec<usize>, String>,
}

impl Variable {
    fn is_matrix(&self) -> bool {
        self.sizes.as_ref().is_ok_and(|sizes| sizes.iter().filter(|&&size| size > 1).count() > 1)
    }

    fn describe(&self) -> String {
        let what = match &self.sizes {
            Ok(sizes) if sizes.is_empty() => "a number".to_owned(),
            Ok(sizes) => sizes.iter().map(usize::to_string).collect::<Vec<_>>().join("×"),
            Err(kind) => kind.clone(),
        };
        format!("{} ({what})", quote(&self.name))
    }
}

fn list(items: impl ExactSizeIterator<Item = String>) -> String {
    let more = if items.len() > LISTED {
        format!(", … ({} in all)", items.len())
    } else {
        String::new()
    };
    items.take(LISTED).collect::<Vec<_>>().join(", ") + &more
}

impl Query<'_> {
    /// The place of the variable that was named, or else of the only matrix, with a note if it had company.
    pub fn variable(&self, all: &[Variable]) -> Parsed<(usize, Option<String>)> {
        let places = |wanted: &dyn Fn(&Variable) -> bool| {
            (0..all.len()).filter(|&at| wanted(&all[at])).collect::<Vec<_>>()
        };
        let found = match (self.name, places(&Variable::is_matrix)) {
            (Some(name), _) => places(&|variable| variable.name == name),
            (None, matrices) if matrices.is_empty() && all.len() == 1 => vec![0],
            (None, matrices) => matrices,
        };
        let problem = match (&found[..], self.name) {
            (&[at], _) if all[at].sizes.is_ok() => {
                let note = || {
                    format!(
                        "took {}, the only matrix among its {} variables",
                        all[at].describe(),
                        all.len()
                    )
                };
                return Ok((at, (self.name.is_none() && all.len() > 1).then(note)));
            }
            (&[at], _) => {
                return Err(Fault::new(format!(
                    "{} is no array of numbers; save the matrix as a variable of its own",
                    all[at].describe()
                )));
            }
            _ if all.is_empty() => {
                return Err(Fault::new("the file has no variables; expected a matrix"));
            }
            ([], Some(name)) => format!("there is no variable {}", quote(name)),
            ([], None) => "no variable is a matrix of numbers".to_owned(),
            (_, Some(name)) => format!("several variables are named {}", quote(name)),
            (_, None) => format!("there are several matrices, so choose one with {HOW}"),
        };
        Err(Fault::new(format!(
            "{problem}; the file has {}",
            list(all.iter().map(Variable::describe))
        )))
    }

    /// Among the maps of a beam line, the place of the one that was named or numbered, or else of the
    /// last; and a note of it, where there was a choice. `what` is the word for one of them.
    pub fn element(&self, names: &[&str], what: &str) -> Parsed<(usize, Option<String>)> {
        let count = names.len();
        let Some(wanted) = self.name else {
            let last = count
                .checked_sub(1)
                .ok_or_else(|| Fault::new(format!("the file has no {what}")))?;
            let name = if names[last].is_empty() {
                String::new()
            } else {
                format!(", {}", quote(names[last]))
            };
            let others = if count > 1 {
                format!("; {HOW} takes another by its name or number")
            } else {
                String::new()
            };
            return Ok((last, Some(format!("took {what} {count} of {count}{name}{others}"))));
        };
        let named: Vec<usize> =
            (0..count).filter(|&at| names[at].eq_ignore_ascii_case(wanted)).collect();
        match (&named[..], wanted.parse::<usize>()) {
            (&[at], _) => Ok((at, None)),
            ([], Ok(number)) if (1..=count).contains(&number) => Ok((number - 1, None)),
            ([], _) => Err(Fault::new(format!(
                "there is no {what} {}; expected 1 to {count}, or one of {}",
                quote(wanted),
                list(names.iter().map(|name| quote(name)))
            ))),
            _ => Err(Fault::new(format!(
                "more than one {what} is named {}; choose by number: {}",
                quote(wanted),
                list(named.iter().map(|at| (at + 1).to_string()))
            ))),
        }
    }
}
