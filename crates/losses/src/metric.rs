//! The length of a step, as an objective's curvature sees it.

use std::sync::Arc;

use faer::{Mat, MatRef};
use symparam_core::linalg::{cholesky, inner, product, scaled_columns, solve_triangular};

use crate::error::symmetric;
use crate::operator::{Dense, Diagonal};
use crate::sparse::Sparse;
use crate::{Error, Operator, Result};

/// The share of its diagonal that is added to a user's metric, so that a semidefinite one has a factor.
const SHIFT: f64 = 1e-10;

/// The squared length tr(ΔᵀAΔB) of a step Δ, with A and B positive definite. It models the
/// quadratic term of f(X + Δ), and bears on the solver's speed alone. By default both are I.
#[derive(Debug, Clone, Default)]
pub struct Metric {
    left: Option<Arc<dyn Operator>>,
    right: Option<Root>,
    /// The multiple of it that is the whole quadratic term, at every X.
    exact: Option<f64>,
}

/// The L with B = L·Lᵀ.
#[derive(Debug, Clone)]
enum Root {
    Diagonal(Arc<[f64]>),
    Lower(Arc<Mat<f64>>),
}

/// The lower triangular L with L·Lᵀ = Z·Zᵀ, found without that product, which would lose its small
/// eigenvalues.
pub(crate) fn triangle(z: MatRef<'_, f64>) -> Mat<f64> {
    let (n, qr) = (z.nrows(), z.transpose().qr());
    Mat::from_fn(n, n, |i, j| if j <= i && j < z.ncols() { qr.thin_R()[(j, i)] } else { 0.0 })
}

impl Metric {
    /// The metric tr(ΔᵀMΔ) of a loss that curves about like that, for a symmetric M that is positive
    /// definite or semidefinite.
    ///
    /// # Errors
    /// M is not such a 2d×2d matrix.
    pub fn of_matrix(m: MatRef<'_, f64>) -> Result<Self> {
        let whole = symmetric(m)?;
        let raised = Mat::from_fn(m.nrows(), m.ncols(), |i, j| match i == j {
            true if whole[(i, i)] == 0.0 => SHIFT * whole.norm_max(),
            true => whole[(i, i)] * (1.0 + SHIFT),
            false => whole[(i, j)],
        });
        let root =
            cholesky(raised).ok_or_else(|| Error::Invalid("M has a negative eigenvalue".into()))?;
        Ok(Self::default().with_left_root(root))
    }

    /// The same for the sparse n×n M with these entries (row, column, value), from 0 and of both triangles.
    ///
    /// # Errors
    /// Those of [`Self::of_matrix`], and a Cholesky factor that does not fit in memory.
    pub fn of_sparse(n: usize, entries: &[(usize, usize, f64)]) -> Result<Self> {
        let raised = |&(i, j, value): &(usize, usize, f64)| {
            (i, j, if i == j { value * (1.0 + SHIFT) } else { value })
        };
        Ok(Self::default()
            .with_left(Arc::new(Sparse::new(n, &entries.iter().map(raised).collect::<Vec<_>>())?)))
    }

    /// Sets A, which is 2d×2d.
    #[must_use]
    pub fn with_left(self, a: Arc<dyn Operator>) -> Self {
        Self { left: Some(a), ..self }
    }

    /// Sets A to the diagonal matrix with these positive entries.
    #[must_use]
    pub fn with_left_diagonal(self, a: &[f64]) -> Self {
        self.with_left(Arc::new(Diagonal(a.to_vec())))
    }

    /// Sets A = Z·Zᵀ, for a Z of full row rank.
    #[must_use]
    pub fn with_left_factor(self, z: MatRef<'_, f64>) -> Self {
        self.with_left_root(triangle(z))
    }

    /// The same for a Z that is lower triangular already.
    #[doc(hidden)]
    #[must_use]
    pub fn with_left_root(self, root: Mat<f64>) -> Self {
        self.with_left(Arc::new(Dense { root, whole: None }))
    }

    /// Sets B, which is 2k×2k, to the diagonal matrix with these positive entries.
    #[must_use]
    pub fn with_right_diagonal(self, b: &[f64]) -> Self {
        Self { right: Some(Root::Diagonal(b.iter().map(|entry| entry.sqrt()).collect())), ..self }
    }

    /// Sets B = Z·Zᵀ, for a Z of full row rank.
    #[must_use]
    pub fn with_right_factor(self, z: MatRef<'_, f64>) -> Self {
        self.with_right_root(triangle(z))
    }

    /// The same for a Z that is lower triangular already.
    #[doc(hidden)]
    #[must_use]
    pub fn with_right_root(self, root: Mat<f64>) -> Self {
        Self { right: Some(Root::Lower(Arc::new(root))), ..self }
    }

    /// The numbers of its two sides, where they are dense or diagonal.
    #[doc(hidden)]
    pub fn roots(&self) -> [Option<Mat<f64>>; 2] {
        let right = self.right.as_ref().map(|root| match root {
            Root::Diagonal(root) => Mat::from_fn(root.len(), 1, |i, _| root[i]),
            Root::Lower(root) => Mat::clone(root),
        });
        [self.left.as_ref().and_then(|a| a.root()), right]
    }

