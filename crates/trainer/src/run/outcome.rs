//! The result of a config's run, and summary.json.

use faer::{Mat, MatRef, c64};
use serde::Serialize;
use symparam::{Convention, Order, Params};
use symparam_answers::problem::{Errors, Fit};
use symparam_answers::question::Exported;

use crate::{Learned, Minimum, OrderSource, Reason, Report, Stop};

/// The version of summary.json, which stands for that of the whole run folder.
const FORMAT: u64 = 1;
/// The largest d for which the errors of a fit are found, at a cost that grows as d⁶.
const LARGEST_ERRORS: usize = 16;
/// The most entries of a minimum's matrix that summary.json lists.
const LARGEST_LISTED: usize = 1024;

/// The result of a [`Run`](crate::Run).
#[derive(Debug, Clone)]
pub struct Outcome {
    pub(super) fit: Fit,
    learned: Option<Learned>,
    pub(super) is_stored: bool,
}

#[derive(Serialize)]
struct Listed {
    loss: f64,
    count: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    matrix: Option<Vec<Vec<f64>>>,
}

fn rows(a: MatRef<'_, f64>) -> Vec<Vec<f64>> {
    a.row_iter().map(|row| row.iter().copied().collect()).collect()
}

#[derive(Serialize)]
struct Summary<'a> {
    format: u64,
    stop: Stop,
    reason: Reason,
    loss: f64,
    gradient_norm: f64,
    steps: usize,
    evaluations: usize,
    seconds: f64,
    d: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    k: Option<usize>,
    order: String,
    #[serde(skip_serializing_if = "<[f64]>::is_empty")]
    planes: &'a [f64],
    order_source: OrderSource,
    defect: f64,
    params_residual: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    symplectic_eigenvalues: Option<&'a [f64]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    offset: Option<serde_json::Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tunes_before: Option<&'a [Option<f64>]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tunes: Option<Vec<Option<f64>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tunes_std: Option<Vec<Option<f64>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    std: Option<Vec<Vec<f64>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    chi2: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    dof: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    outliers: Option<Vec<[usize; 2]>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    minima: Option<Vec<Listed>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    training_error: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    held_out_error: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    linear_error: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    advice: Option<&'a str>,
}

impl Outcome {
    pub(super) fn new(fit: Fit, learned: Option<Learned>) -> Self {
        Self { fit, learned, is_stored: false }
    }

    /// Whether a run folder holds it.
    #[doc(hidden)]
    pub fn is_stored(&self) -> bool {
        self.is_stored
    }

    fn largest(&self) -> &Exported {
        self.fit
            .whole
            .as_ref()
            .or(self.fit.columns.as_ref())
            .expect("a result that is not whole has k < d")
    }

    /// How the run went.
    pub fn report(&self) -> &Report {
        &self.fit.report
    }

