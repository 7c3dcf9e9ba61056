//! Files are taken for what they mean, and a folder holds one result.

use crate::{Shell, expand, number};

#[test]
fn booleans_and_halves_are_read_as_their_writers_mean_them() {
    let shell = Shell::new();
    for name in ["stored_false.mat", "repeated_true.npz"] {
        let found = shell.matrix(&format!("CASES/files/{name}"));
        assert_eq!(found, faer::Mat::<f64>::identity(found.nrows(), found.ncols()), "{name}");
    }
    assert_eq!(shell.matrix("CASES/files/half.npz"), faer::mat![[1.0, 0.5], [0.0, 1.0]]);
}

#[test]
fn columns_that_are_left_out_are_named() {
    Shell::new().run("check CASES/files/some_columns.tfs", 0).says(&["4×4 block", "left out RE"]);
}

#[test]
fn a_ring_of_phonons_has_a_zero_mode() {
    let shell = Shell::new();
    shell.config("kind = 'trace'\nk = 2\norder = 'xxpp'", "CASES/modes/phonon_ring.txt");
    let found = &shell.run("train c.toml --json", 0).json()["symplectic_eigenvalues"];
    assert!(number(&found[0]) == 0.0 && (number(&found[1]) - 2_f64.sqrt()).abs() < 1e-9, "{found}");
}

#[test]
fn a_model_gets_no_advice_from_the_linear_fit_and_leaves_with_its_run() {
    let shell = Shell::new();
    let with_steps = |steps: &str| {
        let config = std::fs::read_to_string(expand("CASES/models/charged.toml")).unwrap();
        let data = format!("\"{}_", expand("CASES/models/charged").display());
        shell.write("c.toml", &config.replace("300", steps).replace("\"charged_", &data))
    };
    let trained = with_steps("3").run("train c.toml --out run", 0);
    assert!(!trained.stderr.contains("--planes"), "{}", trained.stderr);
    assert!(shell.path("run/model.safetensors").exists());

    let mut long =
        with_steps("100000000").command("train c.toml --out run --overwrite").spawn().unwrap();
    let is_replaced =
        || String::from_utf8(shell.read("run/config.toml")).unwrap().contains("100000000");
    while !is_replaced() && long.try_wait().unwrap().is_none() {
        std::thread::yield_now();
    }
    long.kill().and_then(|()| long.wait()).unwrap();
    assert!(is_replaced());
    for name in ["model.safetensors", "summary.json", "history.csv"] {
        assert!(!shell.path("run").join(name).exists(), "{name}");
    }
}

#[test]
fn a_decomposition_replaces_the_whole_of_an_earlier_one() {
    let shell = Shell::new();
    shell.write("h.txt", "2 1\n1 1\n").run("decompose h.txt --form iwasawa --out parts", 0);
    shell.write("parts/own.npy", "").run("decompose h.txt --form polar --out parts", 0);
    let exists = |name: &str| shell.path("parts").join(name).exists();
    assert!(exists("positive.npy") && exists("own.npy") && !exists("k.npy"));
}

#[cfg(target_os = "linux")]
#[test]
fn a_shortage_of_memory_is_bad_input() {
    let shell = Shell::new();
    shell.write("m.mtx", "%%MatrixMarket matrix coordinate real general\n8000 8000 1\n1 1 1\n");
    let line = format!("ulimit -v 1500000; exec '{}' check m.mtx", env!("CARGO_BIN_EXE_symparam"));
    let mut capped = assert_cmd::Command::new("sh");
    let done = capped.current_dir(shell.path("")).args(["-c", &line]).assert().code(2);
    assert!(String::from_utf8_lossy(&done.get_output().stderr).contains("does not fit in memory"));
}