    /// The metric of those.
    #[doc(hidden)]
    pub fn of_roots([left, right]: [Option<Mat<f64>>; 2]) -> Self {
        let right = right.map(|root| match root.ncols() {
            1 => Root::Diagonal(root.col_as_slice(0).into()),
            _ => Root::Lower(Arc::new(root)),
        });
        let metric = Self { right, ..Self::default() };
        match left {
            Some(root) if root.ncols() == 1 => metric.with_left_diagonal(root.col_as_slice(0)),
            Some(root) => metric.with_left_root(root),
            None => metric,
        }
    }

    /// The product of a weight for each row and one for each column that is nearest, in logarithms,
    /// to these positive weights of the entries.
    #[doc(hidden)]
    pub fn nearest_to_weights(weights: MatRef<'_, f64>) -> Self {
        let ((n, m), logs) =
            (weights.shape(), faer::zip!(weights).map(|faer::unzip!(weight)| weight.ln()));
        let mean = logs.sum() / (n * m) as f64;
        let left: Vec<f64> =
            logs.row_iter().map(|row| (row.sum() / m as f64 - mean).exp()).collect();
        let right: Vec<f64> =
            logs.col_iter().map(|column| (column.sum() / n as f64).exp()).collect();
        Self::default().with_left_diagonal(&left).with_right_diagonal(&right)
    }

    /// Declares that the loss is quadratic, and that its quadratic term is this multiple of the
    /// squared length. Second-order steps then cost a third as much.
    #[must_use]
    pub fn exact(self, multiple: f64) -> Self {
        Self { exact: Some(multiple), ..self }
    }

    /// That multiple.
    #[doc(hidden)]
    pub fn exact_multiple(&self) -> Option<f64> {
        self.exact
    }

    /// The squared length of a step.
    pub fn square(&self, step: MatRef<'_, f64>) -> f64 {
        if self.is_frobenius() {
            return step.squared_norm_l2();
        }
        let weighted = self.times_root(step.to_owned(), false);
        let image = self.left.as_ref().map(|a| a.apply(weighted.as_ref()));
        inner(&weighted, image.as_ref().unwrap_or(&weighted))
    }

    /// Whether both sides are I.
    #[doc(hidden)]
    pub fn is_frobenius(&self) -> bool {
        self.left.is_none() && self.right.is_none()
    }

    /// Whether its sides are for matrices of this shape.
    #[doc(hidden)]
    pub fn fits(&self, (rows, columns): (usize, usize)) -> bool {
        self.left.as_ref().is_none_or(|a| a.size() == rows)
            && self.right.as_ref().is_none_or(|root| match root {
                Root::Diagonal(root) => root.len() == columns,
                Root::Lower(root) => root.nrows() == columns,
            })
    }

    /// A·X.
    #[doc(hidden)]
    pub fn apply_left(&self, x: Mat<f64>) -> Mat<f64> {
        self.left.as_ref().map(|a| a.apply(x.as_ref())).unwrap_or(x)
    }

    /// A⁻¹·X.
    #[doc(hidden)]
    pub fn solve_left(&self, x: Mat<f64>) -> Mat<f64> {
        self.left.as_ref().map(|a| a.solve(x.as_ref())).unwrap_or(x)
    }

    /// The same for an X that is needed again.
    #[doc(hidden)]
    pub fn solved_left(&self, x: MatRef<'_, f64>) -> Mat<f64> {
        self.left.as_ref().map_or_else(|| x.to_owned(), |a| a.solve(x))
    }

    /// X·B⁻¹.
    #[doc(hidden)]
    pub fn solve_right(&self, x: Mat<f64>) -> Mat<f64> {
        self.over_root(self.over_root(x, true), false)
    }

    /// X·L for B = L·Lᵀ, or X·Lᵀ where `transposed`.
    #[doc(hidden)]
    pub fn times_root(&self, x: Mat<f64>, transposed: bool) -> Mat<f64> {
        match &self.right {
            None => x,
            Some(Root::Diagonal(root)) => scaled_columns(x, |j| root[j]),
            Some(Root::Lower(root)) if transposed => product(x.as_ref(), root.transpose()),
            Some(Root::Lower(root)) => product(x.as_ref(), Mat::as_ref(root)),
        }
    }

    /// X·L⁻¹, or X·L⁻ᵀ where `transposed`.
    #[doc(hidden)]
    pub fn over_root(&self, mut x: Mat<f64>, transposed: bool) -> Mat<f64> {
        match &self.right {
            None => {}
            Some(Root::Diagonal(root)) => (0..x.ncols())
                .for_each(|j| x.col_as_slice_mut(j).iter_mut().for_each(|entry| *entry /= root[j])),
            Some(Root::Lower(root)) => {
                solve_triangular(Mat::as_ref(root), x.transpose_mut(), !transposed)
            }
        }
        x
    }
}
