//! The solver at every scale and shape, counted in evaluations.

use std::sync::Arc;

use faer::{Mat, MatMut, MatRef, Scale};
use symparam::{Random, defect, inverse, j};
use symparam_objectives::{
    Closure, Nearest, Objective, Operator, Psd, Regression, Trace, problems,
};
use symparam_trainer::{Optimizer, Settings, Solution, Start, Stop};

use crate::{map, solve};

/// A loss that tells the solver nothing but its value and its gradient.
struct Blind<F>(usize, F);

impl<F: Fn(MatRef<'_, f64>) -> (f64, Mat<f64>)> Objective for Blind<F> {
    fn d(&self) -> usize {
        self.0
    }

    fn evaluate(&self, h: MatRef<'_, f64>, mut gradient: MatMut<'_, f64>) -> f64 {
        let (value, found) = (self.1)(h);
        gradient.copy_from(found);
        value
    }
}

fn blind(objective: impl Objective) -> impl Objective {
    Blind(objective.d(), move |h: MatRef<'_, f64>| {
        let mut gradient = Mat::zeros(h.nrows(), h.ncols());
        (objective.evaluate(h, gradient.as_mut()), gradient)
    })
}

#[track_caller]
fn converges(objective: &dyn Objective, start: Start, seed: u64, most: usize) -> Solution {
    let found = solve(objective, &Settings::default().with_seed(seed), start);
    let (stop, count) = (found.report().stop(), found.report().evaluations());
    assert!(stop == Stop::Converged && count <= most, "seed {seed}: {stop} after {count}");
    let x = found.columns();
    let error = x.transpose() * j(x.nrows() / 2) * x - j(x.ncols() / 2);
    assert!(error.norm_max() <= 1e-12 * x.squared_norm_l2());
    found
}

#[track_caller]
fn assert_close(found: f64, wanted: f64, share: f64) {
    assert!((found / wanted - 1.0).abs() <= share, "{found:e} for {wanted:e}");
}

/// A real map, and 200 particles through it in SI units, with 1% noise.
fn tracked(seed: u64) -> (Mat<f64>, Regression) {
    let (h, mut random) =
        (map(["sps", "esrf", "hmba_radiation"][seed as usize % 3]), Random::new(seed));
    let x = Mat::from_fn(6, 200, |i, _| [1e-3, 1e-4, 1e-2, 1e-5, 1e-5, 1e-3][i] * random.normal());
    let exact = &h * &x;
    let y = Mat::from_fn(6, 200, |i, j| exact[(i, j)] * (1.0 + 0.01 * random.normal()));
    (h, Regression::new(x.as_ref(), y.as_ref()).unwrap())
}

#[test]
fn regression_takes_40_evaluations_in_any_units() {
    for seed in 0..24 {
        let (h, objective) = tracked(seed);
        let least = converges(&objective, Start::Auto, seed, 40).report().loss();
        assert!(least <= objective.value(h.as_ref()));
        assert_close(converges(&objective, Start::Identity, seed, 40).report().loss(), least, 1e-9);
        assert_close(
            converges(&blind(objective), Start::Identity, seed, 40).report().loss(),
            least,
            1e-9,
        );
    }
    for seed in 0..6 {
        let mut random = Random::new(seed);
        let h = random.symplectic(20, 1.0);
        let x = random.orthogonal(40)
            * Mat::from_fn(40, 200, |i, _| 1e-3_f64.powf(i as f64 / 39.0) * random.normal());
        let y = &h * &x + random.gaussian(40, 200) * Scale(1e-4);
        let objective = Regression::new(x.as_ref(), y.as_ref()).unwrap();
        assert!(
            converges(&objective, Start::Identity, seed, 40).report().loss()
                < objective.value(h.as_ref())
        );
    }
}

#[test]
fn a_regression_whose_noise_swamps_its_small_coordinates_takes_60_evaluations() {
    for seed in 0..24 {
        let (h, mut random) =
            (map(["esrf", "hmba_radiation"][seed as usize % 2]), Random::new(seed));
        let x =
            Mat::from_fn(6, 100, |i, _| [1e-3, 1e-6, 1e-3, 1e-5, 1e-7, 1e-2][i] * random.normal());
        let exact = &h * &x;
        let y = Mat::from_fn(6, 100, |i, j| exact[(i, j)] * (1.0 + 0.1 * random.normal()));
        let objective = Regression::new(x.as_ref(), y.as_ref()).unwrap();
        for start in [Start::Auto, Start::Identity] {
            assert!(
                converges(&objective, start, seed, 60).report().loss()
                    <= objective.value(h.as_ref())
            );
        }
    }
}

