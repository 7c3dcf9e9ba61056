//! Training burn modules.

use std::ops::ControlFlow;

use burn::nn::{BatchNorm, BatchNormConfig, Linear, LinearConfig};
use burn::prelude::*;
use burn::tensor::FloatDType;
use symparam::nn::{
    Init, Symplectic, SymplecticConfig, SymplecticLinear, SymplecticLinearConfig, to_matrix,
    to_tensor,
};
use symparam::{Params, Random};
use symparam_objectives::{Nearest, problems};
use symparam_trainer::{
    Chart, Checkpoints, Existing, Progress, Schedule, Settings, Start, Stop, train, train_batches,
};

use crate::solve;

fn distance(target: &faer::Mat<f64>) -> impl Fn(&Symplectic) -> Tensor<1> + use<> {
    let target = to_tensor(target.as_ref(), &Device::flex().autodiff());
    move |module| (module.forward() - target.clone()).square().sum()
}

fn identity(d: usize) -> Symplectic {
    SymplecticConfig::new(d).with_dtype(FloatDType::F64).init(&Device::flex().autodiff())
}

#[test]
fn both_ways_in_follow_the_same_path() {
    let target = Random::new(0).symplectic(5, 0.5);
    // burn keeps the momentum and Adam's bias correction in f32. The first can be made exact.
    let sgd = Settings::sgd().with_momentum(0.875);
    for (settings, limit) in
        [(sgd.clone(), 1e-12), (sgd.with_clip(0.5), 1e-12), (Settings::adam(), 1e-4)]
    {
        for schedule in
            [Schedule::Constant, Schedule::Cosine, Schedule::Linear, Schedule::Exponential]
        {
            let settings = settings
                .clone()
                .with_chart(Chart::FiveFactor)
                .with_refactor_every(0)
                .with_schedule(schedule)
                .with_steps(60);
            let start = Start::Params(identity(5).to_params().unwrap());
            let flat = solve(&Nearest::new(target.as_ref()).unwrap(), &settings, start);
            let (module, report) =
                train(identity(5), distance(&target), &settings, &mut ()).unwrap();
            assert_eq!(report.history().len(), 61);
            assert!(
                report.history().iter().zip(flat.report().history()).all(|(a, b)| (a.loss
                    / b.loss
                    - 1.0)
                    .abs()
                    <= limit)
            );
            assert!(
                (to_matrix(module.valid().forward()) - flat.matrix()).norm_l2()
                    <= limit * target.norm_l2()
            );
            assert!(report.loss() < report.history()[0].loss);
        }
    }
}

