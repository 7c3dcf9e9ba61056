//! A transfer map from measured pairs.

use faer::{Accum, Mat, MatMut, MatRef, Scale};
use symparam_core::linalg::{gemm, product, solve_triangular};

use crate::error::check_vectors;
use crate::{Error, Function, Metric, Nearest, Objective, Result, entries};

/// A coordinate with less than this share of its own is a combination of the others.
const RANK_TOLERANCE: f64 = 1e-12;
/// Inputs that do not determine the map get this share of each coordinate's size in the metric.
const RIDGE: f64 = 1e-6;
/// An offset is no chance where it explains this many times the noise of one pair.
const SIGNIFICANT: f64 = 30.0;

/// ‖H·X − Y‖²: the symplectic map that takes the inputs X nearest to the outputs Y.
#[derive(Debug, Clone)]
pub struct Regression {
    /// X·Q and Y·Q, for an orthonormal basis Q of X's rows: at most 2d columns, whatever N is.
    /// The first is lower triangular.
    inputs: Mat<f64>,
    outputs: Mat<f64>,
    /// The part of ‖Y‖² that no linear map explains.
    unexplained: f64,
    /// The covariance of that part of the outputs, where there are more pairs than a map can fit.
    noise: Option<Mat<f64>>,
    /// The pairs beyond those.
    freedom: usize,
    /// The means that were taken out of X and Y.
    means: Option<[Mat<f64>; 2]>,
    offset_share: f64,
    undetermined: Vec<usize>,
    metric: Metric,
}

/// The rows that are combinations of earlier ones, given the size of each.
fn dependent_rows(x: MatRef<'_, f64>, sizes: &[f64]) -> Vec<usize> {
    let mut basis = Mat::<f64>::zeros(x.ncols(), 0);
    let mut is_new = |i: usize| {
        let mut row = x.subrows(i, 1).transpose().to_owned();
        for _ in 0..2 {
            row -= &basis * (basis.transpose() * &row);
        }
        let own = row.norm_l2();
        (own > RANK_TOLERANCE * sizes[i])
            .then(|| basis.push_col((row.col(0) * Scale(own.recip())).as_ref()))
            .is_some()
    };
    (0..x.nrows()).filter(|&i| !is_new(i)).collect()
}

/// Of all output coordinates, the largest share of the residual that a constant would explain
/// beyond chance. `q` spans the inputs.
fn offset_share(outputs: MatRef<'_, f64>, residual: &Mat<f64>, q: &Mat<f64>) -> f64 {
    let ones = Mat::<f64>::ones(q.nrows(), 1);
    let constant = &ones - q * (q.transpose() * &ones);
    let (along, freedom) = (residual * &constant, q.nrows().saturating_sub(q.ncols() + 1));
    let share = |i: usize| {
        let (whole, explained) =
            (residual.row(i).squared_norm_l2(), along[(i, 0)].powi(2) / constant.squared_norm_l2());
        let is_real = freedom > 2 && whole.sqrt() > RANK_TOLERANCE * outputs.row(i).norm_l2();
        (is_real && explained * freedom as f64 > SIGNIFICANT * (whole - explained))
            .then(|| explained / whole)
    };
    (0..outputs.nrows()).filter_map(share).fold(0.0, f64::max)
}

impl Regression {
    /// For 2d×N inputs and outputs, one pair in each column.
    ///
    /// # Errors
    /// They differ in shape, have an odd number of rows, or are not finite.
    pub fn new(inputs: MatRef<'_, f64>, outputs: MatRef<'_, f64>) -> Result<Self> {
        Self::build(inputs, outputs, false)
    }

    /// ‖H·X + b − Y‖² with the best b for each H, as around a closed orbit that is not zero.
    ///
    /// # Errors
    /// Those of [`Self::new`].
    pub fn with_offset(inputs: MatRef<'_, f64>, outputs: MatRef<'_, f64>) -> Result<Self> {
        Self::build(inputs, outputs, true)
    }

    pub(crate) fn build(
        inputs: MatRef<'_, f64>,
        outputs: MatRef<'_, f64>,
        offset: bool,
    ) -> Result<Self> {
        let n = 2 * check_vectors("the input matrix", inputs)?;
        check_vectors("the output matrix", outputs)?;
        if inputs.shape() != outputs.shape() {
            let ((a, b), (c, d)) = (inputs.shape(), outputs.shape());
            return Err(Error::Invalid(format!("the inputs are {a}×{b}, but the outputs {c}×{d}")));
        }
        let sizes: Vec<f64> = inputs.row_iter().map(|row| row.norm_l2()).collect();
        let mean = |a: MatRef<'_, f64>| {
            Mat::from_fn(n, 1, |i, _| if offset { a.row(i).sum() / a.ncols() as f64 } else { 0.0 })
        };
        let means = [mean(inputs), mean(outputs)];
        let [x, y] = [(inputs, &means[0]), (outputs, &means[1])]
            .map(|(a, mean)| Mat::from_fn(n, a.ncols(), |i, j| a[(i, j)] - mean[(i, 0)]));
        let qr = x.transpose().qr();
        let (q, x) = (qr.compute_thin_Q(), qr.thin_R().transpose().to_owned());
        let projected = product(y.as_ref(), q.as_ref());
        let residual = &y - product(projected.as_ref(), q.transpose());
        let freedom = inputs.ncols().saturating_sub(n + usize::from(offset));
        let undetermined = dependent_rows(x.as_ref(), &sizes);

