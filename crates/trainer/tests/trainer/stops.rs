//! Every run ends for the right reason.

use faer::{Mat, MatMut, MatRef, Scale};
use symparam::{Random, defect};
use symparam_objectives::{Closure, Nearest, Objective, problems};
use symparam_trainer::{Chart, Schedule, Settings, Solver, Start, Stop};

use crate::{error, fit, map, solve};

#[test]
fn a_five_factor_stall_says_so_and_names_the_anchored_chart() {
    let target = Random::new(0).symplectic(20, 1.0);
    for settings in [Settings::adam(), Settings::lbfgs(), Settings::sgd()] {
        let found = fit(&target, &settings.with_chart(Chart::FiveFactor).with_refactor_every(0));
        assert!(error(&found, &target) > 1e-4);
        assert_eq!(found.report().stop(), Stop::Stalled);
        assert!(found.report().advice().unwrap().contains("--chart anchored"));
    }
}

#[test]
fn a_saddle_of_the_chart_is_left() {
    // All parameters zero: the gradient in them vanishes for a block-diagonal target.
    let objective = Nearest::new(problems::squeezer(&[2.0, 3.0]).as_ref()).unwrap();
    let zeros = Start::Params(symparam::Params::new(2, vec![0.0; 14]).unwrap());
    let found = solve(&objective, &Settings::lbfgs().with_chart(Chart::FiveFactor), zeros);
    assert_eq!(found.report().history()[0].gradient_norm, 0.0);
    assert!(found.report().stop() == Stop::Converged && found.report().loss() < 1e-24);
}

#[test]
fn a_run_that_ends_on_a_saddle_of_the_group_has_not_converged() {
    for (seed, steps) in (0..8).flat_map(|seed| [(seed, 0), (seed, 1)]) {
        let found =
            fit(&-Mat::<f64>::identity(4, 4), &Settings::lbfgs().with_seed(seed).with_steps(steps));
        assert_eq!(found.report().stop(), Stop::OutOfSteps);
    }
    // The identity is stationary for its multiples too; the nearest matrices are squeezed.
    for scale in [10.0, 1e3, 1e6] {
        let found = fit(&(Mat::<f64>::identity(2, 2) * Scale(scale)), &Settings::lbfgs());
        assert!((found.report().loss() / (scale * scale - 2.0) - 1.0).abs() < 1e-12);
    }
}

#[test]
fn the_budget_and_the_target_loss_end_a_run() {
    let target = Random::new(0).symplectic(3, 1.0);
    for steps in [0, 3] {
        let far = problems::gaussian_target(3, &mut Random::new(0));
        let found = fit(&far, &Settings::lbfgs().with_steps(steps));
        assert_eq!((found.report().stop(), found.report().steps()), (Stop::OutOfSteps, steps));
    }
    let found = fit(&target, &Settings::adam().with_target_loss(1e-3));
    assert!(
        found.report().stop() == Stop::Converged && (1e-5..=1e-3).contains(&found.report().loss())
    );
}

#[test]
fn the_rounding_floor_is_recognized() {
    for target in
        [map("esrf"), map("esrf_radiation"), problems::gaussian_target(3, &mut Random::new(0))]
    {
        let found = fit(&target, &Settings::lbfgs().with_steps(1_000_000));
        assert!(found.report().stop() == Stop::Converged && found.report().steps() < 100);
    }
    let found = fit(&Mat::identity(4, 4), &Settings::lbfgs());
    assert_eq!(
        (found.report().stop(), found.report().steps(), found.report().loss()),
        (Stop::Converged, 0, 0.0)
    );
}

#[test]
fn an_overflow_or_a_nan_ends_with_the_last_good_iterate() {
    let distance = Nearest::new(map("sps").as_ref()).unwrap();
    let barrier = Closure::new(2, |h| (-h.square().sum() + 10.0).log());
    let reckless = Settings::sgd().with_chart(Chart::FiveFactor).with_learning_rate(1e3);
    let reckless = reckless.with_refactor_every(0);
    for (objective, settings) in
        [(&distance as &dyn Objective, reckless.clone()), (&barrier, Settings::adam())]
    {
        let found = solve(objective, &settings, Start::Identity);
        assert_eq!(found.report().stop(), Stop::Diverged);
        assert!(found.report().advice().unwrap().contains("learning_rate"));
        assert!((objective.value(found.matrix()) / found.report().loss() - 1.0).abs() < 1e-12);
    }
    let clipped = solve(&distance, &reckless.with_clip(1e-6).with_steps(200), Start::Identity);
    assert_eq!(clipped.report().stop(), Stop::OutOfSteps);
    assert!(clipped.report().loss() < clipped.report().history()[0].loss);
}

