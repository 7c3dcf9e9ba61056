//! The result of a config's run, and summary.json.

use faer::{Mat, MatRef, c64};
use serde::Serialize;
use symparam::decompose::NormalForm;
use symparam::{Convention, Order, Params, Role};

use crate::config::{Extra, Problem};
use crate::question::Exported;
use crate::{Learned, Observer, OrderSource, Report, Solution, Stop, warnings};

/// The version of summary.json, which stands for that of the whole run folder.
const FORMAT: u64 = 1;
/// A map of more planes is no ring, and its tunes are not worth two eigenproblems.
const MOST_TUNES: usize = 64;

fn export(convention: &Convention, role: Role, a: MatRef<'_, f64>) -> Exported {
    Exported::new(convention, role, a).expect("the inputs were read in this convention")
}

/// The result of a [`Run`](crate::Run).
#[derive(Debug, Clone)]
pub struct Outcome {
    report: Report,
    pub(super) whole: Option<Exported>,
    pub(super) columns: Option<Exported>,
    offset: Option<Exported>,
    convention: Convention,
    source: OrderSource,
    defect: f64,
    params: Option<Params>,
    params_residual: f64,
    eigenvalues: Option<Vec<f64>>,
    tunes: Option<[Vec<Option<f64>>; 2]>,
    learned: Option<Learned>,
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
    tunes: Option<&'a [Option<f64>]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    training_error: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    held_out_error: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    linear_error: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    advice: Option<&'a str>,
}

/// The tunes of a map before and after a fit, if it has some and no plane of it grows.
fn tunes(before: MatRef<'_, f64>, after: MatRef<'_, f64>) -> Option<[Vec<Option<f64>>; 2]> {
    let before = NormalForm::of(before).ok()?;
    let planes = before.planes();
    let is_stable = planes.iter().all(|plane| plane.stable || plane.growth_rate == 0.0)
        && planes.iter().any(|plane| plane.tune.is_some());
    is_stable.then(|| {
        [
            before.tunes(),
            NormalForm::of(after).map_or(vec![None; planes.len()], |after| after.tunes()),
        ]
    })
}

impl Outcome {
    pub(super) fn new(
        problem: &Problem,
        solution: Solution,
        learned: Option<Learned>,
        observer: &mut dyn Observer,
    ) -> Self {
        let (x, convention) = (solution.columns(), problem.interpretation.convention().clone());
        let arrived = matches!(solution.report().stop(), Stop::Converged | Stop::Stalled);
        let (mut eigenvalues, mut offset) = (None, None);
        match &problem.extra {
            Extra::Target(target) if arrived => warnings::movement(target.as_ref(), x)
                .iter()
                .for_each(|warning| observer.warn(warning)),
            Extra::Eigenvalues(trace) => eigenvalues = trace.symplectic_eigenvalues(x).ok(),
            Extra::Offset(pairs) => {
                offset = pairs.offset(x).map(|b| export(&convention, Role::Vectors, b.as_ref()))
            }
            _ => {}
        }
        let tunes = match &problem.extra {
            Extra::Target(target) if x.nrows() <= 2 * MOST_TUNES => tunes(target.as_ref(), x),
            _ => None,
        };
        let (params, params_residual) =
            match problem.complete.then(|| solution.params_and_residual()) {
                Some(Ok((params, residual))) => {
                    (params.with_convention(convention.clone()).ok(), residual)
                }
                Some(Err(error)) => {
                    observer.warn(&format!("the matrix has no params.json: {error}"));
                    (
                        None,
                        if let symparam::Error::Inaccurate { residual, .. } = error {
                            residual
                        } else {
                            f64::NAN
                        },
                    )
                }
                None => (None, f64::NAN),
            };
        Self {
            report: solution.report().clone(),
            whole: problem.complete.then(|| export(&convention, Role::Map, solution.matrix())),
            columns: (x.ncols() < x.nrows()).then(|| export(&convention, Role::Map, x)),
            convention,
            source: problem.interpretation.source(),
            defect: if problem.complete { solution.defect() } else { symparam::columns::defect(x) },
            params,
            params_residual,
            eigenvalues,
            tunes,
            learned,
            offset,
        }
    }