#[test]
fn a_module_run_names_its_end() {
    let (target, device) = (problems::beam_splitter(0.7), Device::flex().autodiff());
    let end =
        |module, settings: Settings| train(module, distance(&target), &settings, &mut ()).unwrap();
    let (_, report) = end(identity(2), Settings::adam());
    assert!(report.stop() == Stop::Converged && report.loss() < 1e-18);
    assert_eq!(end(identity(2), Settings::adam().with_steps(5)).1.stop(), Stop::OutOfSteps);

    let (module, report) = end(identity(2), Settings::sgd().with_learning_rate(10.0));
    assert!(report.stop() == Stop::Diverged && report.advice().is_some());
    assert_eq!(distance(&target)(&module.valid()).into_scalar::<f64>(), report.loss());

    let saddle = SymplecticConfig::new(2)
        .init_from_params(&Params::new(2, vec![0.0; 14]).unwrap(), &device)
        .unwrap();
    let (_, report) = end(saddle.clone(), Settings::adam());
    assert!(report.stop() == Stop::Converged && report.loss() < 1e-12, "{:e}", report.loss());
    assert!(end(saddle, Settings::adam().with_restarts(2)).1.loss() < 1e-12);

    let mut impatient = |progress: &Progress| {
        if progress.step == 3 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let (_, report) =
        train(identity(2), distance(&target), &Settings::adam(), &mut impatient).unwrap();
    assert_eq!((report.stop(), report.steps()), (Stop::Interrupted, 3));
}

#[test]
fn minibatches_visit_every_sample_and_learn_the_map() {
    let (device, mut random) = (Device::flex().autodiff(), Random::new(0));
    let (h, x) = (random.symplectic(2, 0.5), random.gaussian(50, 4));
    let y = &x * h.transpose();
    let run = || {
        let mut visits = [0; 50];
        let loss = |layer: &SymplecticLinear, batch: &[usize]| {
            batch.iter().for_each(|&sample| visits[sample] += 1);
            let rows = |all: &faer::Mat<f64>| {
                to_tensor(
                    faer::Mat::from_fn(batch.len(), 4, |i, j| all[(batch[i], j)]).as_ref(),
                    &device,
                )
            };
            (layer.forward(rows(&x)) - rows(&y)).square().mean()
        };
        let layer =
            SymplecticLinearConfig::new(2).with_shears(6).with_dtype(FloatDType::F64).init(&device);
        let (layer, report) =
            train_batches(layer, 50, 16, loss, &Settings::adam().with_steps(400), &mut ()).unwrap();
        // Once to train and once to evaluate in each epoch, and once for the start.
        assert!(visits[16..].iter().all(|&count| count == 2 * report.steps() + 1));
        to_matrix(layer.valid().matrix())
    };
    assert!((run() - &h).norm_l2() < 1e-6);
    assert_eq!(run(), run());
}

#[test]
fn what_cannot_train_is_an_error() {
    let loss = distance(&symparam::j(2));
    assert!(
        train(identity(2), &loss, &Settings::lbfgs(), &mut ())
            .unwrap_err()
            .to_string()
            .contains("adam")
    );
    assert!(
        train(identity(2).valid(), &loss, &Settings::adam(), &mut ())
            .unwrap_err()
            .to_string()
            .contains("autodiff")
    );
    assert!(
        train_batches(identity(2), 5, 0, |module, _| loss(module), &Settings::adam(), &mut ())
            .is_err()
    );
}

#[test]
fn a_spike_of_the_gradient_is_no_convergence() {
    let device = Device::flex().autodiff();
    for (dtype, init, turns) in
        [(FloatDType::F32, Init::Identity, 100), (FloatDType::F64, Init::Random, 40)]
    {
        let rotation = to_tensor(problems::beam_splitter(0.3).as_ref(), &device).cast(dtype);
        let rollout = |layer: &SymplecticLinear| {
            let (h, mut x, mut y) = (layer.matrix(), rotation.clone(), rotation.clone());
            let errors = (0..turns).map(|_| {
                (x, y) = (x.clone().matmul(h.clone()), y.clone().matmul(rotation.clone()));
                (x.clone() - y.clone()).square().sum()
            });
            errors.reduce(|sum, error| sum + error).unwrap()
        };
        for seed in 0..4 {
            let layer = SymplecticLinearConfig::new(2)
                .with_shears(6)
                .with_init(init)
                .with_dtype(dtype)
                .with_seed(seed)
                .init(&device);
            let (_, report) =
                train(layer, rollout, &Settings::adam().with_steps(100), &mut ()).unwrap();
            assert!(
                report.stop() != Stop::Converged || report.loss() < 1e-3,
                "{:e}",
                report.loss()
            );
        }
    }
}

#[test]
fn the_best_module_keeps_its_own_running_state() {
    let device = Device::flex().autodiff();
    let x = to_tensor(Random::new(0).gaussian(8, 2).as_ref(), &device).cast(FloatDType::F32);
    let mut calls = 0;
    let loss = |norm: &BatchNorm| {
        calls += 1;
        (norm.forward(x.clone() * if calls < 5 { 1.0 } else { f32::INFINITY }) - 1.0)
            .square()
            .mean()
    };
    let (best, report) =
        train(BatchNormConfig::new(2).init(&device), loss, &Settings::adam(), &mut ()).unwrap();
    assert_eq!(report.stop(), Stop::Diverged);
    assert!(to_matrix(best.valid().forward(x.clone().inner())).is_all_finite());
    assert!(best.forward(x).is_tracked());
}

#[test]
fn tied_weights_train_as_one() {
    let loss = distance(&problems::beam_splitter(0.7));
    let settings = Settings::sgd().with_clip(0.5).with_steps(20).with_restarts(1);
    let (_, alone) = train(identity(2), |module| loss(module) * 2.0, &settings, &mut ()).unwrap();
    let (tied, report) =
        train(vec![identity(2); 2], |both| loss(&both[0]) + loss(&both[1]), &settings, &mut ())
            .unwrap();
    for (a, b) in report.history()[..=20].iter().zip(alone.history()) {
        assert!(
            (a.loss / b.loss - 1.0).abs() < 1e-12
                && (a.gradient_norm / b.gradient_norm - 1.0).abs() < 1e-12
        );
    }
    assert_eq!(tied[0].to_params().unwrap().values(), tied[1].to_params().unwrap().values());
}

type Mixed = (Linear, BatchNorm, SymplecticLinear);

/// Its first layer differs at each call.
fn mixed(width: usize) -> Mixed {
    let device = &Device::flex().autodiff();
    (
        LinearConfig::new(width, 4).init(device),
        BatchNormConfig::new(4).init(device),
        SymplecticLinearConfig::new(2).init(device),
    )
}

fn mixed_output((linear, norm, flow): &Mixed, batch: &[usize]) -> Tensor<2> {
    let x = Random::new(0).gaussian(20, 3);
    let x = to_tensor(
        faer::Mat::from_fn(batch.len(), 3, |i, j| x[(batch[i], j)]).as_ref(),
        &flow.devices()[0],
    );
    flow.forward(norm.forward(linear.forward(x.cast(FloatDType::F32))))
}

fn mixed_loss(module: &Mixed, batch: &[usize]) -> Tensor<1> {
    (mixed_output(module, batch) - 1.0).square().mean()
}

#[test]
fn a_users_module_resumes_bit_for_bit() {
    for batch_size in [20, 8] {
        let (folder, start) = (tempfile::tempdir().unwrap(), mixed(3).valid().train());
        let settings = Settings::adam().with_steps(7).with_restarts(1);
        let (whole, report) =
            train_batches(start.clone(), 20, batch_size, mixed_loss, &settings, &mut ()).unwrap();
        let checkpoints =
            Checkpoints::new(folder.path().join("state"), Existing::Resume).with_seconds(0.0);
        let mut impatient = |progress: &Progress| {
            if progress.step.is_multiple_of(3) {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        };
        let mut go = |module| {
            checkpoints
                .train_batches(module, 20, batch_size, mixed_loss, &settings, &mut impatient)
                .unwrap()
        };
        let mut broken = go(start);
        assert_eq!(broken.1.stop(), Stop::Interrupted);
        while broken.1.stop() == Stop::Interrupted {
            broken = go(mixed(3));
        }
        assert_eq!(broken.1.history(), report.history());
        let [whole, broken] =
            [whole, broken.0].map(|module| to_matrix(mixed_output(&module.valid(), &[0, 1, 2])));
        assert_eq!(whole, broken);
    }
}

#[test]
fn a_checkpoint_of_other_training_is_refused_and_kept() {
    let (folder, settings) = (tempfile::tempdir().unwrap(), Settings::adam().with_steps(2));
    let file = folder.path().join("state");
    let go = |existing, module, batch_size, settings: &Settings| {
        Checkpoints::new(&file, existing).train_batches(
            module,
            20,
            batch_size,
            mixed_loss,
            settings,
            &mut (),
        )
    };
    go(Existing::Refuse, mixed(3), 8, &settings).unwrap();
    let stored = std::fs::read(&file).unwrap();
    for (existing, width, batch_size, settings, cause) in [
        (Existing::Refuse, 3, 8, settings.clone(), "there already"),
        (Existing::Resume, 5, 8, settings.clone(), "weights was"),
        (Existing::Resume, 3, 9, settings.clone(), "batch_size was"),
        (Existing::Resume, 3, 8, settings.clone().with_clip(1.0), "clip was not set"),
        (Existing::Resume, 3, 8, settings.clone().with_seed(1), "seed was"),
    ] {
        let message = go(existing, mixed(width), batch_size, &settings).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
    assert_eq!(std::fs::read(&file).unwrap(), stored);
}
