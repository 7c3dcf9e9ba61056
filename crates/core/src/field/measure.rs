//! The floating-point verdicts on a matrix. None depends on its canonical units.

use faer::linalg::solvers::Solve;
use faer::traits::ComplexField;
use faer::traits::math_utils as scalar;
use faer::{Mat, MatRef, Scale, Side, c64};

use super::{Algebra, Defect, FloatField, Real};
use crate::linalg::product;
use crate::{DEFAULT_TOLERANCE, Error, Random, Result, Units};

/// A singular value below this fraction of the largest is lost in rounding.
const ROUNDING: f64 = 100.0 * f64::EPSILON;
/// However large H is, a singular value of H − I above this is no rounding of zero.
const NEVER_ZERO: f64 = 1e-2;
/// An eigenvalue this near to 1 is 1. There it is always double, so that errors of 1e-12, which a
/// long product has, move it by their square root.
const NEAR_ONE: f64 = 1e-6;

pub(super) fn units<F: FloatField>(field: F, h: MatRef<'_, F::Entry>) -> Units {
    Units::balancing(h, |units| defect(field, units.apply(h).as_ref()).relative)
}

/// The defect of a balanced matrix, or of some column pairs.
pub(super) fn defect<F: FloatField>(field: F, balanced: MatRef<'_, F::Entry>) -> Defect {
    let (n, d) = (balanced.ncols(), balanced.ncols() / 2);
    let [rows, columns] = Units::of_both_sides(balanced);
    let mut unit = Units::scale_sides(balanced, [&rows, &columns]);
    // Unit columns keep the products from overflowing.
    let norms: Vec<f64> =
        unit.col_iter().map(|column| column.norm_l2().clamp(f64::MIN_POSITIVE, f64::MAX)).collect();
    for (j, by) in norms.iter().map(|norm| norm.recip()).enumerate() {
        unit.col_as_slice_mut(j).iter_mut().for_each(|entry| *entry = scalar::mul_real(entry, &by));
    }
    let (q, p) = unit.split_at_row(unit.nrows() / 2);
    let half = if F::CONJUGATES {
        product(field.transpose(q).as_ref(), p)
    } else {
        product(q.transpose(), p)
    };
    let mut worst = Defect { relative: 0.0, absolute: 0.0 };
    for j in 0..n {
        for i in 0..=j {
            let scale = (norms[i] * norms[j]).min(f64::MAX);
            let form = field.subtract(half[(i, j)], field.mirror(half[(j, i)]));
            let wanted = scalar::from_f64(if j == i + d { scale.max(1.0).recip() } else { 0.0 });
            let error =
                scalar::abs(&field.subtract(scalar::mul_real(&form, &scale.min(1.0)), wanted));
            worst.relative = worst.relative.max(error);
            worst.absolute = worst.absolute.max(error * scale.max(1.0));
        }
    }
    worst
}

/// Checks that a balanced matrix with this defect has the eigenvalue 1.
///
/// The least singular value of H − I shows long Jordan chains, whose eigenvalues scatter. The
/// eigenvalues tell a slow rotation from a drift, which in some units look alike.
pub(super) fn check_singular<F: FloatField>(
    field: F,
    h: MatRef<'_, F::Entry>,
    defect: f64,
    tolerance: f64,
) -> Result<()> {
    let n = field.minus_identity(h);
    let [distance, largest] = extreme_singular_values(&n);
    let own_error = (10.0 * defect).min(tolerance).max(NEAR_ONE * NEAR_ONE);
    let (limit, radius) =
        (own_error.max((ROUNDING * largest).min(NEVER_ZERO)), tolerance.max(NEAR_ONE));
    let has_one = || n.eigenvalues().is_ok_and(|all| all.iter().any(|z: &c64| z.norm() <= radius));
    match distance <= limit || (distance <= radius && has_one()) {
        true => Ok(()),
        false => Err(Error::NotSingular { distance, limit }),
    }
}

