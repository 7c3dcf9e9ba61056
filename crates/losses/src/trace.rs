//! Trace minimization, which finds symplectic eigenvalues.

use std::sync::Arc;

use faer::{Mat, MatMut, MatRef};
use symparam_core::decompose::Williamson;
use symparam_core::linalg::{
    cholesky, has_clear_pivots, inner, product, scale_columns, scaled_columns, symmetric_eigen,
};
use symparam_core::{DEFAULT_TOLERANCE, columns};

use crate::error::{check_count, check_vectors, symmetric};
use crate::metric::triangle;
use crate::operator::Dense;
use crate::shift::{self, Shift};
use crate::sparse::Sparse;
use crate::{Error, Metric, Objective, Operator, Result, krylov, on_columns};

/// No operator of more rows than this is written out as a dense matrix, unless X is as large.
const LARGEST_WHOLE: usize = 8192;

/// tr(N·XᵀMX) over the first k column pairs X of H, with M positive semidefinite and N = diag(w, w).
///
/// With all weights 1 the least value is twice the sum of M's k smallest symplectic eigenvalues.
/// With distinct weights (Brockett's form) the columns become the symplectic eigenvectors too,
/// the largest weight going to the smallest eigenvalue.
///
/// A semidefinite M that is sparse, or has no [Williamson form](Williamson::s), has its diagonal
/// raised by a share of 1e-11, so that the trace has a least value. The
/// [eigenvalues](Self::symplectic_eigenvalues) are those of M as it was given.
#[derive(Debug, Clone)]
pub struct Trace {
    m: Arc<dyn Operator>,
    /// The positive definite stand-in for a semidefinite M.
    raised: Option<Arc<dyn Operator>>,
    /// What was added to a semidefinite M, and is part of `m`.
    shift: Option<Shift>,
    weights: Vec<f64>,
}

impl Trace {
    /// tr(XᵀMX) over k column pairs.
    ///
    /// # Errors
    /// M is not 2d×2d, symmetric and positive semidefinite, or k is not 1 to d.
    pub fn new(m: MatRef<'_, f64>, k: usize) -> Result<Self> {
        let whole = symmetric(m)?;
        check_count(k, m.nrows() / 2)?;
        let root = match cholesky(whole.clone()) {
            Some(root) if has_clear_pivots(&root, &whole) => root,
            root => match (Williamson::of(whole.as_ref())?, root) {
                (form, Some(root)) if form.eigenvalues()[0] > 0.0 => root,
                (form, _) => return Self::semidefinite(whole, &form, k),
            },
        };
        Self::of_operator(Arc::new(Dense { root, whole: Some(whole) }), k)
    }

    /// For an M of this form that has no Cholesky factor. Its metric is M with the zeros raised to
    /// the least other eigenvalue.
    fn semidefinite(m: Mat<f64>, form: &Williamson, k: usize) -> Result<Self> {
        let (values, d) = (form.eigenvalues(), m.nrows() / 2);
        let Ok(s) = form.s() else { return Self::shifted(m, k) };
        let floor = values.iter().copied().find(|&value| value > 0.0).unwrap_or(1.0);
        let raised = scale_columns(symparam_core::inverse(s)?.transpose(), |j| {
            values[j % d].max(floor).sqrt()
        });
        let m = Arc::new(Dense { root: triangle(raised.as_ref()), whole: Some(m) });
        Ok(Self {
            raised: Some(Arc::new(Dense { root: m.root.clone(), whole: None })),
            ..Self::of_operator(m, k)?
        })
    }

    /// For a semidefinite M whose null space is not made of whole planes.
    fn shifted(mut m: Mat<f64>, k: usize) -> Result<Self> {
        let shift = Shift::new(&m.diagonal().column_vector().iter().copied().collect::<Vec<_>>());
        shift.entries().for_each(|(i, j, entry)| m[(i, j)] += entry);
        let root = cholesky(m.clone()).ok_or(symparam_core::Error::NoWilliamsonForm)?;
        Ok(Self {
            shift: Some(shift),
            ..Self::of_operator(Arc::new(Dense { root, whole: Some(m) }), k)?
        })
    }

