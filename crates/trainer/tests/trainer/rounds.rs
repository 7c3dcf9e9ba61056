//! The five-factor chart in rounds.

use std::cell::RefCell;

use burn::prelude::*;
use burn::tensor::{DType, FloatDType};
use faer::{Mat, MatMut, MatRef, Scale};
use symparam::nn::{SymplecticConfig, to_matrix, to_tensor};
use symparam::{Params, Random, Set};
use symparam_objectives::{Closure, Objective, Regression, Trace, problems};
use symparam_trainer::{Chart, Reason, Settings, Start, Stop, train_in_rounds};

use crate::{error, fit, map, solve};

fn five(settings: Settings) -> Settings {
    settings.with_chart(Chart::FiveFactor)
}

/// scale·‖H − A‖², where each call draws new noise for A.
struct Measured {
    target: Mat<f64>,
    scale: f64,
    noise: f64,
    random: RefCell<Random>,
}

impl Measured {
    fn new(target: &Mat<f64>, scale: f64, noise: f64) -> Self {
        Self { target: target.clone(), scale, noise, random: Random::stream(0, 1).into() }
    }
}

impl Objective for Measured {
    fn d(&self) -> usize {
        self.target.nrows() / 2
    }

    fn evaluate(&self, h: MatRef<'_, f64>, mut gradient: MatMut<'_, f64>) -> f64 {
        let noise = self.random.borrow_mut().gaussian(h.nrows(), h.ncols()) * Scale(self.noise);
        let miss = h - &self.target + noise;
        gradient.copy_from(&miss * Scale(2.0 * self.scale));
        self.scale * miss.squared_norm_l2()
    }
}

#[test]
fn generic_targets_are_fitted_from_the_identity() {
    for (settings, d, steps) in [
        (Settings::adam(), 3, 5000),
        (Settings::adam(), 5, 5000),
        (Settings::adam(), 10, 10_000),
        (Settings::adam(), 20, 40_000),
        (Settings::lbfgs(), 10, 5000),
        (Settings::sgd(), 3, 5000),
        (Settings::sgd(), 5, 5000),
    ] {
        for seed in 0..8 {
            let target = Random::new(seed).symplectic(d, 1.0);
            let goal = (1e-8 * target.norm_l2()).powi(2);
            let found =
                fit(&target, &five(settings.clone()).with_steps(steps).with_target_loss(goal));
            assert!(error(&found, &target) <= 1e-8, "{settings:?}, d = {d}, seed {seed}");
            assert_eq!(found.params().unwrap().matrix(), found.matrix());
        }
    }
}

#[test]
fn gates_are_fitted_although_their_blocks_have_repeated_eigenvalues() {
    let gates = [
        problems::sum_gate(),
        problems::squeezer(&[2.0, 2.0, 0.5]),
        problems::beam_splitter(0.7),
        symparam::j(3),
        -Mat::<f64>::identity(6, 6),
    ];
    for (gate, seed) in gates.iter().flat_map(|gate| (0..4).map(move |seed| (gate, seed))) {
        for settings in [Settings::adam(), Settings::lbfgs()] {
            let found = fit(gate, &five(settings).with_seed(seed));
            assert!(error(&found, gate) <= 1e-8, "{gate:?}, seed {seed}");
            assert_eq!(found.report().reason(), Reason::Minimum);
        }
    }
}

#[test]
fn a_minimum_above_zero_is_reached_with_all_columns_or_few() {
    for (seed, k) in (0..4).flat_map(|seed| [(seed, 4), (seed, 1)]) {
        let m = problems::known_spectrum(&[1.0, 2.0, 3.0, 4.0], &mut Random::new(seed));
        for settings in [Settings::adam(), Settings::lbfgs(), Settings::sgd()] {
            let found =
                solve(&Trace::new(m.as_ref(), k).unwrap(), &five(settings), Start::Identity);
            assert!((found.report().loss() / (k * (k + 1)) as f64 - 1.0).abs() < 1e-10);
            assert_eq!(found.report().reason(), Reason::Minimum);
        }
    }
}

#[test]
fn rings_in_si_units_are_fitted_from_the_identity() {
    for seed in 0..3 {
        for (name, settings) in [
            ("esrf", Settings::adam().with_steps(20_000)),
            ("esrf_transverse", Settings::adam().with_steps(20_000)),
            ("esrf", Settings::lbfgs()),
            ("sps", Settings::lbfgs().with_steps(20_000)),
        ] {
            let (target, settings) = (map(name), five(settings).with_seed(seed));
            let least = fit(&target, &Settings::default());
            let found = fit(&target, &settings);
            assert!(error(&found, &least.matrix().to_owned()) <= 1e-8, "{name}: {settings:?}");
        }
        // A beam of millimetres and tens of microradians, whose loss begins near 1e-6.
        let (target, sizes) = (map("sps"), [1e-3, 1e-3, 5e-4, 2e-5, 2e-5, 4e-5]);
        let normal = Random::new(seed).gaussian(6, 50);
        let inputs = Mat::from_fn(6, 50, |i, j| sizes[i] * normal[(i, j)]);
        let outputs = &target * &inputs;
        let objective = Regression::new(inputs.as_ref(), outputs.as_ref()).unwrap();
        let found = solve(&objective, &five(Settings::adam().with_steps(20_000)), Start::Identity);
        let miss = (found.matrix() * &inputs - &outputs).norm_l2() / outputs.norm_l2();
        assert!(miss <= 1e-6, "{miss:e}");
    }
}

