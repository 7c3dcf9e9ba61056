//! Configs, good and bad.

use std::fs;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use symparam::Order;
use symparam_trainer::{Config, Existing, OrderSource, Outcome, Run, Stop};

use crate::repository;

const TRACE: &str = "seed = 3\n[objective]\nkind = \"trace\"\nmatrix = \"covariance.txt\"\nk = 2\n[optimizer]\nkind = \"adam\"\nlearning_rate = 1\nsteps = 10\n";

fn run(text: impl AsRef<[u8]>) -> Result<Outcome, String> {
    let folder = tempfile::tempdir().unwrap();
    fs::copy(repository().join("data/covariance.txt"), folder.path().join("covariance.txt"))
        .unwrap();
    fs::write(folder.path().join("run.toml"), text).unwrap();
    Config::load(folder.path().join("run.toml"))
        .and_then(|config| Run::new(config).execute(&mut ()))
        .map_err(|error| error.to_string())
}

#[test]
fn every_shipped_config_converges_and_its_stored_copy_repeats_it() {
    let mut names = Vec::new();
    for entry in fs::read_dir(repository().join("configs")).unwrap() {
        let (path, folder) = (entry.unwrap().path(), tempfile::tempdir().unwrap());
        // A network never converges to rounding; the tests of `predict` run that config.
        if fs::read_to_string(&path).unwrap().contains("[model]") {
            continue;
        }
        let stored =
            Run::new(Config::load(&path).unwrap()).with_folder(folder.path(), Existing::Refuse);
        let outcome = stored.execute(&mut ()).unwrap();
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        assert!(
            outcome.report().stop() == Stop::Converged
                && outcome.defect() < 1e-12
                && outcome.params_residual() < 1e-11,
            "{name}"
        );
        let again = Run::new(Config::load(folder.path().join("config.toml")).unwrap())
            .execute(&mut ())
            .unwrap();
        assert_eq!(again.matrix(), outcome.matrix());
        match name.as_str() {
            "trace" => assert!((outcome.report().loss() - 6.0).abs() < 1e-12),
            "brockett" => {
                assert!((outcome.symplectic_eigenvalues().unwrap()[3] - 4.0).abs() < 1e-10)
            }
            "psd" => assert!(outcome.report().loss() < 1e-20),
            "nearest" | "mean" | "regression" => {
                assert_eq!(outcome.order(), (Order::Xpxp, OrderSource::Detected))
            }
            _ => {}
        }
        names.push(name);
    }
    assert!(
        ["nearest", "mean", "trace", "brockett", "psd", "regression"]
            .iter()
            .all(|kind| names.iter().any(|name| name == kind))
    );
}

#[test]
fn a_config_may_be_saved_and_spelled_in_many_ways() {
    let plain = run(TRACE).unwrap();
    assert_eq!(plain.order(), (Order::Xxpp, OrderSource::Assumed));
    let windows = format!("\u{feff}{}", TRACE.replace('\n', "\r\n"));
    let variants = [
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.into_bytes(),
        TRACE.replace("trace", "Trace").replace("adam", "ADAM").into_bytes(),
        TRACE.replace("= 1\n", "= 1.0\n").replace("= 10", "= 1e1").into_bytes(),
    ];
    for text in variants {
        assert_eq!(run(text).unwrap().matrix(), plain.matrix());
    }
}

#[test]
fn a_bad_config_names_the_place_and_the_way_out() {
    for (from, to, expected) in [
        (
            "learning_rate",
            "learnig_rate",
            "run.toml: line 8, column 1: unknown key `learnig_rate` in [optimizer]; did you mean `learning_rate`?",
        ),
        ("learning_rate", "lr", "did you mean `learning_rate`?"),
        ("[optimizer]", "[optimiser]", "did you mean `optimizer`?"),
        ("seed = 3", "steps = 3", "it belongs in [optimizer]"),
        ("= 1\n", "= -1\n", "line 8, column 1: learning_rate is -1; expected a positive number"),
        ("= 10", "= -10", "line 9, column 9: found -10; expected a whole number"),
        ("\"trace\"", "\"trase\"", "did you mean `trace`?"),
        (
            "\"trace\"",
            "\"nearest\"",
            "line 5, column 1: k has no meaning for the objective nearest",
        ),
        ("\"trace\"", "\"regression\"", "inputs is missing"),
        ("k = 2", "k = 5", "covariance.txt: k is 5; expected 1 to d = 4"),
        ("covariance", "missing", "missing.txt: cannot be read"),
        ("seed = 3", "start = \"identiy\"", "expected auto, identity, random or a file"),
        ("seed = 3", "start = \"covariance.txt\"", "not symplectic"),
        ("seed = 3", "seed = ", "line 1"),
        (TRACE, "", "no objective"),
    ] {
        let message = run(TRACE.replace(from, to)).unwrap_err();
        assert!(message.contains(expected), "{message}");
    }
    assert!(run(format!("seed = {}", "[".repeat(100_000))).is_err());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 300, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn no_mutated_config_panics(at in 0..TRACE.len(), byte in 9u8..127) {
        let mut text = TRACE.as_bytes().to_vec();
        text[at] = byte;
        match run(text) {
            Ok(outcome) => prop_assert!(outcome.defect() < 1e-12),
            Err(message) => prop_assert!(message.contains(": ")),
        }
    }
}

#[test]
fn a_function_of_a_fit_has_its_error_in_the_order_of_the_input() {
    let folder = tempfile::tempdir().unwrap();
    fs::copy(repository().join("data/esrf_transverse.txt"), folder.path().join("ring.txt"))
        .unwrap();
    fs::write(folder.path().join("sigma.txt"), "1e-6 2e-5 3e-6 4e-5\n".repeat(4)).unwrap();
    let config = "[objective]\nkind = 'nearest'\nmatrix = 'ring.txt'\nsigma = 'sigma.txt'\n";
    fs::write(folder.path().join("run.toml"), config).unwrap();
    let run = Run::new(Config::load(folder.path().join("run.toml")).unwrap());
    let outcome = run.execute(&mut ()).unwrap();

    // The ring is hardly coupled, so its first tune follows from the trace of its first block.
    let tune =
        |h: faer::MatRef<'_, f64>| (0.5 * (h[(0, 0)] + h[(1, 1)])).acos() / std::f64::consts::TAU;
    let found = outcome.error(|h| vec![h[(0, 1)], tune(h)]).unwrap();
    let wanted = [
        outcome.standard_errors().unwrap()[(0, 1)],
        outcome.tunes_with_errors().unwrap()[0].unwrap().1,
    ];
    assert!(
        found.iter().zip(wanted).all(|(found, wanted)| (found / wanted - 1.0).abs() < 1e-3),
        "{found:?} {wanted:?}"
    );
}
