//! The weights of the eigenvectors that make the four blocks small.
//!
//! Let A − I = XΛX⁻¹ and Y = X⁻ᵀ. For any diagonal W and Z with WZ = Λ, and with M = I + Λ,
//!
//! ```text
//! S3 = X·W·Xᵀ    S1 = A⁻¹B − X·(W/M)·Xᵀ
//! S2 = Y·Z·Yᵀ    S4 = CA⁻¹ − Y·(Z/M)·Yᵀ
//! ```
//!
//! So Σ‖Sₖ‖² is a quadratic in W plus one in Z, which a coordinate search lowers in O(d²) a sweep.

use std::f64::consts::TAU;

use faer::{Mat, MatRef, c64};

use crate::Random;
use crate::factor::split::eigen::{decompose, narrow_product};
use crate::field::{Algebra, Real};
use crate::linalg::{invert, product, scale_columns};

/// A smaller eigenvalue counts as this. It would let S3 become singular, where the parameters lose a direction.
const LEAST_EIGENVALUE: f64 = 0.5;
const SWEEPS: usize = 2;
/// A weight tries these factors, each with both signs, or with `PHASES` phases if it is complex.
const FACTORS: [f64; 3] = [1.0, 0.7, 1.4];
const PHASES: usize = 8;

/// ‖X·W·Xᵀ‖² + ‖R − X·(W/M)·Xᵀ‖² = wᴴ·G·w − 2·Re(wᴴ·b) + ‖R‖², at some weights w.
struct Quadratic {
    gram: Mat<c64>,
    /// G·w − b.
    slopes: Vec<c64>,
    weights: Vec<c64>,
}

/// A weight's place, and that of its conjugate, which is its own if it is real.
type Pair = [usize; 2];

impl Quadratic {
    fn new(x: &Mat<c64>, values: &[c64], rest: MatRef<'_, f64>, weights: Vec<c64>) -> Self {
        let d = values.len();
        let over: Vec<c64> = values.iter().map(|value| (value + 1.0).inv()).collect();
        let inner = product(x.adjoint().to_owned().as_ref(), x.as_ref());
        let gram = Mat::from_fn(d, d, |i, j| {
            inner[(i, j)] * inner[(i, j)] * (over[i].conj() * over[j] + 1.0)
        });
        let moved = product(Mat::from_fn(d, d, |i, j| rest[(i, j)].into()).as_ref(), x.as_ref());
        let slope = |i: usize| {
            let along: c64 = (0..d).map(|j| x[(j, i)] * moved[(j, i)]).sum();
            (0..d).map(|j| gram[(i, j)] * weights[j]).sum::<c64>() - (along * over[i]).conj()
        };
        Self { slopes: (0..d).map(slope).collect(), gram, weights }
    }

    /// The change, for each member of the pair, if the first takes this weight.
    fn change(&self, [i, k]: Pair, weight: c64) -> f64 {
        let step = weight - self.weights[i];
        let cross = if i == k { c64::ZERO } else { self.gram[(i, k)] * step.conj() };
        (step.conj() * (2.0 * self.slopes[i] + self.gram[(i, i)] * step + cross)).re
    }

    fn set(&mut self, [i, k]: Pair, weight: c64) {
        for (at, weight) in [(i, weight), (k, weight.conj())] {
            let step = weight - std::mem::replace(&mut self.weights[at], weight);
            let column = self.gram.col_as_slice(at);
            self.slopes.iter_mut().zip(column).for_each(|(slope, entry)| *slope += entry * step);
        }
    }
}

/// S3 and S2, given A, A⁻¹B and CA⁻¹.
pub(super) fn least_split(
    a: MatRef<'_, f64>,
    right: MatRef<'_, f64>,
    left: MatRef<'_, f64>,
    random: &mut Random,
) -> Option<[Mat<f64>; 2]> {
    let (d, n) = (a.nrows(), Real.minus_identity(a));
    let (values, x) = decompose::<Real>(n.as_ref(), random)?;
    let y = invert(x.as_ref())?.transpose().to_owned();
    let size = |j: usize| values[j].norm().max(LEAST_EIGENVALUE);
    let even = |j: usize| size(j).sqrt() * y.col(j).norm_l2() / x.col(j).norm_l2();
    let mut upper = Quadratic::new(&x, &values, right, (0..d).map(|j| even(j).into()).collect());
    let mut lower =
        Quadratic::new(&y, &values, left, (0..d).map(|j| values[j] / even(j)).collect());

    let turns = |count: usize| -> Vec<c64> {
        let phases = (0..count).map(|at| c64::cis(TAU * at as f64 / count as f64));
        phases.flat_map(|phase| FACTORS.map(|factor| factor * phase)).collect()
    };
    let (real, complex) = (turns(2), turns(PHASES));
    for j in (0..d).cycle().take(SWEEPS * d).filter(|&j| values[j].im >= 0.0) {
        let is_real = values[j].im == 0.0;
        let pair = [j, if is_real { j } else { (j + 1).min(d - 1) }];
        let barrier = (size(j).powi(2) - values[j].norm_sqr()) * lower.gram[(j, j)].re;
        let cost = |weight: c64| {
            upper.change(pair, weight)
                + lower.change(pair, values[j] / weight)
                + barrier / weight.norm_sqr()
        };
        let tried = if is_real { &real } else { &complex }.iter().map(|by| by * upper.weights[j]);
        let (_, best) = tried.map(|w| (cost(w), w)).min_by(|a, b| a.0.total_cmp(&b.0))?;
        upper.set(pair, best);
        lower.set(pair, values[j] / best);
    }
    Some([(x, upper), (y, lower)].map(|(basis, Quadratic { weights, .. })| {
        let scaled = scale_columns(basis.as_ref(), |j| weights[j]);
        Real.symmetrize(narrow_product::<Real>(scaled.as_ref(), basis.transpose()).as_ref())
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_predicted_change_is_that_of_the_dense_norms() {
        let mut random = Random::new(0);
        let (n, rest) = (random.gaussian(7, 7), Real.symmetrize(random.gaussian(7, 7).as_ref()));
        let (values, x) = decompose::<Real>(n.as_ref(), &mut random).unwrap();
        let dense = |weights: &[c64]| {
            let block = |weight: &dyn Fn(usize) -> c64| {
                narrow_product::<Real>(scale_columns(x.as_ref(), weight).as_ref(), x.transpose())
            };
            block(&|j| weights[j]).squared_norm_l2()
                + (&rest - block(&|j| weights[j] / (values[j] + 1.0))).squared_norm_l2()
        };
        let mut form = Quadratic::new(&x, &values, rest.as_ref(), vec![c64::ONE; 7]);
        assert!(values.iter().any(|value| value.im > 0.0));
        for j in (0..7).filter(|&j| values[j].im >= 0.0) {
            let (pair, weight, members) = match values[j].im > 0.0 {
                true => ([j, j + 1], c64::new(random.normal(), random.normal()), 2.0),
                false => ([j, j], random.normal().into(), 1.0),
            };
            let (before, predicted) = (dense(&form.weights), members * form.change(pair, weight));
            form.set(pair, weight);
            assert!((dense(&form.weights) - before - predicted).abs() < 1e-10 * before);
        }
    }
}
