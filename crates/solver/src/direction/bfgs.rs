//! BFGS with a full matrix (Nocedal and Wright, section 6.1).

use faer::Mat;
use symparam_core::linalg::{axpy, dot, vectorized};

use super::{Pair, Proposal, Taken};
use crate::archive::Archive;

#[derive(Default)]
pub(super) struct Bfgs {
    /// H, the estimate of the inverse Hessian. Nothing stands for the identity.
    pub inverse: Option<Mat<f64>>,
    /// Whether an earlier run has learned it.
    pub is_inherited: bool,
}

fn times(inverse: &Mat<f64>, vector: &[f64]) -> Vec<f64> {
    (0..vector.len()).map(|j| dot(inverse.col_as_slice(j), vector)).collect()
}

impl Bfgs {
    /// −H·g.
    pub fn propose(&self, gradient: &[f64]) -> Proposal {
        let mut step =
            self.inverse.as_ref().map_or_else(|| gradient.to_vec(), |h| times(h, gradient));
        step.iter_mut().for_each(|entry| *entry = -*entry);
        Proposal::new(step, 1.0)
    }

    /// The share of its whole step that H has got right, once that was taken. With B = H⁻¹ it is the
    /// least of sᵀy/sᵀBs and sᵀy/yᵀHy: the first is small where H is too small, and the second where it
    /// is too large, in any direction of the step.
    pub fn agreement(&self, taken: &Taken) -> f64 {
        let Pair { y, sy, .. } = &taken.pair;
        let seen = self.inverse.as_ref().map_or(dot(y, y), |h| dot(&times(h, y), y));
        sy / seen.max(taken.length * taken.predicted)
    }

    /// H ← (I − ρsyᵀ)·τH·(I − ρysᵀ) + ρssᵀ, with ρ = 1/sᵀy.
    ///
    /// BFGS corrects an H that is too large in a few steps, but one that is too small only slowly.
    /// So τ = max(1, sᵀy / yᵀHy) first scales H up where the step has shown it to be too small. An inherited
    /// H has its scale already: over a sweep, τ would only inflate it along the directions that no step takes.
    pub fn update(&mut self, taken: &Taken) {
        if !taken.has_curvature() {
            return;
        }
        let factor = taken.end_curvature();
        let Pair { s, y, sy } = &taken.pair;
        let (y, sy) = (&y.iter().map(|entry| factor * entry).collect::<Vec<_>>(), factor * sy);
        let n = s.len();
        let inverse = self.inverse.get_or_insert_with(|| {
            let mut first = Mat::zeros(n, n);
            first.diagonal_mut().fill(sy / dot(y, y));
            first
        });
        let image = times(inverse, y);
        let curvature = dot(&image, y);
        let scale =
            if curvature > 0.0 && !self.is_inherited { (sy / curvature).max(1.0) } else { 1.0 };
        // The update is s·uᵀ + u·sᵀ.
        let mut u = vec![0.0; n];
        axpy(&mut u, -scale / sy, &image);
        axpy(&mut u, 0.5 * (1.0 + scale * curvature / sy) / sy, s);
        vectorized(
            #[inline(always)]
            || {
                for j in 0..n {
                    let (sj, uj) = (s[j], u[j]);
                    for ((entry, s), u) in inverse.col_as_slice_mut(j).iter_mut().zip(s).zip(&u) {
                        *entry = scale * *entry + (s * uj + u * sj);
                    }
                }
            },
        );
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>, dimension: usize) {
        archive.square("bfgs.inverse", &mut self.inverse, dimension);
    }
}

#[cfg(test)]
mod tests {
    use symparam_core::Random;

    use super::*;

    #[test]
    fn each_update_meets_the_secant_equation_and_stays_positive_definite() {
        let (mut random, mut bfgs) = (Random::new(0), Bfgs::default());
        let root = random.gaussian(5, 5);
        let hessian = &root * root.transpose();
        for _ in 0..20 {
            let s: Vec<f64> = (0..5).map(|_| random.normal()).collect();
            let y = times(&hessian, &s);
            bfgs.update(&Taken {
                pair: Pair::new(s.clone(), y.clone()),
                length: 1.0,
                predicted: 1.0,
                decrease: None,
            });
            assert!(bfgs.propose(&y).step.iter().zip(&s).all(|(a, b)| (a + b).abs() < 1e-9));
            assert!(symparam_core::linalg::cholesky(bfgs.inverse.clone().unwrap()).is_some());
        }
    }
}
