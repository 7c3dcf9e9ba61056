//! Distances to given matrices.

use faer::{Mat, MatMut, MatRef, Scale, unzip, zip};
use symparam::field::Real;
use symparam::linalg::{complexify, product, realify, scaled_differences};
use symparam::{Factorizer, Params, Units};

use crate::error::check_square;
use crate::{Curvature, Error, Objective, Result};

/// Up to this defect a target may have a close symplectic neighbour, so Algorithm 1 is tried.
const NEARLY_SYMPLECTIC: f64 = 0.1;

/// ‖H − A‖², in the Frobenius norm: the symplectic matrix nearest to A.
#[derive(Debug, Clone)]
pub struct Nearest {
    d: usize,
    /// A by columns and by rows, so that either layout of H takes one pass over memory.
    layouts: [Vec<f64>; 2],
}

impl Nearest {
    /// The distance to this target.
    ///
    /// # Errors
    /// The target is not 2d×2d and finite.
    pub fn new(target: MatRef<'_, f64>) -> Result<Self> {
        let d = check_square("the target", target)?;
        let flat =
            |a: MatRef<'_, f64>| a.col_iter().flat_map(|column| column.iter().copied()).collect();
        Ok(Self { d, layouts: [flat(target), flat(target.transpose())] })
    }

    /// The target A.
    pub fn target(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.layouts[0], 2 * self.d, 2 * self.d)
    }

    /// The nearest matrix that is orthogonal symplectic in these units: the polar factor of A's
    /// complex-linear part.
    fn nearest_orthogonal(&self, units: &Units) -> Option<Mat<f64>> {
        let svd = complexify(units.apply(self.target()).as_ref()).svd().ok()?;
        let found = realify(product(svd.U(), svd.V().adjoint().to_owned().as_ref()).as_ref());
        Some(units.inverse().apply(found.as_ref()))
    }

    /// Algorithm 1's exactly symplectic neighbour of a nearly symplectic target.
    fn neighbor(&self) -> Option<Mat<f64>> {
        let factors = Factorizer::new(Real).neighbor(self.target()).ok()?;
        let h = Params::from_factors(&factors).ok()?.matrix();
        symparam::Set::General.check(h.as_ref()).ok().map(|()| h)
    }
}

impl Objective for Nearest {
    fn d(&self) -> usize {
        self.d
    }

    fn evaluate(&self, h: MatRef<'_, f64>, gradient: MatMut<'_, f64>) -> f64 {
        let n = 2 * self.d;
        let (h, mut gradient, target) = match h.row_stride() {
            1 => (h, gradient, &self.layouts[0]),
            _ => (h.transpose(), gradient.transpose_mut(), &self.layouts[1]),
        };
        if let (Some(h), Some(gradient)) =
            (h.try_as_col_major(), gradient.as_mut().try_as_col_major_mut())
        {
            let columns = gradient.col_iter_mut().zip(h.col_iter()).zip(target.chunks_exact(n));
            return scaled_differences(
                columns.map(|((g, h), a)| (g.as_slice_mut(), h.as_slice(), a)),
                2.0,
            );
        }
        let mut sum = 0.0;
        zip!(gradient, h, MatRef::from_column_major_slice(target, n, n)).for_each(
            |unzip!(g, h, a)| {
                *g = 2.0 * (*h - *a);
                sum += (*h - *a).powi(2);
            },
        );
        sum
    }

    /// A symplectic target itself. Else the nearest of Algorithm 1 on the target and the nearest
    /// orthogonal symplectic matrices, in the given and in balanced units.
    fn start(&self) -> Option<Mat<f64>> {
        let defect = match Factorizer::new(Real).hidden_defect(self.target()) {
            Ok(None) => return Some(self.target().to_owned()),
            Err(symparam::Error::NotSymplectic { defect, .. }) => defect,
            _ => 0.0,
        };
        let mut units = vec![Units::unchanged(self.d), symparam::balancing_units(self.target())];
        units.dedup();
        let neighbor = (defect <= NEARLY_SYMPLECTIC).then(|| self.neighbor()).flatten();
        let candidates = neighbor
            .into_iter()
            .chain(units.iter().filter_map(|units| self.nearest_orthogonal(units)));
        let valued = candidates.map(|h| (self.value(h.as_ref()), h));
        valued.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, h)| h)
    }

    fn lower_bound(&self) -> Option<f64> {
        Some(0.0)
    }

    fn curvature(&self) -> Curvature<'_> {
        Curvature::Frobenius
    }
}

/// Σ‖H − Aᵢ‖² / N: the symplectic mean of N matrices.
#[derive(Debug, Clone)]
pub struct Mean {
    /// The sum is the distance to the plain mean, plus the samples' spread around it.
    center: Nearest,
    spread: f64,
}

impl Mean {
    /// The mean distance to these matrices.
    ///
    /// # Errors
    /// There are none, or they are not all 2d×2d and finite.
    pub fn new(samples: &[Mat<f64>]) -> Result<Self> {
        let first = samples
            .first()
            .ok_or_else(|| Error::Invalid("a mean needs at least one matrix".into()))?;
        let (n, share) = (first.nrows(), (samples.len() as f64).recip());
        let mut center = Mat::zeros(n, n);
        for (index, sample) in samples.iter().enumerate() {
            let name = format!("matrix {}", index + 1);
            let size = 2 * check_square(&name, sample.as_ref())?;
            if size != n {
                return Err(Error::Invalid(format!(
                    "{name} is {size}×{size}, but the first is {n}×{n}"
                )));
            }
            center += sample * Scale(share);
        }
        let spread =
            samples.iter().map(|sample| share * (sample - &center).squared_norm_l2()).sum();
        Ok(Self { center: Nearest::new(center.as_ref())?, spread })
    }

    /// The plain mean of the matrices.
    pub fn center(&self) -> MatRef<'_, f64> {
        self.center.target()
    }
}

impl Objective for Mean {
    fn d(&self) -> usize {
        self.center.d
    }

    fn evaluate(&self, h: MatRef<'_, f64>, gradient: MatMut<'_, f64>) -> f64 {
        self.center.evaluate(h, gradient) + self.spread
    }

    fn start(&self) -> Option<Mat<f64>> {
        self.center.start()
    }

    fn lower_bound(&self) -> Option<f64> {
        Some(self.spread)
    }

    fn curvature(&self) -> Curvature<'_> {
        Curvature::Frobenius
    }
}
