//! The command line, as a script would use it.

mod inspect;
mod runs;

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

/// A scratch folder to run commands in. `DATA/` in a command is the repository's data.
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
    word.strip_prefix("DATA/").map_or(word.into(), |name| {
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../../data").join(name)
    })
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}
