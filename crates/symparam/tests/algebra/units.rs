//! No verdict and no factorization depends on the canonical units.

use proptest::prelude::*;
use symparam::faer::{Mat, Scale, mat};
use symparam::field::Real;
use symparam::{Check, FactorKind, Factorizer, Ldu, Order, Params, Random, Set, defect};

use crate::dense::{self, block_diagonal, error, product, seeded};

pub fn map(text: &str) -> Mat<f64> {
    let values: Vec<f64> = text.split_whitespace().map(|word| word.parse().unwrap()).collect();
    let n = values.len().isqrt();
    Order::Xpxp.to_xxpp(Mat::from_fn(n, n, |i, j| values[n * i + j]).as_ref())
}

pub fn rings() -> [Mat<f64>; 5] {
    [
        include_str!("../../../../data/sps.txt"),
        include_str!("../../../../data/esrf.txt"),
        include_str!("../../../../data/esrf_transverse.txt"),
        include_str!("../../../../data/esrf_radiation.txt"),
        include_str!("../../../../data/hmba_radiation.txt"),
    ]
    .map(map)
}

/// The diagonal of D = diag(s, 1/s), with each s between 1e-8 and 1e8.
pub fn units(d: usize, random: &mut Random) -> Vec<f64> {
    let s: Vec<f64> = (0..d).map(|_| 10_f64.powf(16.0 * random.uniform() - 8.0)).collect();
    s.iter().copied().chain(s.iter().map(|s| s.recip())).collect()
}

/// D·H·D⁻¹ to the power `way`.
pub fn rescaled(h: &Mat<f64>, units: &[f64], way: i32) -> Mat<f64> {
    Mat::from_fn(h.nrows(), h.ncols(), |i, j| h[(i, j)] * (units[i] / units[j]).powi(way))
}

fn check(h: &Mat<f64>) -> Check {
    Factorizer::new(Real).check(h.as_ref()).unwrap()
}

fn verdicts(h: &Mat<f64>) -> ([bool; 4], Option<Order>) {
    let Check { symplectic, cancels, positive_definite, singular, .. } = check(h);
    let order = Order::detect(Real, Order::Xpxp.from_xxpp(h.as_ref()).as_ref()).unwrap();
    ([symplectic, cancels, positive_definite, singular], order.filter(|_| symplectic))
}

fn rotation(angle: f64) -> Mat<f64> {
    mat![[angle.cos(), angle.sin()], [-angle.sin(), angle.cos()]]
}