    /// The best H, in the order and with the planes of the input. For the basis a, a† this is its
    /// form in q and p. A run with `complete = false` has only its [columns](Self::columns).
    pub fn matrix(&self) -> MatRef<'_, f64> {
        self.largest().real.as_ref()
    }

    /// For k < d, the 2d×2k columns of H that the objective takes, likewise.
    pub fn columns(&self) -> Option<MatRef<'_, f64>> {
        self.fit.columns.as_ref().map(|columns| columns.real.as_ref())
    }

    /// For `regression` with `offset`, the b of Y ≈ H·X + b, likewise.
    pub fn offset(&self) -> Option<&[f64]> {
        self.fit.offset.as_ref().map(|b| b.real.col_as_slice(0))
    }

    /// H, its columns and the offset, each with its form in the basis a, a† where the input had that.
    #[doc(hidden)]
    pub fn exported(&self) -> [Option<&Exported>; 3] {
        [&self.fit.whole, &self.fit.columns, &self.fit.offset].map(Option::as_ref)
    }

    /// H in the basis a, a†, where the input was.
    pub fn ladder_matrix(&self) -> Option<MatRef<'_, c64>> {
        self.largest().ladder.as_ref().map(Mat::as_ref)
    }

    /// The convention of the input.
    pub fn convention(&self) -> &Convention {
        &self.fit.convention
    }

    /// The order of [`Self::matrix`], and how it was known.
    pub fn order(&self) -> (Order, OrderSource) {
        (self.fit.convention.order(), self.fit.source)
    }

    /// The defect of H.
    pub fn defect(&self) -> f64 {
        self.fit.defect
    }

    /// The 2d² + 3d parameters of H, unless Algorithm 1 found no accurate ones.
    pub fn params(&self) -> Option<&Params> {
        self.fit.params.as_ref()
    }

    /// ‖H(parameters) − H‖ / ‖H‖ in balanced units; without parameters, the best that Algorithm 1 reached, if it ran.
    pub fn params_residual(&self) -> f64 {
        self.fit.params_residual
    }

    /// For `trace` and `brockett`, the symplectic eigenvalues found, ascending.
    pub fn symplectic_eigenvalues(&self) -> Option<&[f64]> {
        self.fit.eigenvalues.as_deref()
    }

    /// For `nearest` and `mean` of a stable map, its tunes before and after.
    pub fn tunes(&self) -> Option<[&[Option<f64>]; 2]> {
        self.fit.tunes.as_ref().map(|[before, after]| [before.as_slice(), after])
    }

    fn errors(&self) -> Option<&Errors> {
        self.fit.errors.as_ref().filter(|_| self.matrix().nrows() <= 2 * LARGEST_ERRORS)
    }

    /// For `nearest` with `sigma` and for `regression`, up to d = 16: one standard deviation of each
    /// entry that was fitted, in the order of the input. It is infinite where the data leave an entry open.
    pub fn standard_errors(&self) -> Option<Mat<f64>> {
        self.errors()?.deviations().ok()
    }

    /// For those fits: one standard deviation of each value of a function of the fitted matrix or
    /// columns, to first order.
    pub fn error(&self, function: impl Fn(MatRef<'_, f64>) -> Vec<f64>) -> Option<Vec<f64>> {
        self.errors()?.error(function).ok()
    }

    /// For those fits, if the map is stable: each plane's tune, and one standard deviation of it.
    pub fn tunes_with_errors(&self) -> Option<Vec<Option<(f64, f64)>>> {
        self.errors()?.tunes()
    }

    /// For those fits, and under a robust loss: the sum of the squared residuals.
    pub fn chi2(&self) -> Option<f64> {
        Some(self.fit.misfit.as_ref()?.chi2)
    }

    /// Their number, less that of the directions which they determine, in the general and the passive set.
    pub fn degrees_of_freedom(&self) -> Option<usize> {
        self.fit.misfit.as_ref()?.freedom
    }

    /// Under a robust loss: the row and the column, from 0, of each entry of the target or of the outputs
    /// that it has played down.
    pub fn outliers(&self) -> Option<Vec<(usize, usize)>> {
        let marks = self.fit.misfit.as_ref()?.outliers.as_ref()?;
        let places = (0..marks.nrows()).flat_map(|i| (0..marks.ncols()).map(move |j| (i, j)));
        Some(places.filter(|&place| marks[place]).collect())
    }

    /// With restarts, and without a model: the distinct converged losses, ascending.
    pub fn minima(&self) -> Option<&[Minimum]> {
        self.fit.minima.as_deref()
    }

    /// For a config with a `[model]`, that and its errors. H is then its Jacobian at the centre of the inputs.
    pub fn learned(&self) -> Option<&Learned> {
        self.learned.as_ref()
    }

    /// The text of summary.json. A figure that is not finite is `null`.
    pub fn to_json(&self) -> String {
        let report = &self.fit.report;
        let measured = self.tunes_with_errors();
        let part = |of: fn((f64, f64)) -> f64| {
            Some(measured.as_ref()?.iter().map(|tune| tune.map(of)).collect())
        };
        let listed = |own: &Minimum| {
            let (loss, count, x) = (own.loss(), own.count(), own.matrix());
            Listed {
                loss,
                count,
                matrix: (x.nrows() * x.ncols() <= LARGEST_LISTED).then(|| rows(x)),
            }
        };
        let summary = Summary {
            format: FORMAT,
            stop: report.stop(),
            reason: report.reason(),
            loss: report.loss(),
            gradient_norm: report.gradient_norm(),
            steps: report.steps(),
            evaluations: report.evaluations(),
            seconds: report.seconds(),
            d: self.matrix().nrows() / 2,
            k: self.columns().map(|x| x.ncols() / 2),
            order: self.fit.convention.name(),
            planes: self.fit.convention.planes(),
            order_source: self.fit.source,
            defect: self.fit.defect,
            params_residual: self.fit.params_residual,
            symplectic_eigenvalues: self.symplectic_eigenvalues(),
            offset: self.fit.offset.as_ref().map(|b| match &b.ladder {
                Some(b) => b.col(0).iter().map(|z| vec![z.re, z.im]).collect(),
                None => b.real.col_as_slice(0).into(),
            }),
            tunes_before: self.tunes().map(|[before, _]| before),
            tunes: self.tunes().map(|[_, after]| after.to_vec()).or_else(|| part(|(tune, _)| tune)),
            tunes_std: part(|(_, error)| error),
            std: self.standard_errors().map(|all| rows(all.as_ref())),
            chi2: self.chi2(),
            dof: self.degrees_of_freedom(),
            outliers: self.outliers().map(|all| all.iter().map(|(i, j)| [i + 1, j + 1]).collect()),
            minima: self.minima().map(|all| all.iter().map(listed).collect()),
            training_error: self.learned().map(Learned::training_error),
            held_out_error: self.learned().and_then(Learned::held_out_error),
            linear_error: self.learned().map(Learned::linear_error),
            advice: report.advice(),
        };
        serde_json::to_string(&summary).expect("numbers and names are valid JSON") + "\n"
    }
}
