//! The result of a config's run, and summary.json.

use faer::{Mat, MatRef};
use serde::Serialize;
use symparam::{Order, Params};

use crate::config::Problem;
use crate::{Observer, OrderSource, Report, Solution, Stop};

/// The version of summary.json, which stands for that of the whole run folder.
const FORMAT: u64 = 1;

/// The result of a [`Run`](crate::Run).
#[derive(Debug, Clone)]
pub struct Outcome {
    report: Report,
    matrix: Mat<f64>,
    order: (Order, OrderSource),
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
    order: Order,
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
        let (h, order) = (solution.matrix(), problem.order);
        let params = solution.params().map(|params| params.with_order(order.0));
        let params_residual = match &params {
            Ok(params) => (params.matrix() - h).norm_l2() / h.norm_l2(),
            Err(symparam::Error::Inaccurate { residual, .. }) => *residual,
            Err(_) => f64::NAN,
        };
        if let Err(error) = &params {
            observer.warn(&format!("the matrix has no params.json: {error}"));
        }
        Self {
            report: solution.report().clone(),
            matrix: order.0.from_xxpp(h),
            order,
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

    /// The best H, in the order of the input.
    pub fn matrix(&self) -> MatRef<'_, f64> {
        self.matrix.as_ref()
    }

    /// That order, and how it was known.
    pub fn order(&self) -> (Order, OrderSource) {
        self.order
    }

    /// The defect of H.
    pub fn defect(&self) -> f64 {
        self.defect
    }

    /// The 2d² + 3d parameters of H, unless Algorithm 1 found no accurate ones.
    pub fn params(&self) -> Option<&Params> {
        self.params.as_ref()
    }

    /// ‖H(parameters) − H‖ / ‖H‖; without parameters, the best that Algorithm 1 reached.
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
            order: self.order.0,
            order_source: self.order.1,
            defect: self.defect,
            params_residual: self.params_residual,
            symplectic_eigenvalues: self.symplectic_eigenvalues(),
            advice: report.advice,
        };
        serde_json::to_string(&summary).expect("numbers and names are valid JSON") + "\n"
    }
}
