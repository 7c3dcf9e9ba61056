//! `decompose` and `repair`.

use faer::Mat;
use serde_json::{Value, json};

use crate::{Shell, number};

fn matrix(rows: &Value) -> Mat<f64> {
    let n = rows.as_array().unwrap().len();
    Mat::from_fn(n, n, |i, j| number(&rows[i][j]))
}

#[track_caller]
fn assert_digits(found: &Value, wanted: &[f64], share: f64) {
    let close = |(i, wanted): (usize, &f64)| (number(&found[i]) - wanted).abs() <= share * wanted;
    assert!(wanted.iter().enumerate().all(close), "{found} for {wanted:?}");
}

#[test]
fn a_ring_gives_its_tunes_in_its_own_convention() {
    let shell = Shell::new();
    let found = shell.run("decompose DATA/esrf.txt --form normal --json", 0).json();
    assert_digits(&found["tunes"], &[0.4399987, 0.39], 2e-7);
    assert_digits(&found["beta"], &[37.84148, 2.93634], 2e-6);
    assert_eq!(
        json!([found["tunes"][2], found["stable"], found["order"]]),
        json!([null, [true, true, false], "xpxp"])
    );
    assert!(
        shell.run("decompose DATA/esrf.txt --form normal", 0).stdout.contains("3: has no tune")
    );
    assert!(
        shell
            .run("decompose DATA/esrf_radiation.txt --form normal", 0)
            .stdout
            .contains("damping rate")
    );
    assert!(
        shell
            .pipe("2 1\n1 1\n", "decompose - --form normal", 0)
            .stdout
            .contains("growth rate 9.624237e-1")
    );

    let flipped = "CASES/units/flipped_ring.txt";
    for command in ["decompose --form normal", "repair"] {
        shell.run(&format!("{command} {flipped}"), 1).says(&["--planes 1,1,-1"]);
    }
    let found = shell
        .run(&format!("decompose {flipped} --form normal --planes 1,1,-1 --out parts --json"), 0)
        .json();
    assert_digits(&found["tunes"], &[0.45602, 1.0 - 0.30548, 1.0 - 0.0034], 2e-5);
    let a = shell.matrix("parts/a.npy");
    let normal =
        faer::linalg::solvers::Solve::solve(&a.partial_piv_lu(), shell.matrix(flipped) * &a);
    assert!(
        a == matrix(&found["a"])
            && (0..36).all(|at| at / 12 == at % 6 / 2 || normal[(at / 6, at % 6)].abs() < 1e-11)
    );
    shell
        .run("decompose parts/a.npy --form iwasawa --planes 1,1,-1 --out parts", 2)
        .says(&["the input itself"]);
}

#[test]
fn a_covariance_matrix_gives_its_emittances_in_both_commands() {
    let shell = Shell::new();
    for (name, wanted) in [
        ("xpxp", [1.01106e-13, 1.32014e-10, 2.85844e-6]),
        ("semidefinite", [0.0, 3.16228e-7, 3.16228e-7]),
    ] {
        let file = format!("CASES/units/sigma_{name}.txt");
        shell.run(&format!("decompose {file} --form williamson"), 0).says(&["order was guessed"]);
        let found =
            shell.run(&format!("decompose {file} --form williamson --order xpxp --json"), 0).json();
        assert_digits(&found["symplectic_eigenvalues"], &wanted, 5e-6);
        assert!(number(&found["residual"]) < 1e-13);
        for kind in ["trace", "brockett"] {
            let trained = shell
                .config(&format!("kind = '{kind}'\norder = 'xpxp'"), &file)
                .run("train c.toml --json", 0)
                .json();
            assert_digits(&trained["symplectic_eigenvalues"], &wanted, 5e-6);
            assert!(
                trained["stop"] == "converged" && number(&trained["evaluations"]) <= 10.0,
                "{trained}"
            );
        }
    }
    let (file, m) = ("m.txt", shell.write("m.txt", "4 1\n1 1\n").matrix("m.txt"));
    let s = matrix(
        &shell.run(&format!("decompose {file} --form williamson --planes -2 --json"), 0).json()["s"],
    );
    assert!(
        (s.transpose() * m * &s - Mat::<f64>::identity(2, 2) * faer::Scale(12_f64.sqrt()))
            .norm_max()
            < 1e-14
    );
    assert_digits(
        &shell.run("decompose CASES/units/nambu_matrix.npy --form williamson --json", 0).json()["symplectic_eigenvalues"],
        &[1.0, 1.0],
        1e-13,
    );

    let free =
        shell.write("m.txt", "0 0\n0 1\n").run("decompose m.txt --form williamson --json", 0);
    free.says(&["no symplectic S"]);
    assert!(free.json()["s"].is_null() && free.json()["symplectic_eigenvalues"] == json!([0.0]));
    let trained = shell.config("kind = 'trace'", "m.txt").run("train c.toml --json", 0).json();
    assert_eq!(trained["symplectic_eigenvalues"], json!([0.0]));
    shell.pipe("1 2\n2 1\n", "decompose - --form williamson", 1).says(&["negative eigenvalue"]);
}

#[test]
fn the_factors_multiply_back_in_the_order_of_the_input() {
    let shell = Shell::new();
    let h = shell.matrix("DATA/sps.txt");
    let parts =
        |form: &str| shell.run(&format!("decompose DATA/sps.txt --form {form} --json"), 0).json();
    let (euler, polar, kan) = (parts("bloch-messiah"), parts("polar"), parts("iwasawa"));
    let squeezer = Mat::from_fn(6, 6, |i, j| {
        f64::from(i == j) * (number(&euler["squeezings"][i / 2]) * [1.0, -1.0][i % 2]).exp()
    });
    for product in [
        matrix(&euler["left"]) * squeezer * matrix(&euler["right"]),
        matrix(&polar["orthogonal"]) * matrix(&polar["positive"]),
        matrix(&kan["k"]) * matrix(&kan["a"]) * matrix(&kan["n"]),
    ] {
        assert!((product - &h).norm_l2() < 1e-12 * h.norm_l2());
    }
    shell.run("decompose DATA/esrf_radiation.txt --form polar", 1).says(&["symparam repair"]);
}

#[test]
fn repair_keeps_the_tunes_that_fit_shifts() {
    let shell = Shell::new();
    let shift = |found: &Value| {
        (0..3)
            .map(|i| (number(&found["tunes"][i]) - number(&found["tunes_before"][i])).abs())
            .fold(0.0, f64::max)
    };
    for name in ["esrf_radiation", "hmba_radiation"] {
        let found =
            shell.run(&format!("repair DATA/{name}.txt --out repaired.csv --json"), 0).json();
        assert!(
            shift(&found) <= 1e-10
                && number(&found["defect"]) <= 1e-14
                && number(&found["defect_before"]) > 1e-5
        );
        shell.run("check repaired.csv --tol 1e-14", 0);
        assert!(shift(&shell.run(&format!("fit DATA/{name}.txt --json"), 0).json()) > 1e-6);
    }
    assert!(shell.run("fit DATA/sps.txt", 0).stdout.contains("tunes before"));
    shell.run("repair repaired.csv --out repaired.csv", 2).says(&["the input itself"]);
    let far = shell.run("repair CASES/units/monodromy_velocity.txt", 1);
    assert!(far.stderr.contains("too far") && !far.stderr.contains("symparam repair"));
}