        let least =
            sizes.iter().copied().filter(|&size| size > 0.0).reduce(f64::min).unwrap_or(1.0);
        let ridge = if undetermined.is_empty() { 0.0 } else { RIDGE };
        let ridge = Mat::from_fn(n, n, |i, j| f64::from(i == j) * ridge * sizes[i].max(least));
        Ok(Self {
            metric: Metric::default().with_right_factor(faer::concat![[x, ridge]].as_ref()),
            noise: (freedom > 0).then(|| {
                product(residual.as_ref(), residual.transpose()) * Scale((freedom as f64).recip())
            }),
            freedom,
            inputs: x,
            outputs: projected,
            unexplained: residual.squared_norm_l2(),
            offset_share: if offset { 0.0 } else { offset_share(outputs, &residual, &q) },
            means: offset.then_some(means),
            undetermined,
        })
    }

    /// The least-squares map without the symplectic constraint, where the inputs determine it.
    pub fn unconstrained(&self) -> Option<Mat<f64>> {
        self.undetermined.is_empty().then(|| {
            let mut map = self.outputs.clone();
            solve_triangular(self.inputs.as_ref(), map.transpose_mut(), true);
            map
        })
    }

    /// The coordinates, from 0, in which the inputs are zero or a combination of earlier ones. The
    /// inputs do not determine those columns of the map.
    pub fn undetermined(&self) -> &[usize] {
        &self.undetermined
    }

    /// The largest share of an output coordinate's residual that an offset would explain: 0 where
    /// there is one already, or where chance would do as well.
    pub fn offset_share(&self) -> f64 {
        self.offset_share
    }

    /// The covariance of an output's noise, as the scatter of the pairs about the unconstrained map
    /// gives it. Nothing where that map fits them all.
    #[doc(hidden)]
    pub fn noise(&self) -> Option<MatRef<'_, f64>> {
        self.noise.as_ref().map(Mat::as_ref)
    }

    /// The degrees of freedom of that covariance.
    #[doc(hidden)]
    pub fn freedom(&self) -> usize {
        self.freedom
    }

    /// The length of a step as the inputs see it.
    pub(crate) fn inputs_metric(&self) -> Metric {
        self.metric.clone()
    }

    /// The best b for this 2d×2d H, as a column, where the objective has an offset.
    pub fn offset(&self, h: MatRef<'_, f64>) -> Option<Mat<f64>> {
        let [x, y] = self.means.as_ref().filter(|[x, _]| h.shape() == (x.nrows(), x.nrows()))?;
        Some(y - h * x)
    }
}

/// The residuals H·X·Q − Y·Q. Each of their columns has the noise of one output.
impl Function for Regression {
    fn values(&self, x: &[MatRef<'_, f64>]) -> Vec<f64> {
        entries((product(x[0], self.inputs.as_ref()) - &self.outputs).as_ref()).collect()
    }

    fn derivatives(&self, _: &[MatRef<'_, f64>], steps: MatRef<'_, f64>) -> Option<Mat<f64>> {
        let (n, count) = self.inputs.shape();
        let mut changes = Mat::zeros(n * count, steps.ncols());
        for j in 0..steps.ncols() {
            let step = Mat::from_fn(n, n, |row, column| steps[(column * n + row, j)]);
            let change = MatMut::from_column_major_slice_mut(changes.col_as_slice_mut(j), n, count);
            gemm(change, Accum::Replace, step.as_ref(), self.inputs.as_ref(), 1.0);
        }
        Some(changes)
    }
}

impl Objective for Regression {
    fn d(&self) -> usize {
        self.inputs.nrows() / 2
    }

    fn evaluate(&self, h: MatRef<'_, f64>, gradient: MatMut<'_, f64>) -> f64 {
        let mut error = -&self.outputs;
        gemm(error.as_mut(), Accum::Add, h, self.inputs.as_ref(), 1.0);
        gemm(gradient, Accum::Replace, error.as_ref(), self.inputs.transpose(), 2.0);
        error.squared_norm_l2() + self.unexplained
    }

    fn hessian(&self, _: MatRef<'_, f64>, step: MatRef<'_, f64>) -> Option<Mat<f64>> {
        Some(
            product(product(step, self.inputs.as_ref()).as_ref(), self.inputs.transpose())
                * Scale(2.0),
        )
    }

    /// A symplectic matrix near the unconstrained map.
    fn start(&self) -> Option<Mat<f64>> {
        Nearest::new(self.unconstrained()?.as_ref()).ok()?.start()
    }

    fn lower_bound(&self) -> Option<f64> {
        Some(self.unexplained)
    }

    fn metric(&self, _: MatRef<'_, f64>) -> Option<Metric> {
        let metric = self.inputs_metric();
        Some(if self.undetermined.is_empty() { metric.exact(1.0) } else { metric })
    }
}
