//! Williamson, Bloch-Messiah, polar and Iwasawa, multiplied back.

use proptest::prelude::*;
use symparam::decompose::{BlochMessiah, Iwasawa, Polar, Williamson};
use symparam::faer::{Mat, MatRef, Scale, mat};
use symparam::{Error, Random, defect, j};

use crate::dense::{error, seeded};
use crate::hard::families;
use crate::units::units;

fn diagonal(values: impl Iterator<Item = f64>) -> Mat<f64> {
    let values: Vec<f64> = values.collect();
    Mat::from_fn(values.len(), values.len(), |i, j| if i == j { values[i] } else { 0.0 })
}

fn squeezer(r: &[f64]) -> Mat<f64> {
    diagonal(r.iter().map(|r| r.exp()).chain(r.iter().map(|r| (-r).exp())))
}

fn twice(values: &[f64]) -> Mat<f64> {
    diagonal(values.repeat(2).into_iter())
}

/// How far it is from orthogonal and from symplectic.
fn activity(k: MatRef<'_, f64>) -> f64 {
    let (n, j) = (k.nrows(), j(k.nrows() / 2));
    (k.transpose() * k - Mat::<f64>::identity(n, n))
        .norm_max()
        .max((k.transpose() * &j * k - j).norm_max())
}

#[track_caller]
fn multiplies_back(name: &str, h: &Mat<f64>) -> Vec<f64> {
    let d = h.nrows() / 2;
    let (euler, polar) = (BlochMessiah::of(h.as_ref()).unwrap(), Polar::of(h.as_ref()).unwrap());
    let kan = Iwasawa::of(h.as_ref()).unwrap();
    let errors = [
        error(&(euler.left() * squeezer(euler.squeezings()) * euler.right()), h),
        error(&(polar.orthogonal() * polar.positive()), h),
        // N holds U and its inverse, so it is rounded by the condition of U.
        error(&(kan.k() * kan.a() * kan.n()), h).max(kan.residual())
            / (kan.n().submatrix(d, d, d, d).norm_max()),
        euler.residual().max(polar.residual()),
        [euler.left(), euler.right(), polar.orthogonal(), kan.k()]
            .map(activity)
            .into_iter()
            .fold(0.0, f64::max),
        defect(polar.positive()).unwrap().max(defect(kan.n()).unwrap()),
    ];
    assert!(
        errors[..5].iter().all(|&error| error <= 1e-12) && errors[5] <= 1e-10,
        "{name}, d = {d}: {errors:?}"
    );
    assert!(
        euler.squeezings().is_sorted_by(|a, b| a >= b)
            && polar.positive() == polar.positive().transpose()
    );
    assert!((0..d).all(|i| kan.a()[(i, i)] > 0.0
        && kan.n()[(i, i)] == 1.0
        && (i + 1..2 * d).all(|row| kan.n()[(row, i)] == 0.0)));
    euler.squeezings().to_vec()
}

