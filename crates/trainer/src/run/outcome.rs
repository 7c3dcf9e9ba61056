//! The result of a config's run, and summary.json.

use faer::{Mat, MatRef, c64};
use serde::Serialize;
use symparam::{Convention, Order, Params, Role};

use crate::config::Problem;
use crate::{Observer, OrderSource, Report, Solution, Stop, warnings};

/// The version of summary.json, which stands for that of the whole run folder.
const FORMAT: u64 = 1;

/// The result of a [`Run`](crate::Run).
#[derive(Debug, Clone)]
pub struct Outcome {
    report: Report,
    matrix: Mat<f64>,
    ladder_matrix: Option<Mat<c64>>,
    convention: Convention,
    source: OrderSource,
    defect: f64,
    params: Option<Params>,
    params_residual: f64,
    eigenvalues: Option<Vec<f64>>,
}

#[derive(Serialize)]
struct Summary<'a> {
    format: u64,
    stop: Stop,
    loss: f64,
    gradient_norm: f64,
    steps: usize,
    evaluations: usize,
    seconds: f64,
    d: usize,
    order: String,
    #[serde(skip_serializing_if = "<[f64]>::is_empty")]
    planes: &'a [f64],
    order_source: OrderSource,
    defect: f64,
    params_residual: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    symplectic_eigenvalues: Option<&'a [f64]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    advice: Option<&'a str>,
}

impl Outcome {
    pub(super) fn new(problem: &Problem, solution: Solution, observer: &mut dyn Observer) -> Self {
        let (h, convention) = (solution.matrix(), problem.interpretation.convention().clone());
        let params =
            solution.params().and_then(|params| params.with_convention(convention.clone()));
        let arrived = matches!(solution.report().stop(), Stop::Converged | Stop::Stalled);
        let target = problem.target.as_ref().filter(|_| arrived);
        if let Some(warning) = target.and_then(|target| warnings::movement(target.as_ref(), h)) {
            observer.warn(&warning);
        }
        let fits = "the inputs were read in this convention";
        let params_residual = match &params {
            Ok(params) => {
                let units = symparam::balancing_units(h);
                units.apply((params.matrix() - h).as_ref()).norm_l2() / units.apply(h).norm_l2()
            }
            Err(symparam::Error::Inaccurate { residual, .. }) => *residual,
            Err(_) => f64::NAN,
        };
        if let Err(error) = &params {
            observer.warn(&format!("the matrix has no params.json: {error}"));
        }
        Self {
            report: solution.report().clone(),
            matrix: convention.export(Role::Map, h).expect(fits),
            ladder_matrix: convention
                .is_ladder()
                .then(|| convention.export_complex(Role::Map, h).expect(fits)),
            convention,
            source: problem.interpretation.source(),
            defect: symparam::defect(h).unwrap_or(f64::NAN),
            params: params.ok(),
            params_residual,
            eigenvalues: problem
                .trace
                .as_ref()
                .and_then(|trace| trace.symplectic_eigenvalues(h).ok()),
        }
    }

    /// How the run went.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The best H, in the order and with the planes of the input. For the basis a, a† this is its
    /// form in q and p.
    pub fn matrix(&self) -> MatRef<'_, f64> {
        self.matrix.as_ref()
    }

    /// H in the basis a, a†, where the input was.
    pub fn ladder_matrix(&self) -> Option<MatRef<'_, c64>> {
        self.ladder_matrix.as_ref().map(Mat::as_ref)
    }

    /// The convention of the input.
    pub fn convention(&self) -> &Convention {
        &self.convention
    }

    /// The order of [`Self::matrix`], and how it was known.
    pub fn order(&self) -> (Order, OrderSource) {
        (self.convention.order(), self.source)
    }

    /// The defect of H.
    pub fn defect(&self) -> f64 {
        self.defect
    }

    /// The 2d² + 3d parameters of H, unless Algorithm 1 found no accurate ones.
    pub fn params(&self) -> Option<&Params> {
        self.params.as_ref()
    }

    /// ‖H(parameters) − H‖ / ‖H‖ in balanced units; without parameters, the best that Algorithm 1 reached.
    pub fn params_residual(&self) -> f64 {
        self.params_residual
    }

    /// For `trace` and `brockett`, the symplectic eigenvalues found, ascending.
    pub fn symplectic_eigenvalues(&self) -> Option<&[f64]> {
        self.eigenvalues.as_deref()
    }

    /// The text of summary.json. A figure that is not finite is `null`.
    pub fn to_json(&self) -> String {
        let report = &self.report;
        let summary = Summary {
            format: FORMAT,
            stop: report.stop,
            loss: report.loss,
            gradient_norm: report.gradient_norm,
            steps: report.steps,
            evaluations: report.evaluations,
            seconds: report.seconds,
            d: self.matrix.nrows() / 2,
            order: self.convention.name(),
            planes: self.convention.planes(),
            order_source: self.source,
            defect: self.defect,
            params_residual: self.params_residual,
            symplectic_eigenvalues: self.symplectic_eigenvalues(),
            advice: report.advice,
        };
        serde_json::to_string(&summary).expect("numbers and names are valid JSON") + "\n"
    }
}
