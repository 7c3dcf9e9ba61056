//! Maps as accelerator and optics codes export them.

use faer::Mat;
use serde_json::json;
use symparam_matrix_io::{Expect, Reader};

use crate::{Shell, expand, number};

#[track_caller]
fn assert_same_entries(found: &Mat<f64>, wanted: &Mat<f64>) {
    for (i, j) in (0..wanted.nrows()).flat_map(|i| (0..wanted.ncols()).map(move |j| (i, j))) {
        let (found, wanted) = (found[(i, j)], wanted[(i, j)]);
        assert!(
            wanted == 0.0 || (found / wanted - 1.0).abs() < 1e-9,
            "({i}, {j}): {found} for {wanted}"
        );
    }
}

#[test]
fn units_change_no_verdict_and_no_entry() {
    let shell = Shell::new();
    shell.run("check CASES/units/det_half_s_eV.txt", 1).says(&["scale 0.5"]);
    for name in ["CASES/units/rf_map_s_eV.txt", "CASES/units/false_singular.txt"] {
        assert_eq!(shell.run(&format!("check {name} --json"), 0).json()["singular"], false);
        shell.run(&format!("factor {name} --out p.json"), 0);
        shell.run("matrix p.json --out back.npy", 0);
        assert_same_entries(&shell.matrix("back.npy"), &shell.matrix(name));
        assert!(shell.run(&format!("fit {name} --out run --overwrite"), 0).stderr.is_empty());
        assert_eq!(shell.matrix("run/matrix.npy"), shell.matrix(name));
    }
    assert!(shell.run("fit CASES/units/rf_map_s_eV.txt", 0).stdout.contains("2.000e-16"));
    let cancelling = shell.run("check CASES/units/high_beta_damped.txt --json", 0);
    cancelling.says(&["warning", "cancel", "1.00e-2"]);
    assert!((number(&cancelling.json()["absolute_defect"]) - 0.01).abs() < 1e-6);
}

#[test]
fn fit_keeps_a_badly_scaled_map_that_is_symplectic_to_eleven_digits() {
    let (shell, units) = (Shell::new(), [1e7, 1e-7, 1e-5, 1e5, 1e8, 1e-8]);
    let map = shell.matrix("DATA/esrf.txt");
    let rescaled = Mat::from_fn(6, 6, |i, j| map[(i, j)] * units[i] / units[j]);
    shell.write("map.txt", &symparam_matrix_io::format_text(rescaled.as_ref()));
    assert!(shell.run("fit map.txt --out run", 0).stderr.is_empty());
    let found = shell.matrix("run/matrix.npy");
    let back = Mat::from_fn(6, 6, |i, j| found[(i, j)] / units[i] * units[j]);
    assert!((back - &map).norm_l2() < 1e-9 * map.norm_l2());
}

#[test]
fn the_diagnosis_names_the_options_that_take_the_map() {
    let shell = Shell::new();
    for (name, last) in [("ocelot_bend", -1.0), ("flipped_ring", -1.0), ("ring_dE_eV", 1.0 / 7e9)] {
        let file = format!("CASES/units/{name}.txt");
        let refused = shell.run(&format!("check {file} --json"), 1);
        let found = &refused.json()["diagnosis"];
        assert!(
            found["order"] == "xpxp" && found["scale"] == 1.0 && !refused.stderr.contains("fit")
        );
        assert!((number(&found["planes"][2]) / last - 1.0).abs() < 1e-10);
        let flags = refused.stderr.trim().rsplit_once("with ").unwrap().1;
        assert!(
            shell.run(&format!("check {file} {flags} --json"), 0).json()["diagnosis"].is_null()
        );
        shell.run(&format!("factor {file} {flags} --out p.json"), 0);
        shell.run("matrix p.json --out back.npy", 0);
        shell.run(&format!("fit {file} {flags} --out {name}"), 0);
        shell.run(&format!("matrix {name}/params.json --out again.npy"), 0);
        for back in ["back.npy", "again.npy", &format!("{name}/matrix.npy")] {
            assert_same_entries(&shell.matrix(back), &shell.matrix(&file));
        }
        let unaware = shell.run(&format!("fit {file} --json"), 0);
        unaware.says(&[flags, "moved"]);
        assert_eq!(unaware.json()["order"], "xpxp");
    }
    shell.run("matrix p.json --planes 1,1,1 --out ref.npy", 0);
    assert_same_entries(&shell.matrix("ref.npy"), &shell.matrix("CASES/units/reference_map.txt"));
    shell
        .run("check CASES/units/flipped_ring.txt --planes -1,1", 2)
        .says(&["2 weights", "3 planes"]);
    shell.run("check CASES/units/flipped_ring.txt --planes 1,0,1", 2).says(&["other than 0"]);
}

