//! Checkpoints and run folders.

use std::fs;
use std::ops::ControlFlow;
use std::path::Path;

use faer::MatRef;
use symparam::{Random, Set};
use symparam_matrix_io::write_matrix;
use symparam_objectives::problems;
use symparam_trainer::{
    Chart, Config, Existing, Optimizer, OrderChoice, Outcome, Progress, Reason, Run, Settings,
    StartChoice, Stop,
};

use crate::repository;

/// Runs until the step `until`.
fn run(
    config: &Config,
    folder: &Path,
    existing: Existing,
    until: usize,
) -> Result<Outcome, String> {
    let mut observer = |progress: &Progress| {
        if progress.step >= until { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    Run::new(config.clone())
        .with_folder(folder, existing)
        .execute(&mut observer)
        .map_err(|error| error.to_string())
}

fn nearest(target: &Path, settings: Settings) -> Config {
    Config::nearest(target, OrderChoice::Auto)
        .with_start(StartChoice::Identity)
        .with_settings(settings)
}

fn minima(outcome: &Outcome) -> Vec<(f64, usize, MatRef<'_, f64>)> {
    let all = outcome.minima().unwrap_or_default();
    all.iter().map(|own| (own.loss(), own.count(), own.matrix())).collect()
}

#[test]
fn a_run_broken_at_every_step_equals_an_unbroken_one() {
    let root = tempfile::tempdir().unwrap();
    let target = root.path().join("target.npy");
    write_matrix(&target, Random::new(0).symplectic(2, 5.0).as_ref()).unwrap();
    let mut configs =
        vec![nearest(&target, Settings::lbfgs().with_set(Set::Singular).with_steps(12))];
    for settings in [Settings::lbfgs(), Settings::adam(), Settings::sgd().with_clip(1.0)] {
        let settings = settings.with_steps(12).with_restarts(1);
        configs.extend(
            [Chart::Anchored, Chart::FiveFactor]
                .map(|chart| nearest(&target, settings.clone().with_chart(chart))),
        );
    }
    // Rounds in several units, of which some are taken back.
    let ring = repository().join("data/sps.txt");
    for settings in [
        Settings::lbfgs(),
        Settings::adam().with_learning_rate(2.0),
        Settings::sgd().with_clip(1.0).with_learning_rate(1.0),
    ] {
        let settings = settings.with_chart(Chart::FiveFactor).with_steps(40).with_restarts(1);
        configs.extend(
            [0, 4].map(|every| nearest(&ring, settings.clone().with_refactor_every(every))),
        );
    }
    configs.extend(
        ["regression", "trace", "reduction"]
            .map(|name| Config::load(repository().join(format!("configs/{name}.toml"))).unwrap())
            .map(|config| {
                config
                    .with_start(StartChoice::Identity)
                    .with_settings(Settings::lbfgs().with_steps(45))
            }),
    );
    configs.push(nearest(&target, Settings::default().with_optimizer(Optimizer::Newton)));
    let far = root.path().join("far.npy");
    write_matrix(&far, problems::gaussian_target(3, &mut Random::new(0)).as_ref()).unwrap();
    configs.push(nearest(&far, Settings::lbfgs()));
    let tall = root.path().join("tall.npy");
    write_matrix(&tall, Random::new(0).gaussian(12, 4).as_ref()).unwrap();
    configs.push(nearest(&tall, Settings::default()));
    configs.push(nearest(&far, Settings::default().with_set(Set::Passive)));
    let (sigma, with_errors) = (root.path().join("sigma.npy"), root.path().join("errors.toml"));
    write_matrix(&sigma, faer::Mat::from_fn(6, 6, |i, j| (1 + i + 2 * j) as f64).as_ref()).unwrap();
    fs::write(
        &with_errors,
        "[objective]\nkind = 'nearest'\nmatrix = 'far.npy'\nsigma = 'sigma.npy'",
    )
    .unwrap();
    configs.push(Config::load(&with_errors).unwrap());
    let robust = fs::read_to_string(&with_errors).unwrap() + "\nloss = 'cauchy'\nf_scale = 0.05";
    fs::write(&with_errors, robust + "\n[optimizer]\nrestarts = 3").unwrap();
    configs.push(Config::load(with_errors).unwrap());
    for (index, config) in configs.iter().enumerate() {
        let whole = Run::new(config.clone()).execute(&mut ()).unwrap();
        let folder = root.path().join(index.to_string());
        let mut broken = run(config, &folder, Existing::Refuse, 0).unwrap();
        assert_eq!(broken.report().stop(), Stop::Interrupted);
        while broken.report().stop() == Stop::Interrupted {
            broken = run(config, &folder, Existing::Resume, 0).unwrap();
        }
        // A finished run resumes to itself.
        for found in [broken, run(config, &folder, Existing::Resume, 0).unwrap()] {
            assert_eq!(found.report().history(), whole.report().history());
            assert_eq!(minima(&found), minima(&whole));
            assert_eq!(
                (found.matrix(), found.params(), found.report().stop()),
                (whole.matrix(), whole.params(), whole.report().stop())
            );
        }
    }
}

#[test]
fn a_checkpoint_of_another_run_or_a_damaged_one_is_refused() {
    let root = tempfile::tempdir().unwrap();
    let (target, folder) = (root.path().join("target.txt"), root.path().join("run"));
    fs::write(&target, "2 1\n1 1\n").unwrap();
    let config = nearest(&target, Settings::adam());
    let refusal = |config: &Config, existing| run(config, &folder, existing, 5).unwrap_err();
    assert!(refusal(&config, Existing::Resume).contains("no checkpoint"));
    run(&config, &folder, Existing::Refuse, 5).unwrap();
    let checkpoint = fs::read(folder.join("checkpoint.bin")).unwrap();

    assert!(refusal(&config, Existing::Refuse).contains("already holds a run"));
    for (settings, change) in [
        (Settings::adam().with_learning_rate(0.5), "learning_rate was 0.02, and is now 0.5"),
        (Settings::adam().with_clip(1.0), "clip was not set"),
        (Settings::adam().with_seed(1), "seed was 0"),
        (Settings::sgd(), "kind was \"adam\""),
    ] {
        assert!(
            refusal(&nearest(&target, settings), Existing::Resume).contains(change),
            "{change}"
        );
    }
    fs::write(&target, "2 1\n1 1.1\n").unwrap();
    assert!(refusal(&config, Existing::Resume).contains("target.txt has changed"));
    assert_eq!(fs::read(folder.join("checkpoint.bin")).unwrap(), checkpoint);

    fs::write(folder.join("checkpoint.bin"), &checkpoint[..checkpoint.len() - 9]).unwrap();
    assert!(refusal(&config, Existing::Resume).contains("damaged"));
    assert_eq!(run(&config, &folder, Existing::Overwrite, 2).unwrap().report().steps(), 2);
    run(&config, &folder, Existing::Overwrite, 0).unwrap();
    assert_eq!(run(&config, &folder, Existing::Resume, 0).unwrap().report().steps(), 3);
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_leaves_the_previous_checkpoint_whole() {
    let root = tempfile::tempdir().unwrap();
    let config = nearest(&repository().join("data/sps.txt"), Settings::adam().with_steps(30));
    // From step 10 on, the checkpoint's next version goes to a device that is always full.
    let mut observer = |progress: &Progress| {
        if progress.step < 10 {
            return ControlFlow::Continue(());
        }
        std::os::unix::fs::symlink("/dev/full", root.path().join(".checkpoint.bin.partial"))
            .unwrap();
        ControlFlow::Break(())
    };
    let failed =
        Run::new(config.clone()).with_folder(root.path(), Existing::Refuse).execute(&mut observer);
    assert!(failed.unwrap_err().to_string().contains("checkpoint.bin: cannot be written"));
    let resumed = run(&config, root.path(), Existing::Resume, usize::MAX).unwrap();
    assert_eq!(resumed.matrix(), Run::new(config).execute(&mut ()).unwrap().matrix());
}

#[test]
fn run_folders_of_format_1_resume() {
    for name in ["anchored-lbfgs", "five-factor-adam"] {
        let (stored, folder) = (
            Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/run-1").join(name),
            tempfile::tempdir().unwrap(),
        );
        let config = Config::load(stored.join("config.toml")).unwrap();
        fs::copy(stored.join("checkpoint.bin"), folder.path().join("checkpoint.bin")).unwrap();
        let outcome = run(&config, folder.path(), Existing::Resume, usize::MAX).unwrap();
        let history = fs::read_to_string(folder.path().join("history.csv")).unwrap();
        assert!(history.starts_with(&fs::read_to_string(stored.join("history.csv")).unwrap()));
        assert!(outcome.report().stop() == Stop::Converged && outcome.report().loss() < 1e-20);

        let summary = |text: &str| {
            serde_json::from_str::<serde_json::Map<String, serde_json::Value>>(text).unwrap()
        };
        let now = summary(&outcome.to_json());
        assert!(
            summary(&fs::read_to_string(stored.join("summary.json")).unwrap())
                .keys()
                .all(|key| now.contains_key(key))
        );
    }
}

#[test]
fn checkpoints_of_format_1_keep_their_iterate_best_matrix_counts_and_history() {
    for name in ["trace-lbfgs", "trace-sgd", "trace-finished"] {
        let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/run-1").join(name);
        let (config, folder) =
            (Config::load(stored.join("config.toml")).unwrap(), tempfile::tempdir().unwrap());
        fs::copy(stored.join("checkpoint.bin"), folder.path().join("checkpoint.bin")).unwrap();
        let then: serde_json::Value =
            serde_json::from_slice(&fs::read(stored.join("summary.json")).unwrap()).unwrap();
        let (steps, evaluations) = (
            then["steps"].as_u64().unwrap() as usize,
            then["evaluations"].as_u64().unwrap() as usize,
        );
        let next = run(&config, folder.path(), Existing::Resume, 0).unwrap().report().clone();
        if name == "trace-finished" {
            let matrices =
                [&stored, folder.path()].map(|place| fs::read(place.join("matrix.npy")).unwrap());
            assert!(
                matrices[0] == matrices[1]
                    && (next.steps(), next.evaluations()) == (steps, evaluations)
            );
        } else {
            assert!(next.steps() == steps + 1 && next.evaluations() > evaluations);
            assert!(next.history()[steps + 1].loss < then["loss"].as_f64().unwrap());
        }
        let outcome = run(&config, folder.path(), Existing::Resume, usize::MAX).unwrap();
        let history = fs::read_to_string(folder.path().join("history.csv")).unwrap();
        assert!(history.starts_with(&fs::read_to_string(stored.join("history.csv")).unwrap()));
        assert!((outcome.symplectic_eigenvalues().unwrap()[0] - 1.379073508039169).abs() < 1e-9);
    }
}

/// Resumes a stored run in a folder of its own, until the step `until`.
fn resume_fixture(name: &str, until: usize) -> Outcome {
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name);
    let (config, folder) =
        (Config::load(stored.join("config.toml")).unwrap(), tempfile::tempdir().unwrap());
    fs::copy(stored.join("checkpoint.bin"), folder.path().join("checkpoint.bin")).unwrap();
    run(&config, folder.path(), Existing::Resume, until).unwrap()
}

#[test]
fn checkpoints_of_formats_2_to_4_resume() {
    for name in ["checkpoint-2", "checkpoint-3", "checkpoint-4"] {
        let outcome = resume_fixture(name, usize::MAX);
        assert_eq!(outcome.report().stop(), Stop::Converged);
        assert!((outcome.symplectic_eigenvalues().unwrap()[0] - 1.379073508039169).abs() < 1e-12);
    }
}

#[test]
fn every_kind_of_run_in_formats_2_and_3_keeps_its_counts_its_best_point_and_its_end() {
    let kinds =
        ["anchored-adam", "five-factor-sgd", "model", "positive-finished", "five-factor-finished"];
    let both =
        kinds.into_iter().flat_map(|kind| [2, 3].map(|format| format!("run-{format}/{kind}")));
    for name in both.chain(["run-3/five-factor-lbfgs".to_owned()]) {
        let summary = Path::new(env!("CARGO_MANIFEST_DIR"))
            .join(format!("tests/fixtures/{name}/summary.json"));
        let then: serde_json::Value = serde_json::from_slice(&fs::read(summary).unwrap()).unwrap();
        let (steps, loss) =
            (then["steps"].as_u64().unwrap() as usize, then["loss"].as_f64().unwrap());
        let now = resume_fixture(&name, steps + 3).report().clone();
        if name.ends_with("finished") {
            assert_eq!((now.steps(), now.loss()), (steps, loss), "{name}");
            assert_eq!(serde_json::to_value(now.stop()).unwrap(), then["stop"]);
        } else {
            assert!(now.steps() == steps + 3 && now.loss() <= loss, "{name}");
            assert!(now.evaluations() as u64 > then["evaluations"].as_u64().unwrap());
            assert!(now.history()[steps + 1].loss < now.history()[0].loss, "{name}");
        }
    }
}

#[test]
fn a_fit_with_error_bars_in_format_3_reaches_the_end_of_an_unbroken_one() {
    let config =
        Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/run-3/error-bars/config.toml");
    let whole = Run::new(Config::load(config).unwrap()).execute(&mut ()).unwrap();
    let resumed = resume_fixture("run-3/error-bars", usize::MAX);
    assert_eq!(resumed.report().reason(), Reason::Minimum);
    assert!((resumed.matrix() - whole.matrix()).norm_max() < 1e-7);
    assert!(resumed.to_json().contains(r#""minimum""#));
}

#[test]
fn a_study_that_was_stored_among_its_restarts_finds_both_minima() {
    // Format 3 has kept only the best of the starts that it had ended.
    for (name, starts) in [("run-3/restarts", 6..12), ("checkpoint-4-restarts", 12..13)] {
        let outcome = resume_fixture(name, usize::MAX);
        let [(first, best, _), (second, others, _)] = minima(&outcome)[..] else {
            panic!("{name}")
        };
        assert!((first - 4.0).abs() < 1e-12 && (second - 9.0).abs() < 1e-12);
        assert!(outcome.report().stop() == Stop::Converged && starts.contains(&(best + others)));
        assert!(outcome.report().history().is_sorted_by_key(|row| (row.step, row.evaluations)));
    }
}
