//! Distances to given matrices.

use std::sync::OnceLock;

use faer::{Mat, MatMut, MatRef, Scale, unzip, zip};
use symparam_core::columns::{self, Completion};
use symparam_core::field::Real;
use symparam_core::linalg::scaled_differences;
use symparam_core::{DEFAULT_TOLERANCE, Factorizer, Params, Units};

use crate::error::check_columns;
use crate::{Curvature, Error, Metric, Objective, Reduction, Result, on_columns, reduction};

/// Up to this defect a target may have a close symplectic neighbour, so Algorithm 1 is tried.
const NEARLY_SYMPLECTIC: f64 = 0.1;

/// ‖H − A‖², in the Frobenius norm: the symplectic matrix nearest to A. For a 2d×2k A, it is
/// the distance of the first k column pairs.
#[derive(Debug, Clone)]
pub struct Nearest {
    d: usize,
    k: usize,
    /// A by columns.
    columns: Vec<f64>,
    /// A by rows, once an H comes that way. Either layout then takes one pass over memory.
    rows: OnceLock<Vec<f64>>,
}

fn by_columns(a: MatRef<'_, f64>) -> Vec<f64> {
    let mut flat = vec![0.0; a.nrows() * a.ncols()];
    MatMut::from_column_major_slice_mut(&mut flat, a.nrows(), a.ncols()).copy_from(a);
    flat
}

impl Nearest {
    /// The distance to this target.
    ///
    /// # Errors
    /// The target is not 2d×2k with k ≤ d, and finite.
    pub fn new(target: MatRef<'_, f64>) -> Result<Self> {
        let d = check_columns("the target", target)?;
        Ok(Self { d, k: target.ncols() / 2, columns: by_columns(target), rows: OnceLock::new() })
    }

    /// The target A.
    pub fn target(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.columns, 2 * self.d, 2 * self.k)
    }

    /// The nearest columns that are orthonormal in these units.
    fn nearest_orthogonal(&self, [rows, columns]: &[Units; 2]) -> Option<Mat<f64>> {
        let found =
            columns::nearest_passive(Units::scale_sides(self.target(), [rows, columns]).as_ref())?;
        Some(Units::scale_sides(found.as_ref(), [&rows.inverse(), &columns.inverse()]))
    }

    /// Symplectic columns near the target. Where it is symplectic, it is the only candidate.
    pub(crate) fn candidates(&self) -> Vec<Mat<f64>> {
        let (target, square) = (self.target(), self.k == self.d);
        if square && Factorizer::new(Real).hidden_defect(target) == Ok(None) {
            return vec![target.to_owned()];
        }
        let defect = columns::defect(target);
        if !square && defect <= DEFAULT_TOLERANCE {
            return vec![target.to_owned()];
        }
        let mut units = vec![[self.d, self.k].map(Units::unchanged), columns::units(target)];
        units.dedup();
        let mut found: Vec<Mat<f64>> =
            units.iter().filter_map(|units| self.nearest_orthogonal(units)).collect();
        if defect <= NEARLY_SYMPLECTIC {
            // The repair that keeps the tunes, for any k.
            let (polished, left) = columns::polish(target);
            found.extend((left <= columns::DRIFT).then_some(polished));
            found.extend(square.then(|| self.neighbor()).flatten());
        }
        found
    }

    /// Algorithm 1's exactly symplectic neighbour of a nearly symplectic target.
    fn neighbor(&self) -> Option<Mat<f64>> {
        let factors = Factorizer::new(Real).neighbor(self.target()).ok()?;
        let h = Params::from_factors(&factors).ok()?.matrix();
        symparam_core::Set::General.check(h.as_ref()).ok().map(|()| h)
    }
}

impl Objective for Nearest {
    fn d(&self) -> usize {
        self.d
    }

    fn pairs(&self) -> usize {
        self.k
    }

    fn evaluate(&self, h: MatRef<'_, f64>, gradient: MatMut<'_, f64>) -> f64 {
        if h.ncols() != 2 * self.k {
            return on_columns(h, gradient, self.k, |x| {
                let error = x - self.target();
                (error.squared_norm_l2(), error * Scale(2.0))
            });
        }
        let (h, mut gradient, target) = match h.row_stride() {
            1 => (h, gradient, &self.columns),
            _ => (
                h.transpose(),
                gradient.transpose_mut(),
                self.rows.get_or_init(|| by_columns(self.target().transpose())),
            ),
        };
        let (n, m) = h.shape();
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
        zip!(gradient, h, MatRef::from_column_major_slice(target, n, m)).for_each(
            |unzip!(g, h, a)| {
                *g = 2.0 * (*h - *a);
                sum += (*h - *a).powi(2);
            },
        );
        sum
    }

    fn hessian(&self, _: MatRef<'_, f64>, step: MatRef<'_, f64>) -> Option<Mat<f64>> {
        Some(step * Scale(2.0))
    }

    fn start(&self) -> Option<Mat<f64>> {
        let x = self.start_columns()?;
        if self.k == self.d { Some(x) } else { Some(Completion::of(x.as_ref()).ok()?.matrix()) }
    }

    /// A symplectic target itself. Else the nearest of its symplectic neighbours and of the nearest
    /// orthogonal symplectic matrices, in the given and in balanced units.
    fn start_columns(&self) -> Option<Mat<f64>> {
        crate::least(self, self.candidates())
    }

    fn reduction(&self) -> Option<Box<dyn Reduction>> {
        reduction::of_distance(self.target(), 0.0)
    }

    fn lower_bound(&self) -> Option<f64> {
        Some(0.0)
    }

    fn curvature(&self) -> Curvature<'_> {
        Curvature::Frobenius
    }

    fn metric(&self, _: MatRef<'_, f64>) -> Option<Metric> {
        Some(Metric::default().exact(1.0))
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
    /// There are none, or they are not all of one shape 2d×2k and finite.
    pub fn new(samples: &[Mat<f64>]) -> Result<Self> {
        let first = samples
            .first()
            .ok_or_else(|| Error::Invalid("a mean needs at least one matrix".into()))?;
        let ((n, m), share) = (first.shape(), (samples.len() as f64).recip());
        let mut center = Mat::zeros(n, m);
        for (index, sample) in samples.iter().enumerate() {
            let (name, (rows, columns)) = (format!("matrix {}", index + 1), sample.shape());
            check_columns(&name, sample.as_ref())?;
            if (rows, columns) != (n, m) {
                return Err(Error::Invalid(format!(
                    "{name} is {rows}×{columns}, but the first is {n}×{m}"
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

    fn pairs(&self) -> usize {
        self.center.k
    }

    fn evaluate(&self, h: MatRef<'_, f64>, gradient: MatMut<'_, f64>) -> f64 {
        self.center.evaluate(h, gradient) + self.spread
    }

    fn start(&self) -> Option<Mat<f64>> {
        self.center.start()
    }

    fn start_columns(&self) -> Option<Mat<f64>> {
        self.center.start_columns()
    }

    fn hessian(&self, x: MatRef<'_, f64>, step: MatRef<'_, f64>) -> Option<Mat<f64>> {
        self.center.hessian(x, step)
    }

    fn reduction(&self) -> Option<Box<dyn Reduction>> {
        reduction::of_distance(self.center(), self.spread)
    }

    fn lower_bound(&self) -> Option<f64> {
        Some(self.spread)
    }

    fn curvature(&self) -> Curvature<'_> {
        Curvature::Frobenius
    }

    fn metric(&self, _: MatRef<'_, f64>) -> Option<Metric> {
        Some(Metric::default().exact(1.0))
    }
}