    /// Brockett's form, with one weight for each column pair.
    ///
    /// # Errors
    /// Those of [`Self::new`], and a weight that is not positive.
    pub fn brockett(m: MatRef<'_, f64>, weights: &[f64]) -> Result<Self> {
        Self::new(m, weights.len())?.with_weights(weights)
    }

    /// For the sparse n×n M with these entries (row, column, value), from 0 and of both triangles.
    /// Repeated ones are summed. M stays sparse, and so does its Cholesky factor.
    ///
    /// # Errors
    /// Those of [`Self::new`], and a factor that has more than 2³⁰ nonzeros or does not fit in memory.
    pub fn sparse(n: usize, entries: &[(usize, usize, f64)], k: usize) -> Result<Self> {
        check_count(k, n.div_ceil(2))?;
        if !symparam_core::memory::has_room(n.saturating_mul(8)) {
            return Err(Error::Invalid(format!("M {}", symparam_core::memory::SHORTAGE)));
        }
        let mut diagonal = vec![0.0; n];
        for &(i, _, value) in entries.iter().filter(|(i, j, _)| i == j && *i < n) {
            diagonal[i] += value;
        }
        let shift = Shift::new(&diagonal);
        if let Some(m) = Sparse::new(n, entries).ok().filter(|m| !shift.is_needed_by(m)) {
            return Self::of_operator(Arc::new(m), k);
        }
        // Any other fault of M shows again.
        let shifted: Vec<_> = entries.iter().copied().chain(shift.entries()).collect();
        Ok(Self {
            shift: Some(shift),
            ..Self::of_operator(Arc::new(Sparse::new(n, &shifted)?), k)?
        })
    }

    /// For an M that is known by what it does.
    ///
    /// # Errors
    /// Its size is odd, or k is not 1 to d.
    pub fn of_operator(m: Arc<dyn Operator>, k: usize) -> Result<Self> {
        if m.size() % 2 == 1 {
            return Err(Error::Invalid(format!(
                "M has {} rows; expected an even number, 2d",
                m.size()
            )));
        }
        check_count(k, m.size() / 2)?;
        Ok(Self { m, raised: None, shift: None, weights: vec![1.0; k] })
    }

    /// Brockett's form of the same M, with one weight for each column pair.
    ///
    /// # Errors
    /// A weight is not positive, or there are not 1 to d of them.
    pub fn with_weights(self, weights: &[f64]) -> Result<Self> {
        check_count(weights.len(), self.d())?;
        match weights.iter().find(|weight| !weight.is_finite() || **weight <= 0.0) {
            Some(weight) => {
                Err(Error::Invalid(format!("a weight is {weight}; expected positive numbers")))
            }
            None => Ok(Self { weights: weights.to_vec(), ..self }),
        }
    }

    /// The k symplectic eigenvalues of XᵀMX, ascending. At a minimizer they are M's smallest.
    /// It takes H, or X alone.
    ///
    /// # Errors
    /// H has another size or is not finite.
    pub fn symplectic_eigenvalues(&self, h: MatRef<'_, f64>) -> Result<Vec<f64>> {
        let (n, k) = (self.m.size(), self.pairs());
        if check_vectors("H", h)? != self.d() || ![n, 2 * k].contains(&h.ncols()) {
            return Err(Error::Invalid(format!(
                "H is {}×{}, but M has {n} rows",
                h.nrows(),
                h.ncols()
            )));
        }
        let x = columns::take(h, k);
        let gram = |image: Mat<f64>| {
            let gram = product(x.transpose(), image.as_ref());
            (&gram + gram.transpose()) * faer::Scale(0.5)
        };
        let whole = gram(self.m.apply(x.as_ref()));
        let own = match (&self.shift, &self.raised) {
            (Some(shift), _) => {
                without_rounding(&(&whole - gram(shift.apply(x.as_ref()))), whole, shift::NULL)
            }
            (_, Some(raised)) => {
                without_rounding(&whole, gram(raised.apply(x.as_ref())), DEFAULT_TOLERANCE)
            }
            _ => Some(whole),
        };
        let own =
            own.ok_or_else(|| Error::Invalid("the columns of H are not independent".into()))?;
        Ok(Williamson::of(own.as_ref())?.eigenvalues().to_vec())
    }

