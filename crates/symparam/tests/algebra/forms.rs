//! Every floating-point factorization, over each field that has it.

use proptest::prelude::*;
use symparam::faer::traits::ComplexField;
use symparam::faer::{Mat, Scale, c64, mat};
use symparam::field::{Complex, Conjugate, Field, Real};
use symparam::{Error, FactorKind, Factorization, Factorizer, Ldu, Random, j};

use crate::dense::{self, block_diagonal, error, kinds, product, seeded, transpose};

fn complex(a: &Mat<f64>) -> Mat<c64> {
    Mat::from_fn(a.nrows(), a.ncols(), |i, j| a[(i, j)].into())
}

fn gaussian(d: usize, random: &mut Random) -> Mat<c64> {
    let scale = 0.4 / (d as f64).sqrt();
    Mat::from_fn(d, d, |_, _| c64::new(random.normal(), random.normal()) * scale)
}

/// L·diag(a, a⁻ᵀ)·U with random shears.
fn around(a: &Mat<c64>, conjugate: bool, random: &mut Random) -> Mat<c64> {
    let [lower, upper] = [FactorKind::Lower, FactorKind::Upper].map(|kind| {
        let g = gaussian(a.nrows(), random);
        dense::factor(kind, (&g + transpose(g.as_ref(), conjugate)).as_ref(), conjugate)
    });
    lower * dense::factor(FactorKind::Diagonal, a.as_ref(), conjugate) * upper
}

fn near_identity(d: usize, random: &mut Random) -> Mat<c64> {
    Mat::<c64>::identity(d, d) + gaussian(d, random)
}

fn similar(a: &Mat<f64>, random: &mut Random) -> Mat<c64> {
    use symparam::faer::linalg::solvers::DenseSolveCore;
    let basis = near_identity(a.nrows(), random);
    &basis * complex(a) * basis.partial_piv_lu().inverse()
}

fn jordan(d: usize) -> Mat<f64> {
    Mat::from_fn(d, d, |i, j| 2.0 * f64::from(i == j) + f64::from(j == i + 1))
}

#[track_caller]
fn verify<T: ComplexField<Real = f64> + Copy>(
    found: symparam::Result<Factorization<T>>,
    shape: &str,
    h: &Mat<T>,
    conjugate: bool,
) {
    let found = found.unwrap();
    assert_eq!(kinds(&found), shape);
    let error = error(&product(&found, conjugate), h);
    assert!(error <= 1e-11 && found.residual() <= 1e-11, "{shape}: {error:e}");
}

/// The forms that every field has. `singular` has a singular upper-left block.
fn common_forms<T, F>(field: F, h: &Mat<T>, singular: &Mat<T>, conjugate: bool)
where
    T: ComplexField<Real = f64> + Copy,
    F: Field<Scalar = T>,
{
    let (factorizer, d) = (Factorizer::new(field), h.nrows() / 2);
    for (form, shape) in [(Ldu::Left, "DLU"), (Ldu::Center, "LDU"), (Ldu::Right, "LUD")] {
        verify(factorizer.ldu(h.as_ref(), form), shape, h, conjugate);
        assert_eq!(factorizer.ldu(singular.as_ref(), form).unwrap_err(), Error::SingularBlock);
    }
    for h in [h, singular] {
        verify(factorizer.ulu(h.as_ref()), "ULUD", h, conjugate);
        let diagonal = factorizer.regularize_diagonal(h.as_ref()).unwrap();
        let bit = |i, j| {
            [0.0, f64::from(i == j)].map(T::from_f64_impl).contains(&diagonal.shear()[(i, j)])
        };
        assert!((0..d).all(|i| (0..d).all(|j| bit(i, j))));
        let scaled = [0.5, -3.0]
            .map(|lambda| factorizer.regularize(h.as_ref(), T::from_f64_impl(lambda)).unwrap());
        for found in scaled.iter().chain([&diagonal]) {
            let back =
                dense::factor(FactorKind::Upper, found.shear(), conjugate) * found.remainder();
            assert!(error(&back, h) < 1e-13 && found.residual() < 1e-13);
            assert!(factorizer.check(found.remainder()).unwrap().symplectic);
            assert!(
                found.remainder().submatrix(0, 0, d, d).singular_values().unwrap()[d - 1] > 1e-6
            );
        }
    }
    assert!(matches!(factorizer.regularize(h.as_ref(), T::zero_impl()), Err(Error::Invalid(_))));
    let stretched = h * Scale(T::from_f64_impl(2.0));
    assert!(matches!(factorizer.ulu(stretched.as_ref()), Err(Error::NotSymplectic { .. })));
}