#[test]
fn a_loss_without_a_lower_bound_or_a_value_diverges() {
    for seed in 0..4 {
        let g = Random::new(seed).gaussian(6, 6);
        let m = Closure::constant((&g + g.transpose()).as_ref());
        let indefinite = Closure::new(3, |h| (m.clone().matmul(h.clone()) * h).sum());
        let linear = Closure::new(3, |h| (m.clone() * h).sum());
        let undefined = Closure::new(3, |h| (-h.square().sum()).log());
        for objective in [indefinite, linear, undefined] {
            let found = solve(&objective, &Settings::lbfgs(), Start::Auto);
            let (stop, steps) = (found.report().stop(), found.report().steps());
            assert!(
                stop == Stop::Diverged && steps < 500,
                "{stop} after {steps}: {:e} {:e}",
                found.report().loss(),
                found.matrix().norm_max()
            );
            assert!(defect(found.matrix()).unwrap() < 1e-12);
        }
    }
}

#[test]
fn the_defect_does_not_drift_in_100_000_steps() {
    /// Pulls in a new direction at every step, and always reports progress.
    struct Restless(std::cell::RefCell<(Random, f64)>);
    impl Objective for Restless {
        fn d(&self) -> usize {
            3
        }
        fn evaluate(&self, h: MatRef<'_, f64>, mut gradient: MatMut<'_, f64>) -> f64 {
            let (random, loss) = &mut *self.0.borrow_mut();
            gradient.copy_from(h + random.gaussian(6, 6) * Scale(3.0));
            *loss *= 0.9999;
            *loss
        }
    }
    let settings = Settings::adam().with_steps(100_000).with_schedule(Schedule::Constant);
    let found = solve(&Restless((Random::new(0), 1.0).into()), &settings, Start::Identity);
    assert_eq!(found.report().steps(), 100_000);
    assert!(defect(found.matrix()).unwrap() <= 1e-13);
}

#[test]
fn the_same_seed_gives_the_same_run_and_restarts_keep_the_best() {
    let objective = Nearest::new(Random::new(0).symplectic(3, 1.0).as_ref()).unwrap();
    let run = |seed, restarts| {
        solve(
            &objective,
            &Settings::adam().with_steps(20).with_seed(seed).with_restarts(restarts),
            Start::Random,
        )
    };
    assert_eq!(run(0, 3).report().history(), run(0, 3).report().history());
    assert_ne!(run(0, 0).matrix(), run(1, 0).matrix());
    let found = run(0, 3);
    let least = found.report().history().iter().map(|row| row.loss).fold(f64::INFINITY, f64::min);
    assert_eq!(
        (found.report().steps(), found.report().history().len(), found.report().loss()),
        (80, 84, least)
    );
    assert_eq!(objective.value(found.matrix()), least);
    // A random start does not repeat data drawn from the same seed.
    assert!(found.report().history()[0].loss > 1.0);
}

#[test]
fn bad_settings_and_starts_are_errors() {
    let objective = Nearest::new(symparam::j(2).as_ref()).unwrap();
    let refusal = |settings: Settings, start| {
        Solver::new(&objective, &settings, start).unwrap_err().to_string()
    };
    assert!(
        refusal(Settings::adam().with_learning_rate(-1.0), Start::Auto)
            .contains("learning_rate is -1")
    );
    assert!(refusal(Settings::sgd().with_momentum(1.0), Start::Auto).contains("below 1"));
    assert!(refusal(Settings::lbfgs(), Start::Matrix(symparam::j(3))).contains("needs 4×4"));
    assert!(refusal(Settings::lbfgs(), Start::Matrix(Mat::zeros(4, 4))).contains("not symplectic"));
    let positive = Settings::lbfgs().with_set(symparam::Set::Positive);
    assert!(
        refusal(positive.clone(), Start::Matrix(symparam::j(2))).contains("not positive definite")
    );
    assert!(refusal(positive.with_chart(Chart::Anchored), Start::Auto).contains("would leave"));
}
