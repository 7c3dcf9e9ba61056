//! `fit` and `train`, and their run folders.

use std::process::{Child, Stdio};
use std::time::Duration;

use crate::{Shell, number};

#[test]
fn fit_repairs_a_map_and_fills_its_folder() {
    let shell = Shell::new();
    let output = shell.run("fit DATA/esrf_radiation.txt --out run --json", 0);
    let found = output.json();
    assert!(output.stderr.is_empty() && found["stop"] == "converged" && found["order"] == "xpxp");
    assert!(number(&found["defect"]) < 1e-13 && number(&found["params_residual"]) < 1e-12);
    let distance = (shell.matrix("run/matrix.npy") - shell.matrix("DATA/esrf_radiation.txt"))
        .squared_norm_l2();
    assert!(
        [distance, number(&found["loss"])]
            .iter()
            .all(|loss| (loss / 1.440051e-6 - 1.0).abs() < 1e-6)
    );
    assert_eq!(shell.read("run/summary.json"), output.stdout.as_bytes());
    assert!(
        shell.read("run/loss.svg").starts_with(b"<svg")
            && shell.read("run/history.csv").starts_with(b"step,loss,")
    );
    shell.run("matrix run/params.json --out back.npy", 0);
    assert!((shell.matrix("back.npy") - shell.matrix("run/matrix.npy")).norm_l2() < 1e-11);

    for start in ["run/params.json", "run/matrix.npy"] {
        let again = shell
            .run(&format!("fit DATA/esrf_radiation.txt --start {start} --steps 0 --json"), 0)
            .json();
        assert!((number(&again["loss"]) / distance - 1.0).abs() < 1e-6);
    }
    shell.run("fit run/matrix.npy --out run --overwrite", 2).says(&["would replace this input"]);
    shell.run("fit DATA/sps.txt --out run", 2).says(&["already holds a run", "--overwrite"]);
    assert_eq!(shell.read("run/summary.json"), output.stdout.as_bytes());
    assert!(shell.run("fit DATA/sps.txt --out run --overwrite", 0).stdout.contains("75.521143"));
    shell.run("fit DATA/sps.txt --out back.npy/run", 2).says(&["cannot be created"]);
}

#[test]
fn the_status_and_the_warning_follow_the_stop() {
    let shell = Shell::new();
    shell
        .write("far.txt", "3 1\n-2 5\n")
        .run("fit far.txt --start identity --steps 2", 0)
        .says(&["warning: out of steps"]);
    let line = "fit DATA/sps.txt --start identity --chart five-factor --refactor-every 0 --optimizer sgd --learning-rate 10 --json";
    let diverged = shell.run(line, 1);
    diverged.says(&["diverged", "learning_rate"]);
    assert!(diverged.json()["stop"] == "diverged" && number(&diverged.json()["loss"]) < 1e4);
}

#[test]
fn train_takes_a_new_default_folder_and_keeps_piped_input() {
    let shell = Shell::new();
    shell
        .write("m.txt", "4 0\n0 9\n")
        .write("c.toml", "[objective]\nkind = 'trace'\nmatrix = 'm.txt'\n");
    for folder in ["runs/c", "runs/c-2"] {
        let found = shell.run("train c.toml --json", 0).json();
        assert!((number(&found["symplectic_eigenvalues"][0]) - 6.0).abs() < 1e-12);
        assert!(shell.path(folder).join("summary.json").exists());
    }
    shell.write("input.npy", "the user's own");
    shell.pipe("2 1\n1 1.5\n", "fit - --out .", 2).says(&["input.npy", "--overwrite"]);
    assert_eq!(shell.read("input.npy"), b"the user's own");
    shell.pipe("2 1\n1 1.5\n", "fit - --out piped", 0);
    shell.run("train piped/config.toml --out again", 0);
    assert_eq!(shell.read("again/matrix.npy"), shell.read("piped/matrix.npy"));
}

/// Starts a run, and returns once it has written two new checkpoints.
pub fn start(shell: &Shell, line: &str) -> Child {
    let checkpoint = || std::fs::read(shell.path("broken/checkpoint.bin")).ok();
    let mut seen = vec![checkpoint()];
    let mut child =
        shell.command(line).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    while seen.len() < 3 {
        assert!(child.try_wait().unwrap().is_none(), "the run ended before it could be broken");
        seen.push(checkpoint());
        seen.dedup();
        std::thread::sleep(Duration::from_millis(1));
    }
    child
}

/// A config that takes a second or so, with a checkpoint after this many seconds.
pub fn long_run(shell: &Shell, seconds: f64) -> String {
    let target = symparam::Random::new(0).symplectic(20, 1.0);
    shell.write("target.txt", &symparam_matrix_io::format_text(target.as_ref()));
    let optimizer = "[optimizer]\nkind = 'adam'\nchart = 'five-factor'\nsteps = 60000\n";
    format!(
        "start = 'identity'\ncheckpoint_seconds = {seconds}\n[objective]\nkind = 'nearest'\nmatrix = 'target.txt'\n{optimizer}"
    )
}

#[cfg(unix)]
pub fn signal(child: &Child, name: &str) {
    let line = format!("kill -{name} {}", child.id());
    assert!(std::process::Command::new("sh").args(["-c", &line]).status().unwrap().success());
}

#[test]
fn a_killed_and_an_interrupted_run_resume_to_the_unbroken_result() {
    let shell = Shell::new();
    shell.write("c.toml", &long_run(&shell, 0.02));

    let mut child = start(&shell, "train c.toml --out broken");
    child.kill().unwrap();
    assert!(!child.wait().unwrap().success() && !shell.path("broken/summary.json").exists());
    #[cfg(unix)]
    {
        let mut child = start(&shell, "train c.toml --out broken --resume");
        signal(&child, "INT");
        assert_eq!(child.wait().unwrap().code(), Some(130));
        assert!(
            String::from_utf8(shell.read("broken/summary.json")).unwrap().contains("interrupted")
        );
    }
    shell.write("c.toml", &long_run(&shell, 60.0));
    shell.run("train c.toml --out broken --resume", 0);
    shell.run("train c.toml --out whole", 0);
    for file in ["matrix.npy", "params.json", "history.csv"] {
        assert_eq!(shell.read(&format!("broken/{file}")), shell.read(&format!("whole/{file}")));
    }
}