#[test]
fn a_minimum_near_the_set_is_reached_in_one_leap() {
    for (seed, (d, k)) in (0..24).zip([(1, 1), (3, 3), (12, 12), (12, 2)].into_iter().cycle()) {
        let target = symparam::columns::take(Random::new(seed).symplectic(d, 2.0).as_ref(), k);
        let objective = Nearest::new(target.as_ref()).unwrap();
        let found = converges(&objective, Start::Identity, seed, 3);
        assert!((found.columns() - &target).norm_l2() < 1e-12 * target.norm_l2());
        if k == d {
            let found = converges(&blind(objective), Start::Identity, seed, 12);
            assert!((found.matrix() - &target).norm_l2() < 1e-12 * target.norm_l2());
        }
    }
}

#[test]
fn a_noisy_map_is_fitted_in_any_units() {
    for seed in 0..24 {
        let mut random = Random::new(seed);
        let s: Vec<f64> = (0..3).map(|_| 10_f64.powf(6.0 * random.uniform() - 3.0)).collect();
        let unit = |i: usize| s[i % 3].powi(if i < 3 { 1 } else { -1 });
        let rescaled = |a: &Mat<f64>| Mat::from_fn(6, 6, |i, j| a[(i, j)] * unit(i) / unit(j));
        let h = random.symplectic(3, 1.0);
        let objective =
            Nearest::new(rescaled(&(&h + random.gaussian(6, 6) * Scale(1e-4))).as_ref()).unwrap();
        let found = converges(&objective, Start::Auto, seed, 60);
        assert!(found.report().loss() < objective.value(rescaled(&h).as_ref()));
        assert!(defect(found.matrix()).unwrap() < 1e-11);
    }
}

#[test]
fn stiff_closures_take_40_evaluations() {
    let saw = Trace::new(problems::wire_saw(30, 0.01).as_ref(), 30).unwrap();
    let least = 2.0
        * saw.symplectic_eigenvalues(Mat::identity(60, 60).as_ref()).unwrap().iter().sum::<f64>();
    // The Gaussian energy of a φ⁴ chain with the spacing 0.1.
    let m = Mat::from_fn(60, 60, |i, j| match (i.max(j) < 30, i.abs_diff(j)) {
        (true, 0) => 201.0,
        (true, 1 | 29) => -100.0,
        (_, apart) => f64::from(apart == 0),
    });
    let (m, positions) = (Closure::constant(m.as_ref()), 0..30);
    let chain = Closure::new(30, |h| {
        let variances = h.clone().slice([positions.clone()]).square().sum_dim(1);
        (m.clone().matmul(h.clone()) * h).sum() * 0.25 + variances.square().sum() * 0.75
    });
    let saw = blind(saw);
    for seed in 0..4 {
        assert_close(converges(&saw, Start::Identity, seed, 40).report().loss(), least, 1e-12);
        assert!(converges(&chain, Start::Identity, seed, 40).report().gradient_norm() < 1e-4);
    }
}

