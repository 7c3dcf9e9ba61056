//! The modes of spin waves, rings, beams and orbits, and of stacks.

use serde_json::Value;

use crate::{Output, Shell, number};

fn decompose(file: &str, options: &str) -> Output {
    Shell::new().run(&format!("decompose CASES/{file} --json --form {options}"), 0)
}

#[track_caller]
fn assert_near(found: &Value, wanted: &[f64], tolerance: f64) {
    let numbers: Vec<f64> = found.as_array().unwrap().iter().filter_map(Value::as_f64).collect();
    let is_near = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance;
    assert!(numbers.len() == wanted.len() && numbers.iter().zip(wanted).all(is_near), "{found}");
}

#[test]
fn spin_waves_give_their_energies() {
    for (file, energies, partners) in [
        ("honeycomb_k.npy", &[0.36746932; 2][..], &[0.36746932; 2][..]),
        ("one_way_chain.txt", &[1.1539392], &[0.7539392]),
        ("past_spin_flop.txt", &[-0.1, 1.7], &[-0.1, 1.7]),
    ] {
        let found = decompose(&format!("modes/{file}"), "bogoliubov").json();
        assert_near(&found["energies"], energies, 1e-7);
        assert_near(&found["partners"], partners, 1e-7);
        assert!(number(&found["residual"]) < 1e-13 && found["t"].is_array());
    }
    Shell::new()
        .run("decompose CASES/modes/honeycomb_k.npy --form williamson --order aadag", 2)
        .says(&["--form bogoliubov"]);
}

#[test]
fn an_unstable_hamiltonian_is_refused_and_a_free_mode_has_no_transformation() {
    let shell = Shell::new();
    shell.pipe("3 5\n5 3\n", "decompose - --form bogoliubov", 1).says(&["unstable", "4.000000e0i"]);
    let found = shell.pipe("2 2\n2 2\n", "decompose - --form bogoliubov --json", 0).json();
    assert!(found["t"].is_null() && found["energies"][0] == 0.0);
}

#[test]
fn a_ring_on_the_sum_resonance_keeps_its_own_planes() {
    let output = decompose("modes/sum_resonance.txt", "normal");
    output.says(&["planes 1, 2 share an eigenvalue"]);
    assert_near(&output.json()["tunes"], &[0.31, 0.69], 1e-9);
    assert_near(&output.json()["beta"], &[19.9, 6.8], 1e-8);
    assert_near(&output.json()["alpha"], &[2.5, -1.1], 1e-8);
}

#[test]
fn a_halo_orbit_is_judged_within_its_own_digits() {
    let sorted = |values: &Value| {
        let mut numbers: Vec<f64> =
            values.as_array().unwrap().iter().filter_map(Value::as_f64).collect();
        numbers.sort_by(f64::total_cmp);
        Value::from(numbers)
    };
    let folded = |found: &Value| {
        let tunes = found["tunes"].as_array().unwrap().iter().filter_map(Value::as_f64);
        sorted(&tunes.map(|tune| tune.min(1.0 - tune)).collect())
    };
    let stable = decompose("modes/halo_stable.txt", "normal").json();
    assert_near(&folded(&stable), &[0.201913, 0.358995], 1e-6);
    assert_near(&stable["growth_rates"], &[0.0; 3], 0.0);

    let unstable = decompose("modes/halo_unstable.txt", "normal").json();
    assert_near(&folded(&unstable), &[0.130510], 1e-6);
    let all = unstable["multipliers"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|pair| pair.as_array().unwrap());
    let real: Value = all.filter(|z| z[1] == 0.0).map(|z| z[0].clone()).collect();
    assert_near(&sorted(&real), &[-2.19426, -0.45573, 1.0, 1.0], 1e-5);

    let refused = Shell::new().run("check CASES/modes/halo_velocities.txt", 1);
    refused.says(&["keeps another form", "a fit would ruin it"]);
}

#[test]
fn a_rounded_beam_is_semidefinite() {
    let found = decompose("modes/beam_f32.npy", "williamson --order xpxp").json();
    let values = &found["symplectic_eigenvalues"];
    assert!(number(&values[0]) < 2e-11);
    assert_near(&values.as_array().unwrap()[1..].into(), &[9.843e-10, 1.0186e-9], 1e-13);
}

