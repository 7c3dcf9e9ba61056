//! Step 5 by eigenvectors, in O(d³): with N = XΛX⁻¹ and any diagonal D,
//! T = X·D·Xᵀ and U = X⁻ᵀ·D⁻¹Λ·X⁻¹.

use faer::traits::ComplexField;
use faer::traits::math_utils as scalar;
use faer::{Mat, MatRef, c64};

use crate::Random;
use crate::field::FloatField;
use crate::linalg::{invert, product, scale_columns, symmetric_eigen};

/// Eigenvalues of N below this count as this in balancing, which keeps T nonsingular.
const LEAST_WEIGHT: f64 = 1.0;

pub(super) fn split<F: FloatField>(
    n: MatRef<'_, F::Entry>,
    random: &mut Random,
) -> Option<[Mat<F::Entry>; 2]> {
    let d = n.nrows();
    let (values, x) = decompose::<F>(n, random)?;
    let y = invert(x.as_ref())?.transpose().to_owned();
    // Hermitian factors pair each eigenvector with that of the conjugate eigenvalue.
    let partner = if F::HERMITIAN { conjugate_partners(&values) } else { (0..d).collect() };
    let balanced: Vec<f64> = (0..d)
        .map(|j| {
            values[j].norm().max(LEAST_WEIGHT).sqrt() * y.col(j).norm_l2() / x.col(j).norm_l2()
        })
        .collect();

    // T is made indefinite: a definite one forces real eigenvalues on the upper-left block, and a
    // start made from it could not move towards a rotation.
    let mut signs: Vec<f64> = (0..d).map(|j| if j % 2 == 0 { 1.0 } else { -1.0 }).collect();
    random.shuffle(&mut signs);
    let weight = |j: usize| {
        let paired = partner[j] != j || (F::Entry::IS_REAL && values[j].im != 0.0);
        (balanced[j] * balanced[partner[j]]).sqrt() * if paired { 1.0 } else { signs[j] }
    };

    let congruence = |a: &Mat<c64>, scale: &dyn Fn(usize) -> c64| {
        let mirrored =
            |i: usize, j: usize| if F::HERMITIAN { a[(i, partner[j])].conj() } else { a[(i, j)] };
        let (left, right) = (scale_columns(a.as_ref(), scale), Mat::from_fn(d, d, mirrored));
        narrow_product::<F>(left.as_ref(), right.transpose())
    };
    let u = congruence(&y, &|j| values[j] / weight(j)).transpose().cloned();
    Some([congruence(&x, &|j| weight(j).into()), u])
}

/// a·b in the field's entries. For real ones that is Re a·Re b − Im a·Im b, at half the cost.
pub(crate) fn narrow_product<F: FloatField>(
    a: MatRef<'_, c64>,
    b: MatRef<'_, c64>,
) -> Mat<F::Entry> {
    let times = |by: c64| {
        let [a, b] =
            [a, b.transpose()].map(|m| faer::zip!(m).map(|faer::unzip!(z)| F::narrow(by * *z)));
        product(a.as_ref(), b.transpose())
    };
    if F::Entry::IS_REAL { times(c64::ONE) - times(c64::I) } else { times(c64::ONE) }
}

/// Eigenvalues and eigenvectors; orthonormal ones where N is self-adjoint.
pub(crate) fn decompose<F: FloatField>(
    n: MatRef<'_, F::Entry>,
    random: &mut Random,
) -> Option<(Vec<c64>, Mat<c64>)> {
    let d = n.nrows();
    let everywhere =
        |test: &dyn Fn(usize, usize) -> bool| (0..d).all(|j| (0..d).all(|i| test(i, j)));
    if everywhere(&|i, j| n[(i, j)] == if i == j { n[(0, 0)] } else { scalar::zero() }) {
        // Any basis serves a multiple of I. A generic one keeps a start from being a saddle.
        let x = random.orthogonal(d);
        return Some((vec![n[(0, 0)].into(); d], Mat::from_fn(d, d, |i, j| x[(i, j)].into())));
    }
    if everywhere(&|i, j| n[(i, j)] == scalar::conj(&n[(j, i)])) {
        let (values, x) = symmetric_eigen(n)?;
        let values = values.into_iter().map(c64::from).collect();
        return Some((values, Mat::from_fn(d, d, |i, j| x[(i, j)].into())));
    }
    let eigen = n.eigen().ok()?;
    Some((eigen.S().column_vector().iter().copied().collect(), eigen.U().to_owned()))
}

/// For each eigenvalue, the index of its conjugate: the closest matches are made first.
fn conjugate_partners(values: &[c64]) -> Vec<usize> {
    let d = values.len();
    let mut pairs: Vec<(f64, usize, usize)> = (0..d)
        .flat_map(|i| (0..=i).map(move |j| ((values[i] - values[j].conj()).norm(), i, j)))
        .collect();
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut partner = vec![None; d];
    for (_, i, j) in pairs {
        if partner[i].is_none() && partner[j].is_none() {
            (partner[i], partner[j]) = (Some(j), Some(i));
        }
    }
    partner.into_iter().flatten().collect()
}
