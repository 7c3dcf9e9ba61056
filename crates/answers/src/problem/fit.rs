//! A solver's result, in the user's convention and with what its objective says of it.

use faer::MatRef;
use symparam_core::decompose::NormalForm;
use symparam_core::{Convention, Params, Role};
use symparam_solver::{Observer, Report, Solution, Stop};

use super::{Errors, Extra, Misfit, Problem, Samples};
use crate::question::Exported;
use crate::{OrderSource, warnings};

/// A map of more planes is no ring, and its tunes are not worth two eigenproblems.
const MOST_TUNES: usize = 64;

fn export(convention: &Convention, role: Role, a: MatRef<'_, f64>) -> Exported {
    Exported::new(convention, role, a).expect("the inputs were read in this convention")
}

/// The answer to a [`Problem`].
#[derive(Debug, Clone)]
pub struct Fit {
    pub report: Report,
    /// H, unless only its columns were asked for.
    pub whole: Option<Exported>,
    /// The objective's columns, where they are not all.
    pub columns: Option<Exported>,
    /// The constant of a regression that has one.
    pub offset: Option<Exported>,
    pub convention: Convention,
    pub source: OrderSource,
    pub defect: f64,
    pub params: Option<Params>,
    pub params_residual: f64,
    pub eigenvalues: Option<Vec<f64>>,
    /// Those of the target, and those of the result.
    pub tunes: Option<[Vec<Option<f64>>; 2]>,
    /// For `nearest` with error bars, and for `regression`.
    pub errors: Option<Errors>,
    /// For those, and under a robust loss.
    pub misfit: Option<Misfit>,
    /// With restarts, the distinct converged losses, ascending.
    pub minima: Option<Vec<Minimum>>,
}

/// A loss at which some starts have converged.
#[derive(Debug, Clone)]
pub struct Minimum {
    loss: f64,
    count: usize,
    columns: Exported,
}

impl Minimum {
    /// That loss.
    pub fn loss(&self) -> f64 {
        self.loss
    }

    /// The number of those starts.
    pub fn count(&self) -> usize {
        self.count
    }

    /// The objective's columns at the lowest of them, in the order and with the planes of the input. For
    /// the basis a, a† this is their form in q and p.
    pub fn matrix(&self) -> MatRef<'_, f64> {
        self.columns.real.as_ref()
    }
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

impl Problem {
    /// The answer that this solution gives.
    pub fn fit(&self, solution: &Solution, observer: &mut dyn Observer) -> Fit {
        let (x, convention) = (solution.columns(), self.interpretation.convention().clone());
        let arrived = matches!(solution.report().stop(), Stop::Converged | Stop::Stalled);
        let (set, mut eigenvalues, mut measured) = (self.settings.seed_and_set().1, None, None);
        match &self.extra {
            Extra::Target(target) if arrived => warnings::movement(target.as_ref(), x)
                .iter()
                .for_each(|warning| observer.warn(warning)),
            Extra::Eigenvalues(trace) => eigenvalues = trace.symplectic_eigenvalues(x).ok(),
            Extra::Measured(own) => measured = Some(own),
            _ => {}
        }
        let tunes = match &self.extra {
            Extra::Target(target) if x.nrows() <= 2 * MOST_TUNES => tunes(target.as_ref(), x),
            _ => None,
        };
        let factors = self.complete && (!self.request.defers_params || solution.has_own_params());
        let (params, params_residual) = match factors.then(|| solution.params_and_residual()) {
            Some(Ok((params, residual))) => {
                (params.with_convention(convention.clone()).ok(), residual)
            }
            Some(Err(error)) => {
                observer.warn(&format!("the matrix has no params.json: {error}"));
                (
                    None,
                    if let symparam_core::Error::Inaccurate { residual, .. } = error {
                        residual
                    } else {
                        f64::NAN
                    },
                )
            }
            None => (None, f64::NAN),
        };
        let minimum = |own: &Solution| Minimum {
            loss: own.report().loss(),
            count: own.report().count(),
            columns: export(&convention, Role::Map, own.columns()),
        };
        let has_restarts = self.settings.plan().is_ok_and(|plan| plan.restarts > 0);
        let in_rows = self.request.samples == Some(Samples::Rows);
        Fit {
            errors: measured.and_then(|own| Errors::of(own.measurement(x)?, x, set, &convention)),
            misfit: measured.map(|own| own.misfit(x, set, &convention, in_rows)),
            offset: measured
                .and_then(|own| own.offset(x))
                .map(|b| export(&convention, Role::Vectors, b.as_ref())),
            minima: has_restarts.then(|| solution.minima().iter().map(minimum).collect()),
            report: solution.report().clone(),
            whole: self.complete.then(|| export(&convention, Role::Map, solution.matrix())),
            columns: (x.ncols() < x.nrows()).then(|| export(&convention, Role::Map, x)),
            convention,
            source: self.interpretation.source(),
            defect: if self.complete {
                solution.defect()
            } else {
                symparam_core::columns::defect(x)
            },
            params,
            params_residual,
            eigenvalues,
            tunes,
        }
    }
}