    fn largest(&self) -> &Exported {
        self.whole.as_ref().or(self.columns.as_ref()).expect("a result that is not whole has k < d")
    }

    /// How the run went.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The best H, in the order and with the planes of the input. For the basis a, a† this is its
    /// form in q and p. A run with `complete = false` has only its [columns](Self::columns).
    pub fn matrix(&self) -> MatRef<'_, f64> {
        self.largest().real.as_ref()
    }

    /// For k < d, the 2d×2k columns of H that the objective takes, likewise.
    pub fn columns(&self) -> Option<MatRef<'_, f64>> {
        self.columns.as_ref().map(|columns| columns.real.as_ref())
    }

    /// For `regression` with `offset`, the b of Y ≈ H·X + b, likewise.
    pub fn offset(&self) -> Option<&[f64]> {
        self.offset.as_ref().map(|b| b.real.col_as_slice(0))
    }

    /// H, its columns and the offset, each with its form in the basis a, a† where the input had that.
    #[doc(hidden)]
    pub fn exported(&self) -> [Option<&Exported>; 3] {
        [&self.whole, &self.columns, &self.offset].map(Option::as_ref)
    }

    /// H in the basis a, a†, where the input was.
    pub fn ladder_matrix(&self) -> Option<MatRef<'_, c64>> {
        self.largest().ladder.as_ref().map(Mat::as_ref)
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

    /// ‖H(parameters) − H‖ / ‖H‖ in balanced units; without parameters, the best that Algorithm 1 reached, if it ran.
    pub fn params_residual(&self) -> f64 {
        self.params_residual
    }

    /// For `trace` and `brockett`, the symplectic eigenvalues found, ascending.
    pub fn symplectic_eigenvalues(&self) -> Option<&[f64]> {
        self.eigenvalues.as_deref()
    }

    /// For `nearest` and `mean` of a stable map, its tunes before and after.
    pub fn tunes(&self) -> Option<[&[Option<f64>]; 2]> {
        self.tunes.as_ref().map(|[before, after]| [before.as_slice(), after])
    }

    /// For a config with a `[model]`, that and its errors. H is then its Jacobian at the centre of the inputs.
    pub fn learned(&self) -> Option<&Learned> {
        self.learned.as_ref()
    }

    /// The text of summary.json. A figure that is not finite is `null`.
    pub fn to_json(&self) -> String {
        let report = &self.report;
        let summary = Summary {
            format: FORMAT,
            stop: report.stop(),
            loss: report.loss(),
            gradient_norm: report.gradient_norm(),
            steps: report.steps(),
            evaluations: report.evaluations(),
            seconds: report.seconds(),
            d: self.matrix().nrows() / 2,
            k: self.columns().map(|x| x.ncols() / 2),
            order: self.convention.name(),
            planes: self.convention.planes(),
            order_source: self.source,
            defect: self.defect,
            params_residual: self.params_residual,
            symplectic_eigenvalues: self.symplectic_eigenvalues(),
            offset: self.offset.as_ref().map(|b| match &b.ladder {
                Some(b) => b.col(0).iter().map(|z| vec![z.re, z.im]).collect(),
                None => b.real.col_as_slice(0).into(),
            }),
            tunes_before: self.tunes().map(|[before, _]| before),
            tunes: self.tunes().map(|[_, after]| after),
            training_error: self.learned().map(Learned::training_error),
            held_out_error: self.learned().and_then(Learned::held_out_error),
            linear_error: self.learned().map(Learned::linear_error),
            advice: report.advice(),
        };
        serde_json::to_string(&summary).expect("numbers and names are valid JSON") + "\n"
    }
}
