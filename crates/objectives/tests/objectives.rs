//! Each hand-written gradient against autodiff of the plain formula, and against differences.

use burn::tensor::Tensor;
use faer::{Mat, MatMut, MatRef, Scale};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use symparam::{Random, defect, j};
use symparam_objectives::{
    Closure, Error, Mean, Nearest, Objective, Psd, Regression, Trace, gradient_error, problems,
};

fn constant(a: &Mat<f64>) -> Tensor<2> {
    Closure::constant(a.as_ref())
}

fn pairs(h: Tensor<2>, k: usize) -> Tensor<2> {
    let d = h.dims()[0] / 2;
    Tensor::cat(vec![h.clone().narrow(1, 0, k), h.narrow(1, d, k)], 1)
}

#[track_caller]
fn agrees(
    objective: &dyn Objective,
    formula: impl Fn(Tensor<2>) -> Tensor<1>,
    random: &mut Random,
) {
    let (d, n) = (objective.d(), 2 * objective.d());
    let h = random.gaussian(n, n);
    let mut expected = Mat::zeros(n, n);
    let value = Closure::new(d, formula).evaluate(h.as_ref(), expected.as_mut());
    let by_rows = h.transpose().to_owned();
    for (h, transposed) in [(h.as_ref(), false), (by_rows.transpose(), true), (h.as_ref(), true)] {
        let mut buffer = Mat::full(n, n, f64::NAN);
        let mut gradient =
            if transposed { buffer.as_mut().transpose_mut() } else { buffer.as_mut() };
        assert!((objective.evaluate(h, gradient.as_mut()) - value).abs() <= 1e-12 * value.abs());
        assert!((gradient.as_ref() - &expected).norm_l2() <= 1e-12 * expected.norm_l2());
    }
    assert!(gradient_error(objective, h.as_ref(), 0) < 1e-7);
    if let Some(start) = objective.start() {
        assert!(defect(start.as_ref()).unwrap() < 1e-12);
        assert!(objective.value(start.as_ref()) >= objective.lower_bound().unwrap());
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 16, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn gradients_match_autodiff(d in 1usize..7, k in 1usize..7, count in 1usize..20, seed: u64) {
        let (n, k, random) = (2 * d, k.min(d), &mut Random::new(seed));
        let samples: Vec<Mat<f64>> = (0..3).map(|_| random.gaussian(n, n)).collect();
        let distance = |h: Tensor<2>, a: &Mat<f64>| (h - constant(a)).square().sum();
        agrees(&Nearest::new(samples[0].as_ref()).unwrap(), |h| distance(h, &samples[0]), random);
        let mean = |h: Tensor<2>| samples.iter().map(|a| distance(h.clone(), a)).reduce(|a, b| a + b).unwrap() * (1.0 / 3.0);
        agrees(&Mean::new(&samples).unwrap(), mean, random);

        let m = problems::known_spectrum(&vec![2.0; d], random);
        let weights: Vec<f64> = (0..k).map(|_| 0.5 + random.uniform()).collect();
        let terms = |h: Tensor<2>| constant(&m).matmul(pairs(h.clone(), k)) * pairs(h, k);
        agrees(&Trace::new(m.as_ref(), k).unwrap(), |h| terms(h).sum(), random);
        let row = Mat::from_fn(1, 2 * k, |_, j| weights[j % k]);
        agrees(&Trace::brockett(m.as_ref(), &weights).unwrap(), |h| (terms(h) * constant(&row)).sum(), random);

        let (s, y) = (random.gaussian(n, count), random.gaussian(n, count));
        let projected = |h: Tensor<2>| {
            let x = pairs(h, k);
            let inverse = constant(&j(k)).transpose().matmul(x.clone().transpose()).matmul(constant(&j(d)));
            distance(x.matmul(inverse).matmul(constant(&s)), &s)
        };
        agrees(&Psd::new(s.as_ref(), k).unwrap(), projected, random);
        agrees(&Regression::new(s.as_ref(), y.as_ref()).unwrap(), |h| distance(h.matmul(constant(&s)), &y), random);
    }
}

#[test]
fn the_check_catches_a_wrong_gradient() {
    struct Transposed(Nearest);
    impl Objective for Transposed {
        fn d(&self) -> usize {
            self.0.d()
        }
        fn evaluate(&self, h: MatRef<'_, f64>, gradient: MatMut<'_, f64>) -> f64 {
            self.0.evaluate(h, gradient.transpose_mut())
        }
    }
    let wrong = Transposed(Nearest::new(j(2).as_ref()).unwrap());
    assert!(gradient_error(&wrong, Mat::identity(4, 4).as_ref(), 0) > 0.1);
}

#[test]
fn a_constant_closure_has_no_gradient() {
    let loss = Closure::new(1, |_| constant(&j(1)).square().sum());
    let mut gradient = Mat::ones(2, 2);
    assert_eq!(loss.evaluate(j(1).as_ref(), gradient.as_mut()), 2.0);
    assert_eq!(gradient.norm_l2(), 0.0);
}

#[test]
fn the_problems_have_their_published_answers() {
    for h in [problems::sum_gate(), problems::squeezer(&[2.0, 3.0]), problems::beam_splitter(0.7)] {
        assert!(defect(h.as_ref()).unwrap() < 1e-15);
    }
    let spectrum = |m: Mat<f64>| {
        let n = m.nrows();
        Trace::new(m.as_ref(), n / 2)
            .unwrap()
            .symplectic_eigenvalues(Mat::identity(n, n).as_ref())
            .unwrap()
    };
    let close = |found: Vec<f64>, wanted: &[f64]| {
        found.iter().zip(wanted).all(|(a, b)| (a - b).abs() < 1e-8)
    };
    assert!(close(spectrum(problems::wire_saw(10, 0.01)), &[3.14127862, 6.28255842, 9.42383937]));
    assert!(close(
        spectrum(problems::known_spectrum(&[3.0, 1.0, 1.0], &mut Random::new(0))),
        &[1.0, 1.0, 3.0]
    ));
    let states = problems::pendulum_trajectory([1.0, 0.0], 0.1, 141);
    assert!(states.iter().all(|&x| (problems::pendulum_energy(x) + 1.0_f64.cos()).abs() < 1e-12));
    // The period at amplitude 1 is 4K(sin ½) = 6.69997566.
    assert!((states[67][0] - 1.0).abs() < 1e-9);
}

#[test]
fn bad_data_is_refused_with_the_reason() {
    let identity = Mat::<f64>::identity(4, 4);
    let reason = |error: Option<Error>| error.unwrap().to_string();
    assert!(reason(Trace::new(identity.as_ref(), 3).err()).contains("k is 3"));
    assert!(reason(Trace::new((&identity + j(2)).as_ref(), 1).err()).contains("not symmetric"));
    assert!(reason(Trace::new((-&identity).as_ref(), 1).err()).contains("positive definite"));
    assert!(
        reason(Trace::brockett(identity.as_ref(), &[1.0, -1.0]).err()).contains("weight is -1")
    );
    assert!(
        reason(Nearest::new((&identity * Scale(1e200)).as_ref()).err()).contains("row 1, column 1")
    );
    assert!(reason(Mean::new(&[identity.clone(), j(1)]).err()).contains("matrix 2 is 2×2"));
    assert!(reason(Mean::new(&[]).err()).contains("at least one"));
    assert!(reason(Psd::new(identity.subrows(0, 3), 1).err()).contains("even number of rows"));
    assert!(
        reason(Regression::new(identity.as_ref(), identity.subcols(0, 3)).err()).contains("4×3")
    );
}
