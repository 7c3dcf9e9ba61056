//! The Python peers, in a process that answers one line of JSON with another.

use std::cell::RefCell;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use anyhow::{Context, Result, ensure};
use faer::MatRef;
use serde_json::{Value, json};
use symparam_matrix_io::write_matrix;

use crate::timing::Side;

const WORKER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/peers/worker.py");

pub struct Python {
    process: RefCell<(Child, BufReader<ChildStdout>)>,
    folder: tempfile::TempDir,
}

impl Python {
    pub fn start(interpreter: &str, threads: usize) -> Result<Self> {
        let mut command = Command::new(interpreter);
        let mut child = command
            .arg(WORKER)
            .arg(threads.to_string())
            .env("OPENBLAS_NUM_THREADS", threads.to_string())
            .env("RAYON_NUM_THREADS", threads.to_string())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let answers = BufReader::new(child.stdout.take().context("no pipe from Python")?);
        let python = Self { process: RefCell::new((child, answers)), folder: tempfile::tempdir()? };
        println!("Peers: {}", python.ask(json!({"versions": true}))?.as_str().unwrap_or_default());
        Ok(python)
    }

    fn ask(&self, request: Value) -> Result<Value> {
        let (child, answers) = &mut *self.process.borrow_mut();
        writeln!(child.stdin.as_mut().context("no pipe to Python")?, "{request}")?;
        let mut line = String::new();
        answers.read_line(&mut line)?;
        serde_json::from_str(&line).context("the Python peer ended; its error is above")
    }

    /// Sets a task up on these arrays, and returns the figures that it computes.
    pub fn figures(&self, task: &str, arrays: &[MatRef<'_, f64>]) -> Result<Vec<f64>> {
        let paths: Vec<_> =
            (0..arrays.len()).map(|at| self.folder.path().join(format!("{at}.npy"))).collect();
        paths.iter().zip(arrays).try_for_each(|(path, array)| write_matrix(path, *array))?;
        Ok(serde_json::from_value(self.ask(json!({"task": task, "arrays": paths}))?)?)
    }

    /// Sets a task up on these arrays, and checks that it computes the `expected` figures.
    pub fn side(
        &self,
        task: &str,
        arrays: &[MatRef<'_, f64>],
        expected: &[f64],
        tolerance: f64,
    ) -> Result<Side<'_>> {
        agree(task, &self.figures(task, arrays)?, expected, tolerance)?;
        Ok(self.timer(task))
    }

    /// The table that this module of the peers makes.
    pub fn table(&self, module: &str) -> Result<String> {
        Ok(serde_json::from_value(self.ask(json!({"table": module}))?)?)
    }

    /// The side of a task that is set up.
    pub fn timer(&self, task: &str) -> Side<'_> {
        let task = task.to_owned();
        Box::new(move |count| {
            self.ask(json!({"time": task, "count": count}))?.as_f64().context("no time")
        })
    }
}

/// Checks that two sides compute the same thing.
pub fn agree(name: &str, found: &[f64], expected: &[f64], tolerance: f64) -> Result<()> {
    let close = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance * b.abs();
    ensure!(
        found.len() == expected.len() && found.iter().zip(expected).all(close),
        "{name} gives {found:?}, not {expected:?}"
    );
    Ok(())
}
