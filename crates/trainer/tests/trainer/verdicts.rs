//! `converged` is never false, and any other end names its cause.

use std::cell::RefCell;

use burn::prelude::*;
use burn::tensor::FloatDType;
use faer::{Mat, MatMut, MatRef, Scale};
use symparam::linalg::inner;
use symparam::nn::{Symplectic, SymplecticConfig, to_tensor};
use symparam::{Random, j};
use symparam_objectives::{Objective, problems};
use symparam_trainer::{Chart, Settings, Solution, Start, Stop, check_gradient, train};

use crate::solve;

/// A loss with its gradient.
type Valued<'a> = &'a dyn Fn(&Mat<f64>) -> (f64, Mat<f64>);

type Function = Box<dyn Fn(&Mat<f64>) -> (f64, Mat<f64>)>;

struct Loss(usize, Function);

impl Objective for Loss {
    fn d(&self) -> usize {
        self.0
    }

    fn evaluate(&self, h: MatRef<'_, f64>, mut gradient: MatMut<'_, f64>) -> f64 {
        let (value, found) = (self.1)(&h.to_owned());
        gradient.copy_from(found);
        value
    }
}

fn loss(d: usize, function: impl Fn(&Mat<f64>) -> (f64, Mat<f64>) + 'static) -> Loss {
    Loss(d, Box::new(function))
}

fn bowl(target: &Mat<f64>) -> impl Fn(&Mat<f64>) -> (f64, Mat<f64>) + Clone + use<> {
    let target = target.clone();
    move |x| ((x - &target).squared_norm_l2(), (x - &target) * Scale(2.0))
}

/// Σ φ(⟨Aᵢ, X⟩ − bᵢ) over random linear forms, with `phi` giving φ and φ′.
fn ridge_sum(
    d: usize,
    count: usize,
    offset: f64,
    random: &mut Random,
    phi: fn(f64) -> (f64, f64),
) -> impl Fn(&Mat<f64>) -> (f64, Mat<f64>) + Clone + use<> {
    let centre = random.symplectic(d, 0.7);
    let forms: Vec<(Mat<f64>, f64)> = (0..count)
        .map(|_| {
            let a = random.gaussian(2 * d, 2 * d) * Scale(0.5 / d as f64);
            let b = inner(&a, &centre) + offset * random.normal();
            (a, b)
        })
        .collect();
    move |x| {
        let mut sum = (0.0, Mat::zeros(2 * d, 2 * d));
        for (a, b) in &forms {
            let (value, slope) = phi(inner(a, x) - b);
            sum.0 += value;
            sum.1 += a * Scale(slope);
        }
        sum
    }
}

fn noisy(
    function: impl Fn(&Mat<f64>) -> (f64, Mat<f64>) + 'static,
    d: usize,
    sigma: f64,
    seed: u64,
) -> Loss {
    let random = RefCell::new(Random::new(seed));
    loss(d, move |x| {
        let ((value, gradient), mut random) = (function(x), random.borrow_mut());
        (value + sigma * random.normal(), gradient + random.gaussian(2 * d, 2 * d) * Scale(sigma))
    })
}

/// What a random search, which shares nothing with the solver, still gains near x. It follows the
/// gradient too, and both move by Cayley maps.
fn gain_nearby(function: Valued<'_>, x: MatRef<'_, f64>) -> f64 {
    let (n, mut random) = (x.nrows(), Random::new(7));
    let (first, mut x) = (function(&x.to_owned()).0, x.to_owned());
    let (mut least, mut length) = (first, 1e-3);
    for trial in 0..1500 {
        let half = match trial % 3 {
            0 => j(n / 2) * x.transpose() * function(&x).1,
            _ => random.gaussian(n, n),
        };
        let s = &half + half.transpose();
        let a = j(n / 2) * &s * Scale(0.5 * length / s.norm_l2());
        let identity = Mat::<f64>::identity(n, n);
        let moved = symparam::linalg::solve((&identity - &a).as_ref(), (&identity + &a).as_ref());
        let Some(moved) = moved.map(|turn| &x * turn) else { continue };
        match function(&moved).0 {
            value if value < least => (x, least, length) = (moved, value, (2.0 * length).min(0.01)),
            _ => length = if length < 1e-9 { 1e-2 } else { 0.8 * length },
        }
    }
    first - least
}

