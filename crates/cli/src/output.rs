//! Printing: results to stdout, all else to stderr. A closed pipe is no error.

use std::fmt::Write as _;
use std::io::{self, Write};
use std::path::Path;

use anyhow::{anyhow, bail};
use faer::{Mat, MatRef, c64};
use serde_json::{Value, json};
use symparam::{Convention, Role};
use symparam_matrix_io::{format_complex_text, format_text, write_complex_matrix, write_matrix};
use symparam_trainer::OrderSource;
use symparam_trainer::question::{Answer, Exported};

use crate::terminal;

/// A matrix with more rows than this is not printed for a person.
pub const SMALL: usize = 8;

/// Writes to stdout.
pub fn print(text: &str) -> anyhow::Result<()> {
    terminal::clear();
    let mut out = io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(anyhow!("standard output cannot be written: {error}"))
        }
        _ => Ok(()),
    }
}

/// Writes a line to stderr, if that can be done.
pub fn tell(message: &str) {
    terminal::clear();
    let _ = writeln!(io::stderr(), "{message}");
}

/// Names and values in two aligned columns.
pub fn table(rows: &[(&str, String)]) -> String {
    let width = rows.iter().map(|(name, _)| name.chars().count()).max().unwrap_or(0);
    rows.iter().map(|(name, value)| format!("{name:width$}  {value}\n")).collect()
}

pub fn describe_order(order: &Convention, source: OrderSource) -> String {
    match source {
        OrderSource::Assumed => {
            format!("{order} (assumed: the data does not tell; set it if it is xpxp)")
        }
        _ => format!("{order} ({source})"),
    }
}

/// The row of a table that says how the matrix was read.
pub fn order_row<T>(answer: &Answer<T>) -> (&'static str, String) {
    ("order", describe_order(answer.convention(), answer.interpretation.source()))
}

/// A matrix entry, as a person and as JSON see it.
pub trait Entry: Copy {
    /// The entry beside others of up to this size.
    fn show(self, largest: f64) -> String;
    fn size(self) -> f64;
    fn json(self) -> Value;
}

impl Entry for f64 {
    fn show(self, largest: f64) -> String {
        /// Below this share of the largest entry, a value is rounding.
        const NEGLIGIBLE: f64 = 1e-14;
        match self.abs() {
            size if size <= NEGLIGIBLE * largest => "0".to_owned(),
            1e-3..1e6 => format!("{self:.6}"),
            _ => format!("{self:.3e}"),
        }
    }

    fn size(self) -> f64 {
        self.abs()
    }

    fn json(self) -> Value {
        json!(self)
    }
}

impl Entry for c64 {
    fn show(self, largest: f64) -> String {
        format!(
            "{}{}{}i",
            self.re.show(largest),
            if self.im < 0.0 { '-' } else { '+' },
            self.im.abs().show(largest)
        )
    }

    fn size(self) -> f64 {
        self.norm()
    }

    fn json(self) -> Value {
        json!([self.re, self.im])
    }
}

impl Entry for u64 {
    fn show(self, _largest: f64) -> String {
        self.to_string()
    }

    fn size(self) -> f64 {
        self as f64
    }

    fn json(self) -> Value {
        json!(self)
    }
}

/// The matrix in aligned, indented columns. `unit(i, j)` is the factor that takes an entry into
/// balanced units, in which rounding is told from small numbers.
pub fn grid<T: Entry>(matrix: MatRef<'_, T>, unit: impl Fn(usize, usize) -> f64) -> String {
    let places = || (0..matrix.nrows()).flat_map(|i| (0..matrix.ncols()).map(move |j| (i, j)));
    let largest = places().map(|(i, j)| matrix[(i, j)].size() * unit(i, j)).fold(0.0, f64::max);
    let cells: Vec<String> =
        places().map(|(i, j)| matrix[(i, j)].show(largest / unit(i, j))).collect();
    let width = cells.iter().map(String::len).max().unwrap_or(0) + 2;
    let line = |row: &[String]| {
        row.iter().fold(String::new(), |mut line, cell| {
            let _ = write!(line, "{cell:>width$}");
            line
        }) + "\n"
    };
    cells.chunks(matrix.ncols()).map(line).collect()
}

/// A real map in this convention, as [`grid`] shows it.
fn map_grid(matrix: MatRef<'_, f64>, convention: &Convention) -> String {
    let (n, role) = (matrix.nrows(), Role::Map);
    let sizes = convention.import(role, matrix).and_then(|h| {
        let one =
            symparam::balancing_units(h.as_ref()).inverse().apply(Mat::<f64>::ones(n, n).as_ref());
        convention.export(role, one.as_ref())
    });
    grid(matrix, |i, j| sizes.as_ref().map_or(1.0, |sizes| sizes[(i, j)].abs().recip()))
}

pub fn json_rows<T: Entry>(matrix: MatRef<'_, T>) -> Value {
    matrix.row_iter().map(|row| row.iter().map(|entry| entry.json()).collect::<Value>()).collect()
}

/// Numbers for a person, of which the first few are shown. One that is missing is `none`.
pub fn list(values: impl ExactSizeIterator<Item = Option<f64>>) -> String {
    const SHOWN: usize = 10;
    let count = values.len();
    let show = |value: Option<f64>| match value {
        None => "none".to_owned(),
        Some(0.0) => "0".to_owned(),
        Some(value) if (1e-3..1e6).contains(&value.abs()) => format!("{value:.9}"),
        Some(value) => format!("{value:.9e}"),
    };
    let more = if count > SHOWN { format!(" … ({count} in all)") } else { String::new() };
    values.take(SHOWN).map(show).collect::<Vec<_>>().join(" ") + &more
}

/// Refuses an output that would destroy the input.
pub fn check_distinct(input: &Path, output: Option<&Path>) -> anyhow::Result<()> {
    let real = |path: &Path| std::fs::canonicalize(path).ok().filter(|path| path.is_file());
    if output.and_then(real).is_some_and(|output| Some(output) == real(input)) {
        bail!("{}: --out names the input itself; choose another file", input.display());
    }
    Ok(())
}

/// Writes a matrix with all its digits; `-` is standard output.
pub fn write_real(path: &Path, matrix: MatRef<'_, f64>) -> anyhow::Result<()> {
    terminal::stage("writing");
    if path == Path::new("-") {
        print(&format_text(matrix))
    } else {
        Ok(write_matrix(path, matrix)?)
    }
}

/// Writes a map with all its digits; `-` is standard output.
pub fn write_map(path: &Path, map: &Exported) -> anyhow::Result<()> {
    let Some(h) = &map.ladder else { return write_real(path, map.real.as_ref()) };
    terminal::stage("writing");
    if path == Path::new("-") {
        print(&format_complex_text(h.as_ref()))
    } else {
        Ok(write_complex_matrix(path, h.as_ref())?)
    }
}

pub fn map_json(map: &Exported) -> Value {
    map.ladder.as_ref().map_or_else(|| json_rows(map.real.as_ref()), |h| json_rows(h.as_ref()))
}

/// A map under its name, for a person, if it is small.
pub fn show_map(name: &str, map: &Exported, convention: &Convention) -> String {
    match &map.ladder {
        _ if map.real.nrows() > SMALL => String::new(),
        Some(h) => format!("\n{name} =\n{}", grid(h.as_ref(), |_, _| 1.0)),
        None => format!("\n{name} =\n{}", map_grid(map.real.as_ref(), convention)),
    }
}