#[track_caller]
fn has_spectrum(m: &Mat<f64>, wanted: &[f64], share: f64) {
    let found = Williamson::of(m.as_ref()).unwrap();
    let (values, s) = (found.eigenvalues(), found.s().unwrap());
    assert!(
        values.iter().zip(wanted).all(|(a, b)| (a - b).abs() <= share * b),
        "{values:?} for {wanted:?}"
    );
    let errors = [
        error(&(s.transpose() * m * s), &twice(values)),
        error(&(s.transpose() * j(values.len()) * s), &j(values.len())),
        found.residual(),
    ];
    assert!(errors.iter().all(|&error| error <= share), "{errors:?}");
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn the_hard_families(d in 1usize..13, seed: u64) {
        for (name, h) in families(d, &mut Random::new(seed)) {
            let r = multiplies_back(&name, &h);
            let values: Vec<f64> = (0..d).map(|i| 1.0 + (i / 2) as f64).collect();
            // Forming M rounds it by this much, in the eyes of its least eigenvalue.
            has_spectrum(&(h.transpose() * twice(&values) * &h), &values, 1e-13 * (4.0 * r[0]).exp());
        }
    }

    #[test]
    fn equal_nearly_equal_zero_and_large_squeezings(d in 1usize..9, seed: u64) {
        let mut random = Random::new(seed);
        for (top, gap) in [0.0, 1e-9, 0.7, 12.0].into_iter().flat_map(|top| [0.0, 1e-13, 1e-9, 1e-5, 0.5, 3.0, 12.0].map(|gap| (top, gap))) {
            let wanted: Vec<f64> = (0..d).map(|i| f64::max(top - gap * (i / 2) as f64, 0.0)).collect();
            let h = random.orthogonal_symplectic(d) * squeezer(&wanted) * random.orthogonal_symplectic(d);
            let found = multiplies_back(&format!("{wanted:?}"), &h);
            prop_assert!(found.iter().zip(&wanted).all(|(a, b)| (a - b).abs() <= 1e-13 * top.exp()), "{found:?} for {wanted:?}");
        }
    }

    #[test]
    fn equal_and_nearly_equal_eigenvalues_in_any_units(d in 1usize..9, seed: u64) {
        let mut random = Random::new(seed);
        for gap in [0.0, 1e-14, 1e-10, 1e-6] {
            let values: Vec<f64> = (0..d).map(|i| 1e-9 * (1.0 + gap * i as f64)).collect();
            let s = random.symplectic(d, 1.0) * diagonal(units(d, &mut random).into_iter());
            has_spectrum(&(s.transpose() * twice(&values) * &s), &values, 1e-12);
        }
    }

    #[test]
    fn small_emittances_keep_their_digits(seed: u64) {
        // A beam couples its planes so weakly that its matrix holds the digits of all three.
        let (mut random, values) = (Random::new(seed), [1e-13, 1e-10, 1e-6]);
        let g = random.gaussian(6, 6);
        let link = |a: usize, b: usize| f64::sqrt(values[a.min(b)] / values[a.max(b)]);
        let generator = j(3) * Mat::from_fn(6, 6, |i, j| 0.1 * (g[(i, j)] + g[(j, i)]) * link(i % 3, j % 3));
        let identity = Mat::<f64>::identity(6, 6);
        use symparam::faer::linalg::solvers::Solve;
        let s = (&identity - &generator).partial_piv_lu().solve(&identity + &generator);
        has_spectrum(&(&s * twice(&values) * s.transpose()), &values, 1e-12);
    }

    #[test]
    fn a_semidefinite_matrix_has_zeros_and_perhaps_no_s(d in 2usize..8, zeros in 1usize..8, seed: u64) {
        let s = Random::new(seed).symplectic(d, 1.0);
        let values: Vec<f64> = (0..d).map(|i| if i < zeros.min(d - 1) { 0.0 } else { i as f64 }).collect();
        has_spectrum(&(s.transpose() * twice(&values) * &s), &values, 1e-11);
        let mut free = twice(&values);
        free[(0, 0)] = 1.0;
        let found = Williamson::of((s.transpose() * free * &s).as_ref()).unwrap();
        prop_assert!(found.eigenvalues().iter().zip(&values).all(|(a, b)| (a - b).abs() <= 1e-11 * b));
        prop_assert_eq!(found.s(), Err(Error::NoWilliamsonForm));
    }
}

#[test]
fn input_outside_the_domain_is_refused_with_the_reason() {
    let refusal = |m: Mat<f64>| Williamson::of(m.as_ref()).unwrap_err().to_string();
    assert!(refusal(mat![[1.0, 2.0], [2.0, 1.0]]).contains("negative eigenvalue, near -1.000e0"));
    assert!(
        refusal(mat![[0.0, 1.0], [1.0, 0.0]]).contains("negative")
            && refusal(j(1)).contains("not symmetric")
    );
    assert_eq!(Williamson::of(Mat::zeros(4, 4).as_ref()).unwrap().eigenvalues(), [0.0; 2]);
    let stretched = j(2) * Scale(2.0);
    assert!(matches!(BlochMessiah::of(stretched.as_ref()), Err(Error::NotSymplectic { .. })));
    assert!(matches!(Iwasawa::of(stretched.as_ref()), Err(Error::NotSymplectic { .. })));
}
