//! `check`, `factor` and `matrix`.

use std::process::Stdio;

use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;
use serde_json::{Value, json};
use symparam::Order;

use crate::{Shell, number};

/// The product of the factors in the JSON of `factor`.
fn product(found: &Value) -> Mat<f64> {
    let dense = |factor: &Value| {
        let d = factor["block"].as_array().unwrap().len();
        let (block, mut dense) = (
            Mat::from_fn(d, d, |i, j| number(&factor["block"][i][j])),
            Mat::identity(2 * d, 2 * d),
        );
        let (row, column) = match factor["kind"].as_str().unwrap() {
            "upper" => (0, d),
            "lower" => (d, 0),
            _ => {
                dense
                    .submatrix_mut(d, d, d, d)
                    .copy_from(block.transpose().partial_piv_lu().inverse());
                (0, 0)
            }
        };
        dense.submatrix_mut(row, column, d, d).copy_from(block);
        dense
    };
    found["factors"].as_array().unwrap().iter().map(dense).reduce(|a, b| a * b).unwrap()
}

#[test]
fn check_finds_the_order_and_answers_with_its_status() {
    let shell = Shell::new();
    let found = shell.run("check DATA/esrf.txt --json", 0).json();
    let keys = ["symplectic", "order", "d", "positive_definite", "singular"];
    assert_eq!(json!(keys.map(|key| &found[key])), json!([true, "xpxp", 3, false, true]));
    // The determinant of its horizontal plane is 1 + 2.3855e-10.
    assert!((number(&found["absolute_defect"]) - 2.3855e-10).abs() < 1e-14);
    assert!(number(&found["defect"]) <= number(&found["absolute_defect"]));
    assert_eq!(shell.run("check DATA/esrf.txt --order XXPP --json", 1).json()["symplectic"], false);
    shell.run("check DATA/esrf_radiation.txt --tol 1e-2", 0);
    assert!(
        shell
            .pipe("1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0 0 1\n", "check -", 0)
            .stdout
            .contains("xxpp (assumed")
    );
}

#[test]
fn every_form_multiplies_back() {
    let shell = Shell::new();
    let h = Order::Xpxp.to_xxpp(shell.matrix("DATA/sps.txt").as_ref());
    for (form, count) in [("five", 5), ("four", 4), ("ldu", 3), ("ulu", 4)] {
        let found = shell.run(&format!("factor DATA/sps.txt --form {form} --json"), 0).json();
        assert_eq!(
            json!([found["form"], found["order"], found["factors"].as_array().unwrap().len()]),
            json!([form, "xpxp", count])
        );
        assert!(
            number(&found["residual"]) <= 1e-12
                && (product(&found) - &h).norm_l2() <= 1e-12 * h.norm_l2()
        );
    }
    let l = product(&shell.pipe("2 1\n1 1\n", "factor - --form positive --json", 0).json());
    assert!((l.transpose() * &l - faer::mat![[2.0, 1.0], [1.0, 1.0]]).norm_l2() < 1e-14);
    shell.run("factor DATA/sps.txt --form positive", 1).says(&["sps.txt", "not symmetric"]);
    shell
        .pipe("0 0 1 0\n0 0 0 1\n-1 0 0 0\n0 -1 0 0\n", "factor - --form ldu", 1)
        .says(&["singular"]);
}

#[test]
fn stored_factors_keep_format_1() {
    let shell = Shell::new();
    shell.pipe("2 1\n1 1\n", "factor - --form ldu --out factors.json", 0);
    let now: Value = serde_json::from_slice(&shell.read("factors.json")).unwrap();
    let stored: Value = serde_json::from_str(include_str!("../fixtures/factors-1.json")).unwrap();
    assert_eq!(product(&stored), faer::mat![[2.0, 1.0], [1.0, 1.0]]);
    assert!(stored.as_object().unwrap().iter().all(|(key, value)| now[key] == *value));
}

