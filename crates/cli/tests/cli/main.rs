//! The command line, as a script would use it.

mod answers;
mod conventions;
mod inspect;
#[cfg(unix)]
mod losses;
mod meaning;
mod modes;
mod objectives;
mod predict;
mod programs;
mod runs;
mod studies;

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

/// A scratch folder to run commands in. `DATA/` in a command is the repository's data,
/// `CASES/` the folder of these tests' own, and `SAMPLES/` that of the readers'.
struct Shell(tempfile::TempDir);

struct Output {
    stdout: String,
    stderr: String,
}

impl Output {
    fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }

    #[track_caller]
    fn says(&self, parts: &[&str]) {
        assert!(parts.iter().all(|part| self.stderr.contains(part)), "{}", self.stderr);
    }
}

impl Shell {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, text: &str) -> &Self {
        std::fs::write(self.path(name), text).unwrap();
        self
    }

    /// Writes c.toml, for an objective of these keys and this matrix.
    fn config(&self, keys: &str, matrix: &str) -> &Self {
        self.write(
            "c.toml",
            &format!("[objective]\n{keys}\nmatrix = '{}'\n", expand(matrix).display()),
        )
    }

    fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_symparam"));
        command.current_dir(self.0.path()).args(line.split(' ').map(expand));
        command
    }

    #[track_caller]
    fn pipe(&self, input: &str, line: &str, code: i32) -> Output {
        let finished = assert_cmd::Command::from_std(self.command(line))
            .write_stdin(input)
            .assert()
            .code(code);
        let text = |bytes: &[u8]| String::from_utf8(bytes.to_vec()).unwrap();
        Output {
            stdout: text(&finished.get_output().stdout),
            stderr: text(&finished.get_output().stderr),
        }
    }

    #[track_caller]
    fn run(&self, line: &str, code: i32) -> Output {
        self.pipe("", line, code)
    }

    fn matrix(&self, name: &str) -> faer::Mat<f64> {
        let reader = symparam_matrix_io::Reader::new(symparam_matrix_io::Expect::Square);
        reader.read(self.0.path().join(expand(name))).unwrap().real().unwrap()
    }
}

fn expand(word: &str) -> PathBuf {
    let own = Path::new(env!("CARGO_MANIFEST_DIR"));
    match word.split_once('/') {
        Some(("DATA", name)) => own.join("../../data").join(name),
        Some(("SAMPLES", name)) => own.join("../matrix-io/tests/samples").join(name),
        Some(("CASES", name)) => own.join("tests/cases").join(name),
        _ => word.into(),
    }
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}
