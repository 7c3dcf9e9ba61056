//! A model's run, and `predict`.

use symparam_matrix_io::{Expect, Reader};

use crate::{Shell, expand, number};

#[test]
fn a_tracked_cell_is_learned_and_rolled_both_ways() {
    let shell = Shell::new();
    let read = |name: &str| {
        Reader::new(Expect::Vectors)
            .read(shell.0.path().join(expand(name)))
            .unwrap()
            .real()
            .unwrap()
    };
    let shipped = std::fs::read_to_string(expand("DATA/../configs/tracking.toml")).unwrap();
    shell.write(
        "c.toml",
        &(shipped.replace("../data/", &expand("DATA/").display().to_string())
            + "[optimizer]\nsteps = 2000\n"),
    );
    let summary = shell.run("train c.toml --out run --json", 0).json();
    assert!(
        number(&summary["held_out_error"]) < number(&summary["linear_error"]) / 20.0,
        "{summary}"
    );
    assert!(String::from_utf8(shell.read("run/loss.svg")).unwrap().contains("held out"));

    shell.run("predict run DATA/cell_test_in.csv --out once.csv", 0);
    let error = (read("once.csv") - read("DATA/cell_test_out.csv")).squared_norm_l2() / 800.0;
    // A linear least-squares map has 3.26e-10.
    assert!(error < 3.26e-10 / 20.0, "{error:e}");
    let later = shell.run("predict run once.csv --turns 4", 0).stdout;
    shell.pipe(&later, "predict run - --turns 5 --inverse --out back.npy", 0);
    assert!((read("back.npy") - read("DATA/cell_test_in.csv")).norm_max() < 1e-14);

    shell.pipe("1 2\n3 4\n", "predict run -", 2).says(&["length 2", "each row is a vector"]);
    shell.run("predict run once.csv --out run/model.safetensors", 2).says(&["the input itself"]);
    shell.run("fit DATA/esrf.txt --out run --resume", 2).says(&["cannot resume"]);
    shell.run("fit DATA/esrf.txt --out run --overwrite", 0);
    shell.run("predict run once.csv", 2).says(&["no model.safetensors", "[model]"]);
}