#[test]
fn params_json_gives_the_matrix_back_in_its_order() {
    let shell = Shell::new();
    shell.run("factor DATA/sps.txt --out params.json", 0);
    shell.write("printed.txt", &shell.run("matrix params.json", 0).stdout);
    assert!((shell.matrix("printed.txt") - shell.matrix("DATA/sps.txt")).norm_l2() < 1e-10);
    for name in ["back.npy", "back.CSV"] {
        shell.run(&format!("matrix params.json --out {name}"), 0);
        assert_eq!(shell.matrix(name), shell.matrix("printed.txt"));
    }
    shell.run("matrix params.json --out params.json", 2).says(&["the input itself"]);
    shell.run("matrix printed.txt", 2).says(&["printed.txt: not a params.json"]);
}

#[test]
fn a_refusal_has_the_file_the_figure_and_the_way_out() {
    let shell = Shell::new();
    let damped = shell.run("factor DATA/esrf_radiation.txt", 1);
    damped.says(&["esrf_radiation.txt", "defect is 1.61e-3", "symparam fit"]);
    assert!(damped.stdout.is_empty() && !damped.stderr.contains("precision"));
    let rounded = "0.540302 0.841471\n-0.841471 0.540302\n";
    shell.pipe(rounded, "check -", 1).says(&["precision (6 digits)", "--tol 1e-6", "fit"]);
    shell.pipe(rounded, "factor - --tol 1e-6", 0);
}

#[test]
fn other_fields() {
    let shell = Shell::new();
    shell
        .write("phase.txt", "1j 0\n0 1j\n")
        .write("shear.txt", "1 2+1j\n0 1\n")
        .write("clifford.txt", "0 1\n1 1\n");
    shell.run("check phase.txt", 2).says(&["--field complex"]);
    shell.run("check phase.txt --field complex", 1);
    shell.run("factor phase.txt --field conjugate --form ulu", 0);
    shell
        .run("factor phase.txt --field conjugate --form four", 1)
        .says(&["the paper gives no such factorization"]);
    let found = shell.run("factor shear.txt --field complex --form ldu --json", 0).json();
    assert_eq!(found["factors"][2]["block"], json!([[[2.0, 1.0]]]));
    assert_eq!(shell.run("factor clifford.txt --field 2 --json", 0).json()["residual"], 0.0);
    shell.run("check clifford.txt --field 3", 1).says(&["modulo 3"]);
    shell.run("check clifford.txt --field 4", 2).says(&["not a prime"]);
    shell.run("check DATA/sps.txt --field 2", 2).says(&["expected an integer"]);
}

#[test]
fn bad_input_exits_with_2_in_every_command() {
    let shell = Shell::new();
    for (text, cause) in [
        ("", "no numbers"),
        ("1 2\n3\n", "line 2"),
        ("1 0 0\n0 1 0\n0 0 1\n", "odd size"),
        ("1 nan\n0 1\n", "line 1, column 2"),
    ] {
        for command in ["check", "factor", "fit"] {
            shell
                .write("bad.txt", text)
                .run(&format!("{command} bad.txt"), 2)
                .says(&["bad.txt", cause]);
        }
    }
    shell.run("check missing.txt", 2).says(&["missing.txt"]);
    shell.run("check DATA/sps.txt --max-d 2", 2).says(&["d ≤ 2", "--max-d"]);
    shell.run("check DATA/sps.txt --tol -1", 2).says(&["0 or more"]);
    shell.run("fit DATA/sps.txt --optimizer adam --learning-rate -1", 2).says(&["positive"]);
    shell
        .write("m.txt", "2 1\n0 2\n")
        .write("c.toml", "[objective]\nkind = 'trace'\nmatrix = 'm.txt'\n");
    shell.run("train c.toml", 2).says(&["m.txt", "not symmetric", "row 2, column 1"]);
}

#[test]
fn help_has_examples_and_a_closed_pipe_is_no_error() {
    let shell = Shell::new();
    for command in ["check", "factor", "matrix", "repair", "decompose", "fit", "train"] {
        assert!(
            shell
                .run(&format!("{command} --help"), 0)
                .stdout
                .contains(&format!("\n  symparam {command} "))
        );
    }
    for line in ["factor DATA/sps.txt", "fit DATA/sps.txt --json", "--help"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = shell.command(line).stdout(writer).stderr(Stdio::piped()).output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty());
    }
}