/// J in the first plane alone, so that the upper-left block has rank d − 1.
fn first_plane_turned(d: usize) -> Mat<f64> {
    let j = j(d);
    Mat::from_fn(2 * d, 2 * d, |a, b| if a % d == 0 { j[(a, b)] } else { f64::from(a == b) })
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn real_forms(d in 1usize..12, seed: u64) {
        let mut random = Random::new(seed);
        let h = random.symplectic(d, 1.0);
        let singular = block_diagonal(&random.orthogonal(d)) * first_plane_turned(d);
        common_forms(Real, &h, &singular, false);
        let factorizer = Factorizer::new(Real).with_seed(seed);
        verify(factorizer.five(h.as_ref()), "ULULU", &h, false);
        verify(factorizer.four(h.as_ref()), "LULU", &h, false);
        match d {
            1 => verify(factorizer.four(singular.as_ref()), "LULU", &singular, false),
            _ => prop_assert_eq!(factorizer.four(singular.as_ref()).unwrap_err(), Error::SingularBlock),
        }
    }

    #[test]
    fn complex_forms(d in 1usize..10, seed: u64) {
        let mut random = Random::new(seed);
        let h = around(&near_identity(d, &mut random), false, &mut random);
        let turn = dense::factor(FactorKind::Diagonal, near_identity(d, &mut random).as_ref(), false);
        let singular = turn * complex(&first_plane_turned(d));
        common_forms(Complex, &h, &singular, false);
        let factorizer = Factorizer::new(Complex);
        let defective = dense::factor(FactorKind::Diagonal, (similar(&jordan(d), &mut random) * Scale(c64::I)).as_ref(), false);
        for h in [&h, &singular, &defective] {
            verify(factorizer.five(h.as_ref()), "ULULU", h, false);
        }
        verify(factorizer.four(h.as_ref()), "LULU", &h, false);
        prop_assert!(matches!(factorizer.positive(h.as_ref()), Err(Error::NotPositive(_))));
    }

    #[test]
    fn conjugate_forms(d in 1usize..10, seed: u64) {
        let mut random = Random::new(seed);
        let h = around(&near_identity(d, &mut random), true, &mut random);
        let turn = dense::factor(FactorKind::Diagonal, near_identity(d, &mut random).as_ref(), true);
        common_forms(Conjugate, &h, &(turn * complex(&first_plane_turned(d))), true);
        let factorizer = Factorizer::new(Conjugate);
        prop_assert_eq!(factorizer.four(h.as_ref()).unwrap_err(), Error::NotSimilarToReal);
        prop_assert_eq!(factorizer.five(h.as_ref()).unwrap_err(), Error::NotSimilarToReal);
        for real in [random.orthogonal(d) * Scale(1.5), jordan(d), Mat::identity(d, d)] {
            let h = around(&similar(&real, &mut random), true, &mut random);
            verify(factorizer.four(h.as_ref()), "LULU", &h, true);
            verify(factorizer.five(h.as_ref()), "ULULU", &h, true);
        }

        let positive = h.adjoint() * &h;
        let l = product(&factorizer.positive(positive.as_ref()).unwrap(), true);
        prop_assert!(error(&(l.adjoint() * &l), &positive) <= 1e-12);
        verify(factorizer.four(positive.as_ref()), "LULU", &positive, true);
    }

    #[test]
    fn algorithm_2(d in 1usize..31, seed: u64) {
        let root = Random::new(seed).symplectic(d, 1.0);
        let h = root.transpose() * &root;
        let found = Factorizer::new(Real).positive(h.as_ref()).unwrap();
        let l = product(&found, false);
        prop_assert_eq!(kinds(&found), "ULU");
        prop_assert!(error(&(l.transpose() * &l), &h) <= 1e-12 && found.residual() <= 1e-12);
    }
}

#[test]
fn algorithm_2_names_what_is_missing() {
    let refusal = |h: Mat<f64>| Factorizer::new(Real).positive(h.as_ref()).unwrap_err().to_string();
    assert!(refusal(j(2)).contains("not symmetric"));
    assert!(refusal(-Mat::<f64>::identity(4, 4)).contains("eigenvalue that is not positive"));
}

#[test]
fn the_sum_gate_has_five_factors() {
    let h = mat![[1., 0., 0., 0.], [1., 1., 0., 0.], [0., 0., 1., -1.], [0., 0., 0., 1.]];
    verify(Factorizer::new(Real).five(h.as_ref()), "ULULU", &h, false);
}

#[test]
fn a_nearly_symplectic_matrix_has_an_exact_neighbor_but_no_factors() {
    let mut random = Random::new(0);
    let a = random.symplectic(3, 1.0) + random.gaussian(6, 6) * Scale(1e-4);
    assert!(matches!(Factorizer::new(Real).five(a.as_ref()), Err(Error::NotSymplectic { .. })));
    let near = product(&Factorizer::new(Real).neighbor(a.as_ref()).unwrap(), false);
    assert!(error(&near, &a) < 1e-2 && symparam::defect(near.as_ref()).unwrap() < 1e-13);
}
