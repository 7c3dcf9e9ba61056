//! New parameters for the same matrix.

use faer::Mat;
use symparam::{Order, Params, Random};

fn size(params: &Params) -> f64 {
    params.values().iter().map(|value| value * value).sum()
}

fn distance(a: &Mat<f64>, b: &Mat<f64>) -> f64 {
    (a - b).norm_l2() / b.norm_l2()
}

#[test]
fn they_are_new_each_time_and_smaller_than_algorithm_1s() {
    for d in [1, 2, 3, 10, 40] {
        let mut shrinkage = 0.0;
        for seed in 0..10 {
            let h = Random::new(seed).symplectic(d, 1.0);
            let old = Params::from_matrix(h.as_ref()).unwrap().with_order(Order::Xpxp);
            let new = old.refactored().unwrap();
            assert!(distance(&new.matrix(), &h) < 1e-11, "d = {d}, seed {seed}");
            assert_eq!((new.order(), &new), (Order::Xpxp, &old.refactored().unwrap()));
            assert_ne!(new.v(), new.refactored().unwrap().v(), "d = {d}, seed {seed}");
            shrinkage += (size(&new) / size(&old)).ln() / 10.0;
        }
        assert!(d < 10 || shrinkage.exp() < 0.7, "d = {d}: {}", shrinkage.exp());
    }
}

#[test]
fn large_shears_that_cancel_are_dropped() {
    let block = [1e4, 2e4, -3e4];
    let values = [&[0.0; 2][..], &block, &[0.0; 3], &block.map(|entry| -entry), &[0.0; 3]].concat();
    let new = Params::new(2, values).unwrap().refactored().unwrap();
    assert!(size(&new) < 20.0 && distance(&new.matrix(), &Mat::identity(4, 4)) < 1e-14);
}

#[test]
fn entries_that_are_nearly_zero_call_for_no_units() {
    for seed in 0..20 {
        let gate =
            faer::mat![[1., 0., 0., 0.], [1., 1., 0., 0.], [0., 0., 1., -1.], [0., 0., 0., 1.]];
        let (exact, mut random) = (Params::from_matrix(gate.as_ref()).unwrap(), Random::new(seed));
        let values = exact.values().iter().map(|value| value + 1e-4 * random.normal()).collect();
        assert!(size(&Params::new(2, values).unwrap().refactored().unwrap()) < 40.0, "seed {seed}");
    }
}

#[test]
fn each_entry_keeps_its_digits_in_any_units() {
    let units = [1e6, 1e-3, 1.0, 1e-6, 1e3, 1.0];
    for seed in 0..20 {
        let h = Random::new(seed).symplectic(3, 1.0);
        let scaled = Mat::from_fn(6, 6, |i, j| h[(i, j)] * units[i] / units[j]);
        let old = Params::from_matrix(scaled.as_ref()).unwrap();
        let new = old.refactored().unwrap();
        let found = new.matrix();
        assert_ne!(new, old);
        assert!(
            distance(&Mat::from_fn(6, 6, |i, j| found[(i, j)] / units[i] * units[j]), &h) < 1e-11
        );
    }
}

#[test]
fn a_jordan_block_keeps_its_matrix_and_an_overflow_is_an_error() {
    // diag(A, A⁻ᵀ) with A = I + a shift, which no v changes.
    let chain = Mat::from_fn(10, 10, |i, j| match (i < 5, j < 5) {
        (true, true) => f64::from(i == j || i + 1 == j),
        (false, false) if i >= j => (-1.0_f64).powi((i - j) as i32),
        _ => 0.0,
    });
    let old = Params::from_matrix(chain.as_ref()).unwrap();
    let new = old.refactored().unwrap();
    assert!(distance(&new.matrix(), &chain) < 1e-11 && size(&new) <= 4.0 * size(&old));
    let error = Params::new(1, vec![1e200; 5]).unwrap().refactored().unwrap_err();
    assert!(error.to_string().contains("finite"));
}