#[test]
fn five_turns_and_error_bars_as_closures() {
    // A map of several turns has other minima, with aliased tunes.
    let mut others = 0;
    for seed in 0..24 {
        let mut random = Random::new(seed);
        let (q, angles) =
            (random.symplectic(3, 0.5), [0; 3].map(|_| 0.05 + 0.25 * random.uniform()));
        let turn = Mat::from_fn(6, 6, |a, b| {
            f64::from(a == b) * angles[a % 3].cos() + j(3)[(a, b)] * angles[a % 3].sin()
        });
        let truth = &q * turn * inverse(q.as_ref()).unwrap();
        let x =
            Mat::from_fn(6, 20, |i, _| [1e-3, 1e-4, 1e-2, 1e-4, 1e-4, 1e-3][i] * random.normal());
        let orbit: Vec<_> = std::iter::successors(Some(x), |x| Some(&truth * x))
            .take(6)
            .map(|x| Closure::constant(x.as_ref()))
            .collect();
        let turns = Closure::new(3, |h| {
            let images = std::iter::successors(Some(orbit[0].clone()), |x| {
                Some(h.clone().matmul(x.clone()))
            });
            orbit
                .iter()
                .zip(images)
                .map(|(y, image)| (image - y.clone()).square().sum())
                .reduce(|a, b| a + b)
                .unwrap()
        });
        let error = (converges(&turns, Start::Identity, seed, 150).matrix() - &truth).norm_l2();
        others += usize::from(error > 1e-8);

        let h = map(["sps", "esrf"][seed as usize % 2]);
        let sigma = Mat::from_fn(6, 6, |i, j| 0.01 * h[(i, j)].abs() + 1e-4);
        let measured = Mat::from_fn(6, 6, |i, j| h[(i, j)] + sigma[(i, j)] * random.normal());
        let bars = Nearest::new(measured.as_ref()).unwrap().with_sigma(sigma.as_ref()).unwrap();
        let least = converges(&bars, Start::Auto, seed, 150).report().loss();
        assert!(least < bars.value(h.as_ref()));
        assert_close(
            converges(&blind(bars), Start::Identity, seed, 400).report().loss(),
            least,
            1e-8,
        );
    }
    assert!(others <= 3);
}

#[test]
fn newton_steps_match_a_covariance_matrix_where_lbfgs_crawls() {
    for seed in 0..3 {
        let mut random = Random::new(seed);
        let v = problems::known_spectrum(&[1.0, 1.5, 2.0, 2.5, 3.0], &mut random);
        let h = random.symplectic(5, 1.5);
        let w = &h * &v * h.transpose();
        let objective = Blind(5, |h: MatRef<'_, f64>| {
            let error = h * &v * h.transpose() - &w;
            (error.squared_norm_l2(), error * h * &v * Scale(4.0))
        });
        assert!(converges(&objective, Start::Identity, seed, 4000).report().loss() <= 1e-18);
        let forced = |kind| {
            solve(
                &objective,
                &Settings::default().with_optimizer(kind).with_steps(300),
                Start::Identity,
            )
        };
        assert!(
            forced(Optimizer::Newton).report().loss() <= 1e-18
                && forced(Optimizer::Lbfgs).report().loss() > 1e-12
        );
    }
}

#[test]
fn a_linear_loss_a_singular_hessian_and_a_loss_of_the_group_alone() {
    for seed in 0..8 {
        let mut random = Random::new(seed);
        let (h, m) =
            (random.symplectic(3, 1.0), problems::known_spectrum(&[1.0, 2.0, 3.0], &mut random));
        // On the positive set, the trace of M·H is least at twice the sum of M's eigenvalues.
        let linear =
            Blind(3, |h: MatRef<'_, f64>| ((&m * h).diagonal().column_vector().sum(), m.clone()));
        let found =
            solve(&linear, &Settings::default().with_set(symparam::Set::Positive), Start::Identity);
        assert!(
            found.report().stop() == Stop::Converged
                && (found.report().loss() - 12.0).abs() < 1e-10
        );

        let one_pair = blind(Trace::new(m.as_ref(), 1).unwrap());
        assert_close(converges(&one_pair, Start::Identity, seed, 150).report().loss(), 2.0, 1e-12);

        let strict = Blind(3, |x: MatRef<'_, f64>| match defect(x) {
            Ok(found) if found < 1e-12 => ((x - &h).squared_norm_l2(), (x - &h) * Scale(2.0)),
            _ => (f64::NAN, Mat::full(6, 6, f64::NAN)),
        });
        assert!(converges(&strict, Start::Identity, seed, 40).report().loss() < 1e-24);
    }
}