    /// The eigenvectors of the k least eigenvalues, ascending: by Lanczos' method where its basis
    /// stays a small part of the space, and else from Williamson's form.
    fn modes(&self) -> Option<Mat<f64>> {
        let (n, k) = (self.m.size(), self.pairs());
        if self.raised.is_none()
            && (2 * krylov::DEPTH * k <= n || (n > LARGEST_WHOLE && k < self.d()))
        {
            return krylov::smallest(self.m.as_ref(), k);
        }
        let form = Williamson::of(self.m.apply(Mat::identity(n, n).as_ref()).as_ref()).ok()?;
        Some(columns::take(form.s().ok()?, k))
    }

    /// 2·M·X·N.
    fn gradient(&self, x: MatRef<'_, f64>) -> Mat<f64> {
        scaled_columns(self.m.apply(x), |j| 2.0 * self.weights[j % self.pairs()])
    }
}

/// A semidefinite matrix, made zero in the directions in which it is below this share of a definite one.
fn without_rounding(own: &Mat<f64>, definite: Mat<f64>, share: f64) -> Option<Mat<f64>> {
    let root = cholesky(definite)?;
    let mut relative = own.clone();
    root.solve_lower_triangular_in_place(relative.as_mut());
    root.solve_lower_triangular_in_place(relative.as_mut().transpose_mut());
    let (values, vectors) = symmetric_eigen(relative.as_ref())?;
    let kept = scale_columns(product(root.as_ref(), vectors.as_ref()).as_ref(), |j| {
        if values[j] > share { values[j].sqrt() } else { 0.0 }
    });
    Some(product(kept.as_ref(), kept.transpose()))
}

impl Objective for Trace {
    fn d(&self) -> usize {
        self.m.size() / 2
    }

    fn pairs(&self) -> usize {
        self.weights.len()
    }

    fn evaluate(&self, h: MatRef<'_, f64>, gradient: MatMut<'_, f64>) -> f64 {
        on_columns(h, gradient, self.pairs(), |x| {
            let gradient = self.gradient(x.as_ref());
            (0.5 * inner(x, &gradient), gradient)
        })
    }

    fn hessian(&self, _: MatRef<'_, f64>, step: MatRef<'_, f64>) -> Option<Mat<f64>> {
        Some(self.gradient(step))
    }

    /// The symplectic eigenvectors, which are the answer to rounding.
    fn start_columns(&self) -> Option<Mat<f64>> {
        let k = self.pairs();
        let sorted = self.modes()?;
        let rank =
            |j: usize| (0..k).filter(|&i| (self.weights[i], j) > (self.weights[j], i)).count();
        let ranks: Vec<usize> = (0..k).map(rank).collect();
        Some(Mat::from_fn(sorted.nrows(), 2 * k, |i, j| sorted[(i, j / k * k + ranks[j % k])]))
    }

    fn cancelled(&self, x: MatRef<'_, f64>) -> f64 {
        let heaviest = self.weights.iter().copied().fold(0.0, f64::max);
        self.shift
            .as_ref()
            .map_or(0.0, |shift| heaviest * shift.terms(columns::take(x, self.pairs()).as_ref()))
    }

    fn starts_near_least(&self) -> bool {
        true
    }

    fn lower_bound(&self) -> Option<f64> {
        Some(0.0)
    }

    /// On the set a squeeze meets M twice: through the loss, and through the constraint.
    fn metric(&self, _: MatRef<'_, f64>) -> Option<Metric> {
        let weights: Vec<f64> = self.weights.repeat(2).iter().map(|weight| 2.0 * weight).collect();
        let metric = Metric::default().with_right_diagonal(&weights);
        Some(match &self.raised {
            Some(raised) => metric.with_left(raised.clone()),
            None => metric.with_left(self.m.clone()).exact(0.5),
        })
    }
}