#[test]
fn no_independent_search_gains_on_a_converged_run() {
    let mut converged = [0; 6];
    for seed in 0..30 {
        let (d, mut random) = (1 + seed as usize % 3, Random::new(seed));
        let full = 6 * d * d;
        let smooth = ridge_sum(d, full, 0.3, &mut random, |r| {
            (r.cosh().ln() + 0.1 * r.powi(4), r.tanh() + 0.4 * r.powi(3))
        });
        let flat = ridge_sum(d, d + 1, 0.0, &mut random, |r| {
            (1.0 - (-r * r).exp(), 2.0 * r * (-r * r).exp())
        });
        let quartic = ridge_sum(d, full, 0.0, &mut random, |r| (r.powi(4), 4.0 * r.powi(3)));
        let kinked = ridge_sum(d, full, 0.1, &mut random, |r| (r.abs(), r.signum()));
        let start =
            if seed % 2 == 0 { Mat::identity(2 * d, 2 * d) } else { random.symplectic(d, 0.5) };
        let (inner_loss, side) = (smooth.clone(), random.gaussian(2 * d, 2 * d));
        let edge = inner(&side, &start) + 0.5;
        let walled = move |x: &Mat<f64>| {
            let (value, gradient) = inner_loss(x);
            (if inner(&side, x) <= edge { value } else { f64::NAN }, gradient)
        };
        let sigma = 10_f64.powi(-4 - seed as i32 % 7);
        let cases: [(Loss, Valued<'_>, f64); 6] = [
            (loss(d, smooth.clone()), &smooth, 0.0),
            (loss(d, flat.clone()), &flat, 0.0),
            (loss(d, quartic.clone()), &quartic, 0.0),
            (loss(d, kinked.clone()), &kinked, 0.0),
            (noisy(smooth.clone(), d, sigma, seed), &smooth, 20.0 * sigma),
            (loss(d, walled.clone()), &walled, 0.0),
        ];
        for (kind, (objective, exact, noise)) in cases.into_iter().enumerate() {
            let first_order = [Settings::adam(), Settings::sgd().with_chart(Chart::FiveFactor)];
            for settings in
                [Settings::default(), first_order[seed as usize / 2 % 2].clone().with_steps(1500)]
            {
                let is_default = settings == Settings::default();
                let found =
                    solve(&objective, &settings.with_seed(seed), Start::Matrix(start.clone()));
                if found.report().stop() == Stop::Converged {
                    let gain = gain_nearby(exact, found.matrix());
                    assert!(
                        gain <= 1e-10 + noise,
                        "kind {kind}, seed {seed}, default {is_default}: {gain:e}"
                    );
                    converged[kind] += usize::from(is_default);
                } else if is_default {
                    let advice = found.report().advice().unwrap();
                    assert!(
                        kind == 5 && advice.contains("undefined"),
                        "kind {kind}, seed {seed}: {advice}"
                    );
                }
            }
        }
    }
    assert!(converged[5] >= 10, "{converged:?}");
}

#[track_caller]
fn assert_ends(found: &Solution, stop: Stop, words: &str) {
    let report = found.report();
    let advice = report.advice().unwrap_or_default();
    assert!(report.stop() == stop && advice.contains(words), "{}: {advice}", report.stop());
}

#[test]
fn a_wrong_gradient_is_named_under_every_optimizer_and_chart() {
    for seed in 0..6 {
        let right = bowl(&Random::new(seed).symplectic(2, 1.0));
        type Fault = fn(&Mat<f64>, (f64, Mat<f64>)) -> (f64, Mat<f64>);
        let faults: [Fault; 4] = [
            |x, (value, gradient)| (value + 5.0 * x.squared_norm_l2(), gradient),
            |_, (value, gradient)| (value, gradient * Scale(0.0)),
            |_, (value, gradient)| (value, gradient.transpose().to_owned()),
            |_, (value, gradient)| (value, -gradient),
        ];
        for fault in faults {
            let right = right.clone();
            let wrong = loss(2, move |x| fault(x, right(x)));
            let start = Random::new(seed + 9).symplectic(2, 0.5);
            assert!(check_gradient(&wrong, start.as_ref()).unwrap() > 0.1);
            for settings in [
                Settings::default(),
                Settings::adam(),
                Settings::lbfgs().with_chart(Chart::FiveFactor),
            ] {
                let found = solve(&wrong, &settings.with_steps(300), Start::Matrix(start.clone()));
                assert_ends(&found, Stop::Stalled, "gradient disagrees");
            }
        }
        let (right, identity) = (loss(2, right), Mat::identity(4, 4));
        assert!(check_gradient(&right, identity.as_ref()).unwrap() < 1e-8);
    }
    let at_its_minimum = loss(2, bowl(&j(2)));
    assert!(check_gradient(&at_its_minimum, j(2).as_ref()).unwrap() < 1e-8);
}

#[test]
fn an_infimum_at_infinity_is_named_and_given_to_all_its_digits() {
    for (seed, least) in (0..90).zip([0.0, 1.0, -3.0].into_iter().cycle()) {
        let u = if seed < 3 { Mat::identity(4, 1) } else { Random::new(seed).gaussian(4, 1) };
        let variance = loss(2, move |x| {
            let row = u.transpose() * x;
            (least + row.squared_norm_l2(), &u * row * Scale(2.0))
        });
        let found = solve(&variance, &Settings::default().with_seed(seed), Start::Identity);
        assert_ends(&found, Stop::Stalled, "grows");
        assert!(found.report().loss() - least < 1e-13, "{:e}", found.report().loss() - least);
    }
}

#[test]
fn a_loss_of_some_modes_leaves_the_others_alone() {
    for seed in 0..8 {
        let target = Random::new(seed).symplectic(2, 1.0);
        let place = |i: usize| i / 2 * 4 + i % 2;
        let first_two = loss(4, move |x| {
            let mut error = Mat::from_fn(8, 8, |i, j| if i % 4 < 2 { x[(i, j)] } else { 0.0 });
            (0..16)
                .for_each(|at| error[(place(at / 4), place(at % 4))] -= target[(at / 4, at % 4)]);
            let value = faer::zip!(&error).map(|faer::unzip!(e)| e.powi(4) + *e * *e).sum();
            (value, faer::zip!(&error).map(|faer::unzip!(e)| 4.0 * e.powi(3) + 2.0 * *e))
        });
        let found = solve(&first_two, &Settings::default().with_seed(seed), Start::Identity);
        assert!(found.report().stop() == Stop::Converged && found.report().loss() < 1e-20);
        let moved = found.matrix() - Mat::<f64>::identity(8, 8);
        // The loss is flat along the group of the other two modes.
        let others = Mat::from_fn(4, 4, |a, b| moved[(place(a) + 2, place(b) + 2)]);
        assert!(others.norm_l2() < 1e-4, "seed {seed}: {:e}", others.norm_l2());
    }
}

#[test]
fn a_noisy_or_single_precision_loss_converges_under_adam_too() {
    for seed in 0..6 {
        let m = problems::known_spectrum(&[1.0, 2.0], &mut Random::new(seed));
        let energy = move |x: &Mat<f64>| (inner(x, &(&m * x)), &m * x * Scale(2.0));
        let exact = energy.clone();
        let single = loss(2, move |x| {
            let (value, gradient) = exact(&Mat::from_fn(4, 4, |i, j| f64::from(x[(i, j)] as f32)));
            (f64::from(value as f32), gradient)
        });
        for objective in [noisy(energy, 2, 1e-6, seed), single] {
            for settings in [Settings::default(), Settings::adam()] {
                let found = solve(&objective, &settings.with_seed(seed), Start::Identity);
                assert_ends(&found, Stop::Converged, "");
                assert!((found.report().loss() - 6.0).abs() < 1e-4);
            }
        }
    }
}

#[test]
fn a_module_gets_the_same_verdicts() {
    let device = Device::flex().autodiff();
    let target = to_tensor(problems::beam_splitter(0.7).as_ref(), &device);
    let module = || SymplecticConfig::new(2).with_dtype(FloatDType::F64).init(&device);
    let distance = |module: &Symplectic| (module.forward() - target.clone()).square().sum();
    let settings = Settings::adam().with_steps(1500);

    let partly_detached = |module: &Symplectic| distance(module) + module.forward().detach().sum();
    let (_, report) = train(module(), partly_detached, &settings, &mut ()).unwrap();
    assert!(report.advice().unwrap().contains("gradient disagrees"), "{:?}", report.advice());

    let mut random = Random::new(0);
    let with_noise = |module: &Symplectic| distance(module) + 1e-6 * random.normal();
    assert_eq!(train(module(), with_noise, &settings, &mut ()).unwrap().1.stop(), Stop::Converged);
}