#[test]
fn a_few_columns_of_a_large_matrix() {
    let spectrum: Vec<f64> = (1..=100).map(f64::from).collect();
    for seed in 0..4 {
        let mut random = Random::new(seed);
        let objective =
            Trace::new(problems::known_spectrum(&spectrum, &mut random).as_ref(), 5).unwrap();
        let found = converges(&objective, Start::Identity, seed, 40);
        assert_close(found.report().loss(), 30.0, 1e-12);
        assert_eq!(objective.value(found.matrix()), found.report().loss());
        assert!((found.params().unwrap().matrix() - found.matrix()).norm_l2() < 1e-10);

        let (x, noise) = (found.columns(), random.gaussian(200, 10) * Scale(1e-2));
        let target = x + &noise;
        let least = converges(&Nearest::new(target.as_ref()).unwrap(), Start::Auto, seed, 40)
            .report()
            .loss();
        let target = Closure::constant(target.as_ref());
        let own = Closure::of_columns(100, 5, |x| (x - target.clone()).square().sum());
        assert_close(converges(&own, Start::Random, seed, 60).report().loss(), least, 1e-10);
        assert!(least < noise.squared_norm_l2());
    }
}

#[test]
fn a_stiff_closure_of_a_few_columns_learns_its_dense_metric() {
    let m = Mat::from_fn(60, 60, |i, j| match (i.max(j) < 30, i.abs_diff(j)) {
        (true, 0) => 20_001.0,
        (true, 1) => -10_000.0,
        (_, apart) => f64::from(apart == 0),
    });
    let frequency = |k: i32| {
        (1.0 + (200.0 * (f64::from(k) * std::f64::consts::PI / 62.0).sin()).powi(2)).sqrt()
    };
    let (least, m) = (2.0 * (1..=3).map(frequency).sum::<f64>(), Closure::constant(m.as_ref()));
    let energy = Closure::of_columns(30, 3, |x| (m.clone().matmul(x.clone()) * x).sum());
    for seed in 0..6 {
        assert_close(converges(&energy, Start::Identity, seed, 150).report().loss(), least, 1e-11);
    }
}

#[test]
fn a_sparse_lattice_and_an_operator_give_their_spectrum() {
    #[derive(Debug)]
    struct Entries(usize, Vec<(usize, usize, f64)>);
    impl Operator for Entries {
        fn size(&self) -> usize {
            self.0
        }
        fn apply(&self, x: MatRef<'_, f64>) -> Mat<f64> {
            let mut out = Mat::zeros(x.nrows(), x.ncols());
            for column in 0..x.ncols() {
                self.1.iter().for_each(|&(i, j, value)| out[(i, column)] += value * x[(j, column)]);
            }
            out
        }
    }
    // A square lattice has equal eigenvalues, and k = 5 parts two of them.
    for (rows, columns, k) in [(40, 40, 5), (40, 40, 3), (15, 22, 5), (1, 500, 1), (3, 3, 4)] {
        let (n, entries) = (2 * rows * columns, problems::lattice(rows, columns, 0.0));
        let mut objectives = vec![Trace::sparse(n, &entries, k).unwrap()];
        objectives.extend(
            (n < 700).then(|| Trace::of_operator(Arc::new(Entries(n, entries)), k).unwrap()),
        );
        for objective in objectives {
            let found = solve(&objective, &Settings::default(), Start::Auto);
            assert_eq!(found.report().stop(), Stop::Converged);
            let values = objective.symplectic_eigenvalues(found.columns()).unwrap();
            values
                .iter()
                .zip(problems::lattice_spectrum(rows, columns, 0.0))
                .for_each(|(&a, b)| assert_close(a, b, 1e-10));
        }
    }
}

#[test]
fn model_reduction_reaches_the_least_loss_of_the_kink() {
    let objective = Psd::new(problems::kink(100, 400).as_ref(), 10).unwrap();
    for seed in 0..3 {
        let found = solve(
            &objective,
            &Settings::default().with_seed(seed).with_target_loss(0.1435),
            Start::Auto,
        );
        let report = found.report();
        assert!(
            report.history()[0].loss < 3.6
                && report.loss() <= 0.1435
                && report.evaluations() <= 200
        );
    }
}

#[test]
fn brockett_over_all_pairs_starts_at_its_answer() {
    let wanted: Vec<f64> = (1..=40).map(f64::from).collect();
    let weights: Vec<f64> = wanted.iter().rev().copied().collect();
    for seed in 0..3 {
        let m = problems::known_spectrum(&wanted, &mut Random::new(seed));
        let objective = Trace::brockett(m.as_ref(), &weights).unwrap();
        let least = 2.0 * wanted.iter().zip(&weights).map(|(a, b)| a * b).sum::<f64>();
        assert_close(converges(&objective, Start::Auto, seed, 10).report().loss(), least, 1e-12);
    }
}