#[test]
fn adam_does_not_depend_on_the_scale_of_the_loss() {
    let target = Random::new(0).symplectic(3, 1.0);
    for scale in [1e-20, 1e-10, 1e20] {
        let found =
            solve(&Measured::new(&target, scale, 0.0), &five(Settings::adam()), Start::Identity);
        assert!(error(&found, &target) <= 1e-8, "{scale:e}");
    }
}

#[test]
fn noise_is_averaged_out_and_does_not_stop_the_run() {
    for (d, seed) in [1, 3, 8].into_iter().flat_map(|d| (0..3).map(move |seed| (d, seed))) {
        let target = Random::new(seed).symplectic(d, 1.0);
        for (noise, settings) in
            [(0.1, Settings::adam()), (1e-4, Settings::adam()), (0.1, Settings::sgd())]
        {
            let found =
                solve(&Measured::new(&target, 1.0, noise), &five(settings), Start::Identity);
            // One call's target is off by this much.
            let scatter = noise * 2.0 * d as f64;
            let miss = (found.matrix() - &target).norm_l2();
            assert!(miss < 0.25 * scatter, "d = {d}, seed {seed}: {miss:e} of {scatter:e}");
        }
    }
}

#[test]
fn rounds_at_too_large_a_rate_are_taken_back() {
    let target = Random::new(0).symplectic(3, 1.0);
    for settings in [Settings::sgd(), Settings::adam()] {
        let found = fit(&target, &five(settings).with_learning_rate(1e3));
        assert!(error(&found, &target) <= 1e-8 && found.report().reason() == Reason::Minimum);
    }
}

#[test]
fn a_loss_without_a_minimum_never_converges() {
    let falling = Closure::new(2, |h| -h.square().sum());
    let walled = Closure::new(2, |h| (-h.square().sum() + 10.0).sqrt());
    for objective in [falling, walled] {
        for settings in [Settings::adam(), Settings::sgd(), Settings::lbfgs()] {
            let found = solve(&objective, &five(settings).with_steps(1000), Start::Random);
            assert_ne!(found.report().stop(), Stop::Converged);
        }
    }
}

#[test]
fn a_start_near_the_minimum_is_not_thrown_away() {
    let target = Random::new(0).symplectic(4, 1.0);
    let mut values = Params::from_matrix(target.as_ref()).unwrap().values().to_vec();
    values[0] += 1e-6;
    let start = Start::Params(Params::new(4, values).unwrap());
    let found = solve(&Measured::new(&target, 1.0, 0.0), &five(Settings::adam()), start);
    assert!(error(&found, &target) <= 1e-11 && found.report().steps() < 2000);
}

#[test]
fn the_key_is_said_to_have_no_effect_outside_the_five_factor_chart() {
    let settings = Settings::adam().with_refactor_every(20);
    assert!(five(settings.clone()).warnings().unwrap().is_empty());
    for other in [settings.clone(), settings.with_set(Set::Positive)] {
        assert!(other.warnings().unwrap()[0].starts_with("refactor_every"));
    }
}

#[test]
fn the_module_is_trained_in_its_own_type_and_stays_trainable() {
    let device = Device::flex().autodiff();
    for (dtype, limit) in [(FloatDType::F64, 1e-10), (FloatDType::F32, 1e-5)] {
        for (seed, settings) in
            [(0, Settings::adam()), (1, Settings::adam()), (2, Settings::lbfgs())]
        {
            let target = Random::new(seed).symplectic(5, 1.0);
            let wanted = to_tensor(target.as_ref(), &device).cast(dtype);
            let loss = |h: Tensor<2>| (h - wanted.clone()).square().sum();
            let module = SymplecticConfig::new(5).with_dtype(dtype).init(&device);
            let (module, report) = train_in_rounds(module, loss, &settings, &mut ()).unwrap();
            let miss = (to_matrix(module.valid().forward()) - &target).norm_l2() / target.norm_l2();
            assert!(miss < limit, "{dtype:?}, seed {seed}: {miss:e}");
            assert_eq!(report.reason(), Reason::Minimum, "{dtype:?}, seed {seed}");
            assert_eq!(module.weights().dtype(), DType::from(dtype));
            assert!(module.weights().grad(&loss(module.forward()).backward()).is_some());
        }
    }
}

#[test]
fn a_module_that_cannot_be_trained_is_refused() {
    let refusal = |device: &Device, settings: Settings| {
        let module = SymplecticConfig::new(2).init(device);
        train_in_rounds(module, |h| h.square().sum(), &settings, &mut ()).unwrap_err().to_string()
    };
    assert!(refusal(&Device::flex(), Settings::adam()).contains("autodiff"));
    let device = Device::flex().autodiff();
    assert!(
        refusal(&device, Settings::adam().with_set(Set::Passive)).starts_with("set is passive")
    );
    assert!(refusal(&device, Settings::adam().with_learning_rate(-1.0)).contains("learning_rate"));
}