#[test]
fn tables_give_their_tracked_block_and_their_beam() {
    // The tunes of the second are those of its header.
    for (file, tunes) in [("ptc_4d", [0.23, 0.17]), ("ptc_5d", [0.924439501, 0.9109997193])] {
        let output = decompose(&format!("files/{file}.tfs"), "normal");
        output.says(&["4×4 block"]);
        assert_near(&output.json()["tunes"], &tunes, 1e-8);
    }
    let beam = decompose("files/madx_sigma.tfs", "williamson").json();
    assert_near(&beam["symplectic_eigenvalues"], &[0.0, 5e-8, 2e-7], 1e-14);
}

#[test]
fn a_table_with_a_map_and_a_beam_gives_what_is_asked_for() {
    // Their headers have the emittances. The ring without a cavity has no third one.
    for (file, third) in [("madx_default", 0.0), ("madx_sigma_rf", 1e-4)] {
        let output = decompose(&format!("files/{file}.tfs"), "williamson");
        let mut wanted = [2e-7, 1e-6, third];
        wanted.sort_by(f64::total_cmp);
        assert_near(&output.json()["symplectic_eigenvalues"], &wanted, 1e-9);
        assert!(!output.stderr.contains("guessed"), "{}", output.stderr);
    }
    let shell = Shell::new();
    shell.run("check CASES/files/madx_default.tfs", 2).says(&["twiss, rmatrix"]);
    shell.config("kind = 'trace'\nk = 1", "CASES/files/madx_default.tfs");
    assert!(!shell.run("train c.toml", 0).stderr.contains("guessed"));
}

#[test]
fn a_stack_is_told_from_its_contents() {
    let shell = Shell::new();
    for sample in ["oct_v7_T.mat", "oct_save_T.txt", "r_3d.txt"] {
        let line = format!("decompose SAMPLES/{sample} --form bloch-messiah --tol 1e300 --json");
        assert!(shell.run(&line, 0).json()[1]["squeezings"].is_array(), "{sample}");
    }
    shell.write("tall.txt", "1 0\n0 1\n1 0\n0 1\n").run("check tall.txt", 2).says(&["4×2"]);
}

#[test]
fn a_stack_gives_an_answer_for_each_matrix() {
    let shell = Shell::new();
    let write = |entries: &[f64]| {
        let header = format!(
            "{{'descr': '<f8', 'fortran_order': False, 'shape': ({}, 2, 2)}}",
            entries.len() / 4
        );
        let mut bytes =
            [b"\x93NUMPY\x01\x00\x76\x00", format!("{header:117}\n").as_bytes()].concat();
        bytes.extend(entries.iter().flat_map(|entry| entry.to_le_bytes()));
        std::fs::write(shell.path("scan.npy"), bytes).unwrap();
    };
    write(&[0.0, 4.0, -0.25, 0.0, 0.0, 8.0, -0.125, 0.0]);
    let found = shell.run("decompose scan.npy --form normal --json --out modes", 0).json();
    assert_near(&found[0]["beta"], &[4.0], 1e-13);
    assert_near(&found[1]["beta"], &[8.0], 1e-13);
    assert!(shell.path("modes/1/a.npy").exists());
    assert_eq!(shell.run("check scan.npy --json", 0).json()[1]["symplectic"], true);

    std::fs::rename(shell.path("scan.npy"), shell.path("SCAN.DAT")).unwrap();
    shell.run("check SCAN.DAT", 0);
    let piped = shell
        .command("check -")
        .stdin(std::fs::File::open(shell.path("SCAN.DAT")).unwrap())
        .output();
    assert!(piped.unwrap().status.success());

    write(&[1.0, 0.0, 0.0, 1.0, 1.0, f64::NAN, 0.0, 1.0]);
    shell.run("check scan.npy", 2).says(&["matrix 2, row 1, column 2", "NaN"]);
    write(&[1.0, 0.0, 0.0, 1.0, 3.0, 0.0, 0.0, 3.0]);
    shell.run("check scan.npy", 1).says(&["scan.npy[1]"]);
    shell.run("decompose scan.npy --form polar", 1).says(&["scan.npy[1]"]);
}