fn symplectic_maps(d: usize, random: &mut Random) -> Vec<Mat<f64>> {
    let g = random.gaussian(d, d) * Scale(0.5);
    let shear = |kind| dense::factor(kind, (&g + g.transpose()).as_ref(), false);
    let mut all = vec![
        random.symplectic(d, 1.0),
        random.symplectic(d, 3.0),
        Set::Positive.sample(d, random),
        Set::Singular.sample(d, random),
        shear(FactorKind::Upper),
        shear(FactorKind::Lower),
        block_diagonal(&random.orthogonal(d)) * shear(FactorKind::Upper),
        rotation(1e-2),
        mat![[1.0, 3.0], [0.0, 1.0]],
    ];
    all.extend(rings().into_iter().take(3));
    all
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn verdicts_stay(d in 1usize..7, seed: u64) {
        let mut random = Random::new(seed);
        let mut maps = symplectic_maps(d, &mut random);
        let mut flipped = rings()[0].clone();
        flipped[(2, 3)] *= -1.0;
        let noisy = random.symplectic(d, 1.0) + random.gaussian(2 * d, 2 * d) * Scale(1e-5);
        maps.extend([flipped, noisy, rotation(1e-5), mat![[0.9, 3.0], [0.0, 1.0]]]);
        maps.extend(rings().into_iter().skip(3));
        for (index, h) in maps.iter().enumerate() {
            let other = rescaled(h, &units(h.nrows() / 2, &mut random), 1);
            prop_assert_eq!(verdicts(&other), verdicts(h), "map {}", index);
        }
    }

    #[test]
    fn factors_give_the_matrix_back_in_both_units(d in 1usize..7, seed: u64) {
        let mut random = Random::new(seed);
        for (index, h) in symplectic_maps(d, &mut random).iter().enumerate() {
            let units = units(h.nrows() / 2, &mut random);
            let other = rescaled(h, &units, 1);
            let factorizer = Factorizer::new(Real).with_seed(seed);
            let five = Params::from_factors(&factorizer.five(other.as_ref()).unwrap()).unwrap();
            let ulu = product(&factorizer.ulu(other.as_ref()).unwrap(), false);
            // The shift of the ULU form spreads the errors of an inexact map over all its blocks.
            let spread = 1e3 * defect(h.as_ref()).unwrap();
            for (form, back, limit) in [("five", five.matrix(), 1e-9), ("ulu", ulu, spread.max(1e-9))] {
                let errors = [error(&back, &other), error(&rescaled(&back, &units, -1), h)];
                // The shears of −I + B round its zeros, which in other units is no longer small.
                let errors = &errors[usize::from(index == 6)..];
                prop_assert!(errors.iter().all(|error| *error <= limit), "{form} of map {index}: {errors:?}");
            }
        }
    }

    #[test]
    fn a_covariance_matrix_is_judged_in_any_units(d in 1usize..5, seed: u64) {
        let mut random = Random::new(seed);
        let (pure, units) = (Set::Positive.sample(d, &mut random), units(d, &mut random));
        let state = Mat::from_fn(2 * d, 2 * d, |i, j| pure[(i, j)] * (units[i] * units[j]));
        prop_assert!(check(&state).symplectic && check(&state).positive_definite);
        prop_assert!(defect((state * Scale(1.001)).as_ref()).unwrap() > 1e-5);
    }

    #[test]
    fn noise_in_place_of_zeros_changes_no_verdict(seed: u64) {
        let mut random = Random::new(seed);
        let drift = dense::factor(FactorKind::Upper, mat![[2.0, 0.0], [0.0, 0.0]].as_ref(), false);
        for h in [&rings()[0], &rings()[1], &drift, &Mat::identity(6, 6)] {
            let noise = random.gaussian(h.nrows(), h.nrows()) * Scale(1e-16);
            let one_sided = Mat::from_fn(h.nrows(), h.nrows(), |i, j| noise[(i, j)] * f64::from(i < j));
            for noisy in [h + &noise, h + one_sided] {
                prop_assert_eq!(verdicts(&noisy).0, verdicts(h).0);
                prop_assert!(error(&Params::from_matrix(noisy.as_ref()).unwrap().matrix(), h) < 1e-9);
            }
        }
    }
}

#[test]
fn seconds_and_electronvolts_hide_nothing() {
    assert!(check(&mat![[0.992, 2e-16], [-2e13, 0.5]]).defect > 0.1);
    let rf = mat![[0.992, 2e-16], [-4e13, 1.0]];
    assert!(check(&rf).symplectic && !check(&rf).singular);
    let factorizer = Factorizer::new(Real);
    for found in [
        factorizer.five(rf.as_ref()),
        factorizer.four(rf.as_ref()),
        factorizer.ldu(rf.as_ref(), Ldu::Left),
    ] {
        let back = product(&found.unwrap(), false);
        assert!(
            (0..4).all(|at| (back[(at / 2, at % 2)] / rf[(at / 2, at % 2)] - 1.0).abs() < 1e-13)
        );
    }
}

#[test]
fn large_entries_that_cancel_are_told_from_strong_squeezing() {
    for scale in [1e4, 1e9] {
        let found = check(&Mat::full(2, 2, scale));
        assert!(found.symplectic && found.cancels && (found.absolute_defect - 1.0).abs() < 1e-6);
    }
    for seed in 0..16 {
        let found = check(&Random::new(seed).symplectic(3, 12.0));
        assert!(found.symplectic && !found.cancels);
    }
}

#[test]
fn a_long_chain_keeps_its_own_units() {
    for (diagonal, link) in [(1.0, 0.01), (20.0, 10.0)] {
        let a = Mat::from_fn(20, 20, |i, j| {
            diagonal * f64::from(i == j) + link * f64::from(j == i + 1)
        });
        let h = block_diagonal(&a);
        let error = error(&Params::from_matrix(h.as_ref()).unwrap().matrix(), &h);
        assert!(error < 1e-10, "{link}: {error:e}");
    }
}
