//! Step 5 without eigenvectors: a search for a well-conditioned T among all symmetrizers.

use faer::traits::ComplexField;
use faer::{Mat, MatRef, Scale, c64};

use super::iterative::Iterative;
use super::space::{Symmetrizers, congruence};
use super::staircase::Staircase;
use crate::Random;
use crate::field::{FloatField, Method};
use crate::linalg::{invert, product, realify, symmetric_eigen};

/// Steps from each start. The condition has mostly settled after these.
const STEPS: usize = 12;
/// A condition of this multiple of the best possible is good enough.
const WELL_CONDITIONED: f64 = 3.0;

/// A complex block goes through its real form of twice the size.
pub(super) fn split<F: FloatField>(
    n: MatRef<'_, F::Entry>,
    method: Method,
    random: &mut Random,
) -> Option<[Mat<F::Entry>; 2]> {
    let d = n.nrows();
    if F::Entry::IS_REAL {
        let real = Mat::from_fn(d, d, |i, j| n[(i, j)].into().re);
        let pair = split_real(real.as_ref(), method, &|w| w, random)?;
        return Some(pair.map(|a| Mat::from_fn(d, d, |i, j| F::narrow(a[(i, j)].into()))));
    }
    // Hermitian matrices have the real form [Re, −Im; Im, Re], symmetric ones [Re, Im; Im, −Re].
    let sign = if F::HERMITIAN { 1.0 } else { -1.0 };
    let project = |w: Mat<f64>| {
        Mat::from_fn(2 * d, 2 * d, |i, j| {
            let opposite = w[((i + d) % (2 * d), (j + d) % (2 * d))];
            0.5 * (w[(i, j)] + opposite * if (i < d) == (j < d) { sign } else { -sign })
        })
    };
    let [t, u] = split_real(realify(n).as_ref(), method, &project, random)?.map(project);
    let read = |a: Mat<f64>, sign: f64| {
        Mat::from_fn(d, d, |i, j| F::narrow(c64::new(a[(i, j)], sign * a[(d + i, j)])))
    };
    Some([read(t, 1.0), read(u, sign)])
}

/// Keeps the part of a real form that stands for a complex matrix of the wanted kind.
type Restriction<'a> = &'a dyn Fn(Mat<f64>) -> Mat<f64>;

fn split_real(
    n: MatRef<'_, f64>,
    method: Method,
    restrict: Restriction<'_>,
    random: &mut Random,
) -> Option<[Mat<f64>; 2]> {
    // A shift and a scale change no symmetrizer.
    let d = n.nrows();
    let mut centered =
        n - Mat::<f64>::identity(d, d) * Scale(n.diagonal().column_vector().sum() / d as f64);
    centered *= Scale((d as f64).sqrt() / centered.norm_l2().max(f64::MIN_POSITIVE.sqrt()));
    let mut t = match method {
        Method::Staircase => {
            well_conditioned(Staircase::of(centered.as_ref(), random), d, restrict, random)
        }
        _ => well_conditioned(Iterative::of(centered), d, restrict, random),
    }?;
    let weight = (n.norm_l2() / (d as f64).sqrt()).max(1.0);
    t *= Scale((weight * invert(t.as_ref())?.norm_l2() / t.norm_l2()).sqrt());
    let mut u = fit_symmetric(t.as_ref(), n)?;
    u += fit_symmetric(t.as_ref(), (n - product(t.as_ref(), u.as_ref())).as_ref())?;
    Some([t, u])
}

/// Raises |det W| at a fixed norm, along its gradient W⁻¹, and returns the best conditioned W.
fn well_conditioned<S: Symmetrizers>(
    mut space: S,
    d: usize,
    restrict: Restriction<'_>,
    random: &mut Random,
) -> Option<Mat<f64>> {
    let unit = |w: Mat<f64>| &w * Scale(w.norm_l2().recip());
    let mut project =
        |w: Mat<f64>| Some(unit(restrict(space.project((&w + w.transpose()).as_ref())?)));
    let mut best = (f64::INFINITY, None);
    for _ in 0..S::STARTS {
        let mut next = project(random.gaussian(d, d));
        for _ in 0..STEPS {
            let Some((inverse, w)) = next.and_then(|w| Some((invert(w.as_ref())?, w))) else {
                break;
            };
            if inverse.norm_l2() < best.0 {
                best = (inverse.norm_l2(), Some(w.clone()));
            }
            if best.0 <= WELL_CONDITIONED * d as f64 {
                return best.1;
            }
            next = project(unit(inverse)).map(|ascent| unit(w + ascent));
        }
    }
    best.1
}

/// The symmetric U with the least ‖T·U − N‖. Symmetrizing T⁻¹N would square the condition of T.
fn fit_symmetric(t: MatRef<'_, f64>, n: MatRef<'_, f64>) -> Option<Mat<f64>> {
    let (values, q) = symmetric_eigen(t)?;
    let m = congruence(q.transpose(), n);
    let fitted = Mat::from_fn(n.nrows(), n.nrows(), |i, j| {
        (values[i] * m[(i, j)] + values[j] * m[(j, i)]) / (values[i].powi(2) + values[j].powi(2))
    });
    Some(congruence(q.as_ref(), fitted.as_ref()))
}