#[test]
fn a_scale_an_order_and_a_field_are_found() {
    let shell = Shell::new();
    let diagnosis = |line: &str| {
        shell.run(&format!("check CASES/units/{line} --json"), 1).json()["diagnosis"].clone()
    };
    let linac = diagnosis("ocelot_linac.txt");
    assert_eq!(
        json!([linac["order"], linac["planes"], linac["scale"]]),
        json!(["xpxp", [1.0, 1.0, 1.0], 0.432])
    );
    assert_eq!(diagnosis("pure_hbar1.txt")["scale"], 0.25);
    for field in ["real", "complex"] {
        assert_eq!(
            diagnosis(&format!("wrong_order_given.npy --order xxpp --field {field}"))["order"],
            "xpxp"
        );
    }
    assert!(diagnosis("monodromy_velocity.txt").is_null());
    shell
        .run("fit CASES/units/monodromy_velocity.txt", 0)
        .says(&["moved an eigenvalue", "velocities"]);
    shell.pipe("0 1\n1 0\n", "factor -", 1).says(&["--field 2"]);
}

#[test]
fn the_ladder_basis_goes_in_and_comes_back_out() {
    let shell = Shell::new();
    let complex = |name: &str| {
        Reader::new(Expect::Square).read(shell.0.path().join(expand(name))).unwrap().complex()
    };
    let file = "CASES/units/bogoliubov.npy";
    shell.run(&format!("check {file}"), 0).says(&["--order aadag"]);
    shell.run(&format!("factor {file} --order aadag --out p.json"), 0);
    shell.write("back.txt", &shell.run("matrix p.json", 0).stdout);
    assert_eq!(
        shell.run(&format!("fit {file} --order aadag --out run --json"), 0).json()["order"],
        "aadag"
    );
    for back in ["back.txt", "run/matrix.npy"] {
        assert!((complex(back) - complex(file)).norm_l2() < 1e-13);
    }
    shell.config("kind = 'trace'\norder = 'aadag'", "CASES/units/nambu_matrix.npy");
    let values = shell.run("train c.toml --json", 0).json()["symplectic_eigenvalues"].clone();
    assert!((0..2).all(|i| (number(&values[i]) - 1.0).abs() < 1e-12));
    shell.run("check DATA/sps.txt --order aadag", 2).says(&["not real"]);
}

#[test]
fn a_covariance_matrix_without_an_order_gets_a_warning_where_it_matters() {
    let shell = Shell::new();
    shell
        .config("kind = 'trace'", "CASES/units/sigma_xpxp.txt")
        .run("train c.toml", 0)
        .says(&["order was guessed"]);
    let given = shell.run("train c.toml --order xpxp --json", 0);
    for (i, wanted) in [1.01106e-13, 1.32014e-10, 2.85844e-6].into_iter().enumerate() {
        assert!((number(&given.json()["symplectic_eigenvalues"][i]) / wanted - 1.0).abs() < 5e-6);
    }
    assert!(!given.stderr.contains("guessed"));
    shell.write("m.txt", "2 0 0 0\n0 3 0 0\n0 0 3 0\n0 0 0 2\n").config("kind = 'trace'", "m.txt");
    assert!(shell.run("train c.toml", 0).stderr.is_empty());
}

/// The fixture was interrupted while it took this ring for one in xxpp.
#[test]
fn a_stored_run_resumes_in_the_order_that_it_began_in() {
    let shell = Shell::new();
    std::fs::create_dir(shell.path("run")).unwrap();
    std::fs::write(
        shell.path("run/checkpoint.bin"),
        include_bytes!("../fixtures/checkpoint-1-xxpp.bin"),
    )
    .unwrap();
    let line = "fit CASES/units/flipped_ring.txt --optimizer adam --steps 300000 --seed 18446744073709551615 --out run --resume --json";
    shell.run(&line.replace("300000", "30"), 2).says(&["steps was 300000"]);
    let found = shell.run(line, 0).json();
    let distance = shell.matrix("run/matrix.npy") - shell.matrix("CASES/units/flipped_ring.txt");
    assert!(
        found["order"] == "xxpp"
            && (distance.squared_norm_l2() / number(&found["loss"]) - 1.0).abs() < 1e-9
    );
}