/// The least and the largest singular value, to a few percent, by inverse and by power iteration.
/// That costs one LU decomposition, which is a tenth of an SVD.
fn extreme_singular_values<T: ComplexField<Real = f64>>(a: &Mat<T>) -> [f64; 2] {
    const SETTLED: f64 = 1e-3;
    const MOST_STEPS: usize = 40;
    let norm = |apply: &dyn Fn(&Mat<T>, bool) -> Mat<T>| {
        let mut random = Random::new(0);
        let (mut x, mut gain) =
            (Mat::<T>::from_fn(a.nrows(), 1, |_, _| scalar::from_f64(random.normal())), 0.0);
        for step in 0..MOST_STEPS {
            x = apply(&(&x * Scale(scalar::from_f64::<T>(x.norm_l2().recip()))), step % 2 == 1);
            let before = std::mem::replace(
                &mut gain,
                if x.is_all_finite() { x.norm_l2() } else { f64::INFINITY },
            );
            if !gain.is_normal() || (step > 2 && gain - before <= SETTLED * gain) {
                break;
            }
        }
        gain
    };
    let lu = a.partial_piv_lu();
    let inverse = norm(&|x, adjoint| if adjoint { lu.solve_adjoint(x) } else { lu.solve(x) });
    [inverse.recip(), norm(&|x, adjoint| if adjoint { a.adjoint() * x } else { a * x })]
}

/// The unit vector that a real H moves least.
pub(crate) fn fixed_vector(h: MatRef<'_, f64>) -> Result<Vec<f64>> {
    let no_answer = |_| Error::Invalid("the singular values of H − I did not converge".into());
    let svd = Real.minus_identity(h).svd().map_err(no_answer)?;
    Ok(svd.V().col(h.nrows() - 1).iter().copied().collect())
}

/// Checks that H is symmetric (Hermitian) positive definite as it stands.
pub(super) fn check_positive<F: FloatField>(
    field: F,
    h: MatRef<'_, F::Entry>,
    tolerance: f64,
) -> Result<()> {
    let refuse = |reason: String| Err(Error::NotPositive(reason));
    let root = |i: usize| scalar::abs(&h[(i, i)]).sqrt();
    for j in 0..h.ncols() {
        for i in 0..=j {
            if !F::HERMITIAN && scalar::imag(&h[(i, j)]) != 0.0 {
                return refuse("it is not real; a Hermitian one is conjugate symplectic".into());
            }
            let gap = scalar::abs(&field.subtract(h[(i, j)], scalar::conj(&h[(j, i)])));
            if gap > tolerance.max(ROUNDING) * root(i) * root(j) {
                let (i, j) = (i + 1, j + 1);
                return refuse(format!(
                    "it is not symmetric, entries ({i}, {j}) and ({j}, {i}) differ by {gap:.2e}"
                ));
            }
        }
    }
    match h.llt(Side::Lower) {
        Ok(_) => Ok(()),
        Err(_) => refuse("it has an eigenvalue that is not positive".into()),
    }
}

/// H in the units in which it is symmetric, if there are such: those that make its strongest pairs
/// of mirrored entries equal. A pair of which one entry may be noise sets no unit.
pub(super) fn in_symmetric_units<T: ComplexField<Real = f64>>(h: MatRef<'_, T>) -> Mat<T> {
    let size = |i: usize, j: usize| scalar::abs(&h[(i, j)]);
    let strength = |i, j| size(i, j) / size(i, i) * (size(j, i) / size(j, j));
    let mut units = vec![1.0; h.nrows()];
    for (known, new) in crate::tree::strongest(h.nrows(), strength, DEFAULT_TOLERANCE) {
        units[new] = units[known] * (size(known, new) / size(new, known)).sqrt();
    }
    Mat::from_fn(h.nrows(), h.ncols(), |i, j| scalar::mul_real(&h[(i, j)], &(units[i] / units[j])))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::scale_columns;

    #[test]
    fn the_extreme_singular_values_are_those_of_an_svd() {
        let mut random = Random::new(1);
        for (n, least) in
            [2, 6, 40].into_iter().flat_map(|n| [0.3, 1e-4, 1e-11].map(|least| (n, least)))
        {
            let values = |j: usize| if j == 0 { least } else { 1.0 + j as f64 };
            let a = scale_columns(random.orthogonal(n).as_ref(), values) * random.orthogonal(n);
            let [small, large] = extreme_singular_values(&a);
            assert!(
                (small / least - 1.0).abs() < 0.02 && (large / n as f64 - 1.0).abs() < 0.1,
                "{small} {large}"
            );
        }
        assert_eq!(extreme_singular_values(&Mat::<f64>::zeros(4, 4)), [0.0, 0.0]);
    }
}
