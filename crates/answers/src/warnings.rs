//! What a user should hear about an answer that is right, and may not be the one that they want.

use faer::{MatRef, c64};
use symparam_core::decompose::Williamson;
use symparam_core::{Convention, DEFAULT_TOLERANCE, Order, balancing_units};
use symparam_losses::{Objective, Regression};

/// A change by more than this share of a matrix is no repair.
const FAR: f64 = 0.05;
/// Nor is one that moves an eigenvalue by more than this, which shifts a tune by 0.002.
const FAR_EIGENVALUE: f64 = 0.01;
/// An offset is worth a word where it explains more than this share of a residual.
const OFFSET_SHARE: f64 = 0.5;

/// The eigenvalue of `from` that is farthest from all of `to`, the nearest of those, and the
/// distance, which is relative outside the unit circle.
fn farthest(from: &[c64], to: &[c64]) -> Option<(f64, c64, c64)> {
    let nearest = |&a: &c64| {
        let pairs = to.iter().map(|&b| ((a - b).norm() / a.norm().max(1.0), a, b));
        pairs.min_by(|x, y| x.0.total_cmp(&y.0))
    };
    from.iter().filter_map(nearest).max_by(|x, y| x.0.total_cmp(&y.0))
}

/// Says so where a fit has moved the xxpp map `before`, or its eigenvalues, far.
pub(crate) fn movement(before: MatRef<'_, f64>, after: MatRef<'_, f64>) -> Option<String> {
    const CAUSE: &str = "the input is far from symplectic, or the distance hardly sees some of its \
                         entries; check that it has canonical momenta, not velocities, in like units";
    let units = balancing_units(before);
    let (before, after) = (units.apply(before), units.apply(after));
    let share = (&after - &before).norm_l2() / before.norm_l2().max(after.norm_l2());
    if share > FAR {
        return Some(format!(
            "the fit has moved the matrix far, by {:.0}%: {CAUSE}",
            100.0 * share
        ));
    }
    (share > DEFAULT_TOLERANCE).then_some(())?;
    let (old, new) = (before.eigenvalues().ok()?, after.eigenvalues().ok()?);
    let (lost, gained) = (farthest(&old, &new)?, farthest(&new, &old)?);
    let (distance, from, to) =
        if lost.0 >= gained.0 { lost } else { (gained.0, gained.2, gained.1) };
    (distance > FAR_EIGENVALUE)
        .then(|| format!("the fit has moved an eigenvalue far, from {from:.4} to {to:.4}: {CAUSE}"))
}

/// Whether a covariance matrix, given in one order, has other symplectic eigenvalues in the other.
pub(crate) fn order_matters(m: MatRef<'_, f64>) -> bool {
    let d = m.nrows() / 2;
    let readings = [Order::Xxpp, Order::Xpxp].map(|order| order.to_xxpp(m));
    // The sum of their squares takes one pass, and nearly always tells.
    let squares = readings.each_ref().map(|m| {
        let term =
            |i: usize, j: usize| m[(i, j)] * m[(d + i, d + j)] - m[(i, d + j)] * m[(d + i, j)];
        (0..d).map(|j| (0..d).map(|i| term(i, j)).sum::<f64>()).sum::<f64>()
    });
    let differ = |a: &f64, b: &f64| (a - b).abs() > DEFAULT_TOLERANCE * a.abs().max(b.abs());
    let spectrum = |m: &faer::Mat<f64>| {
        Williamson::of(m.as_ref()).map_or(Vec::new(), |form| form.eigenvalues().to_vec())
    };
    readings[0] != readings[1]
        && (differ(&squares[0], &squares[1])
            || spectrum(&readings[0])
                .iter()
                .zip(&spectrum(&readings[1]))
                .any(|(a, b)| differ(a, b)))
}

/// What is amiss with the pairs of a regression, which were read in this convention.
pub(crate) fn of_regression(pairs: &Regression, convention: &Convention) -> Vec<String> {
    /// More coordinates than this are not listed.
    const LISTED: usize = 8;
    let (mut warnings, d, free) = (Vec::new(), pairs.d(), pairs.undetermined());
    if !free.is_empty() {
        let name = |&c: &usize| {
            let place = if convention.order() == Order::Xpxp { 2 * (c % d) + c / d } else { c };
            format!("{} ({}{})", place + 1, ["q", "p"][c / d], c % d + 1)
        };
        let names: Vec<String> = free
            .iter()
            .take(LISTED)
            .map(name)
            .chain((free.len() > LISTED).then(|| "…".into()))
            .collect();
        warnings.push(format!(
            "the inputs have rank {} of {}, and do not determine the map: they do not vary on their own in coordinate {}, \
             so such a column of H is in part arbitrary",
            2 * d - free.len(), 2 * d, names.join(", ")
        ));
    }
    if pairs.offset_share() > OFFSET_SHARE {
        warnings.push(format!(
            "an offset would explain {:.0}% of the residual of a coordinate, as it does around a closed orbit; set offset = true",
            100.0 * pairs.offset_share()
        ));
    }
    warnings
}
