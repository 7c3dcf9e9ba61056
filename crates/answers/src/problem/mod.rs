//! A built-in objective and its start, built from a user's arrays.

mod data;
mod error;
mod errors;
mod fit;
mod interpret;
mod measured;
mod request;
mod tunes;

use std::path::PathBuf;

use faer::{Mat, MatRef};
use symparam_core::decompose::Williamson;
use symparam_core::field::Real;
use symparam_core::{
    Convention, DEFAULT_TOLERANCE, Factorizer, Role, Set, balancing_units, columns,
};
use symparam_losses::{Mean, Nearest, Objective, Psd, Trace, WeightedNearest};
use symparam_solver::{Chart, Observer, Settings, Solver, Start};

pub use data::{Data, Item, Numbers, StartInput, dense};
pub use error::{Error, Result};
pub use errors::{Errors, Tunes};
pub use fit::{Fit, Minimum};
use measured::Measured;
pub use measured::Misfit;
pub use request::{Kind, Request, Samples};

use crate::{Interpretation, warnings};

/// What an objective has to say of the result, beyond its loss.
enum Extra {
    None,
    /// The square matrix that the result should stay near.
    Target(Mat<f64>),
    Eigenvalues(Trace),
    Measured(Box<Measured>),
}

/// An objective in canonical coordinates, with all that is needed to solve it and to answer in the
/// user's.
pub struct Problem {
    /// With the defaults that depend on the data filled in.
    pub request: Request,
    pub objective: Box<dyn Objective>,
    pub interpretation: Interpretation,
    settings: Settings,
    extra: Extra,
    /// Whether the result is a whole matrix with parameters, or only the objective's columns.
    complete: bool,
    start: Start,
    start_name: Option<PathBuf>,
}

/// What `nearest` fits in place of its target, if anything. A symplectic one is its own answer, and loses only its drift:
/// in badly scaled units the distance would rather see that drift removed at any cost to the small
/// entries.
fn settled(target: MatRef<'_, f64>, set: Set) -> Option<Mat<f64>> {
    let is_member = || matches!(Factorizer::new(Real).hidden_defect(target), Ok(None));
    let is_settled = set == Set::General
        && target.nrows() == target.ncols()
        && balancing_units(target).spread() > 1.0
        && is_member();
    is_settled.then(|| columns::polish(target).0)
}

/// The distance in the error bars of this item, which were imported as a map.
fn weighted(
    plain: Nearest,
    item: &Item,
    imported: &Mat<f64>,
    convention: &Convention,
) -> Result<WeightedNearest> {
    let (Numbers::Real(sigma), false) = (&item.numbers, convention.is_ladder()) else {
        return Err(Error::input(&item.name, "error bars need the order xxpp or xpxp"));
    };
    // Its faults are named in the file's own order, and its signs are no planes'.
    let unsigned = faer::zip!(imported).map(|faer::unzip!(sigma)| sigma.abs());
    let found =
        plain.clone().with_sigma(sigma.as_ref()).and_then(|_| plain.with_sigma(unsigned.as_ref()));
    found.map_err(|error| Error::input(&item.name, error))
}

/// `trace` or `brockett` for k column pairs.
fn trace(
    request: &mut Request,
    item: &Item,
    k: usize,
    convention: &Convention,
    observer: &mut dyn Observer,
) -> Result<Trace> {
    let built = match &item.numbers {
        Numbers::Sparse(n, entries) => {
            let entries = convention.import_sparse(Role::Covariance, *n, entries);
            Trace::sparse(*n, &entries.map_err(|error| Error::input(&item.name, error))?, k)
        }
        _ => {
            let m = item.import(convention, Role::Covariance, observer)?;
            Trace::new(m.as_ref(), k).or_else(|error| match error {
                symparam_losses::Error::Asymmetric { .. } => Err(error),
                _ => Trace::new(
                    Williamson::semidefinite(m.as_ref(), item.rounding).ok_or(error)?.as_ref(),
                    k,
                ),
            })
        }
    };
    // A fault is named at its place in the file, before the rows were moved.
    let built = built.map_err(|error| match (&error, &item.numbers) {
        (symparam_losses::Error::Asymmetric { .. }, Numbers::Real(m)) => {
            Trace::new(m.as_ref(), 1).err().unwrap_or(error)
        }
        (symparam_losses::Error::Asymmetric { .. }, Numbers::Sparse(n, entries)) => {
            Trace::sparse(*n, entries, 1).err().unwrap_or(error)
        }
        _ => error,
    });
    let falling = || (1..=k).rev().map(|weight| weight as f64).collect();
    let weighted = built.and_then(|trace| match request.kind {
        Kind::Brockett => trace.with_weights(request.weights.get_or_insert_with(falling)),
        _ => Ok(trace),
    });
    weighted.map_err(|error| Error::input(&item.name, error))
}

/// Whether the result of a run in k of d column pairs is to be completed. Refuses one that would
/// hold a matrix beyond the limit.
fn completes(request: &Request, chart: Chart, item: &Item, d: usize, k: usize) -> Result<bool> {
    let (limit, is_sparse) = (request.max_d, matches!(item.numbers, Numbers::Sparse(..)));
    let complete = k >= d || request.complete.unwrap_or(!is_sparse || d <= limit);
    let is_whole = complete || chart == Chart::FiveFactor;
    if (if is_whole { d } else { k }).saturating_mul(d) <= limit.saturating_mul(limit) {
        return Ok(complete);
    }
    let way_out = match request.kind {
        Kind::Trace | Kind::Brockett | Kind::Psd => {
            ", or set a small k and complete = false, in the anchored chart"
        }
        _ => "",
    };
    Err(Error::input(
        &item.name,
        format!("d = {d} is too large for the limit d ≤ {limit}; raise it with --max-d{way_out}"),
    ))
}

impl Problem {
    pub fn new(
        request: &Request,
        data: &Data,
        interpretation: Interpretation,
        settings: &Settings,
        observer: &mut dyn Observer,
    ) -> Result<Self> {
        let (mut request, plan) = (request.clone(), settings.plan()?);
        let (convention, first) = (interpretation.convention(), &data.items[0]);
        let (kind, (rows, columns)) = (request.kind, first.numbers.shape());
        let refuse = |error: symparam_losses::Error| Error::input(&first.name, error);
        let k = match kind {
            Kind::Nearest | Kind::Mean => columns / 2,
            Kind::Regression => rows / 2,
            _ => *request.k.get_or_insert(request.weights.as_ref().map_or(rows / 2, Vec::len)),
        };
        if let Some(given) = request.k.filter(|&given| given != k) {
            return Err(Error::input(
                &first.name,
                format!("k is {given}, but the matrix has {k} column pairs"),
            ));
        }
        let complete = completes(&request, plan.chart, first, rows / 2, k)?;
        if matches!(kind, Kind::Psd | Kind::Regression) {
            request.samples.get_or_insert(Samples::Columns);
        }
        let mut import = |role: Role| {
            data.items
                .iter()
                .map(|item| item.import(convention, role, observer))
                .collect::<Result<Vec<_>>>()
        };
        let near = |target: MatRef<'_, f64>| {
            if rows == columns { Extra::Target(target.to_owned()) } else { Extra::None }
        };
        let robust = request.robust()?;
        if robust.is_some() && convention.is_ladder() {
            return Err(Error::input(&first.name, "a robust loss needs the order xxpp or xpxp"));
        }
        let measured = |own: Measured| (own.objective(), Extra::Measured(Box::new(own)));
        let (objective, extra): (Box<dyn Objective>, _) = match kind {
            Kind::Nearest => {
                let imported = import(Role::Map)?;
                let mut plain = Nearest::new(imported[0].as_ref()).map_err(refuse)?;
                if let Some(target) = settled(plain.target(), plan.set) {
                    plain = Nearest::new(target.as_ref()).map_err(refuse)?;
                }
                match data.items.get(1).zip(imported.get(1)) {
                    None if robust.is_none() => {
                        let extra = near(plain.target());
                        (Box::new(plain), extra)
                    }
                    sigma => {
                        let squares = match sigma {
                            Some((item, imported)) => weighted(plain, item, imported, convention)?,
                            None => plain
                                .with_sigma(Mat::ones(rows, columns).as_ref())
                                .map_err(refuse)?,
                        };
                        measured(Measured::Entries {
                            squares,
                            has_error_bars: sigma.is_some(),
                            robust,
                        })
                    }
                }
            }
            Kind::Mean => {
                let mean = Mean::new(&import(Role::Map)?).map_err(refuse)?;
                let extra = near(mean.center());
                (Box::new(mean), extra)
            }
            Kind::Psd => (
                Box::new(Psd::new(import(Role::Vectors)?[0].as_ref(), k).map_err(refuse)?),
                Extra::None,
            ),
            Kind::Regression => {
                let imported = import(Role::Vectors)?;
                let sides = [imported[0].as_ref(), imported[1].as_ref()];
                let found = request.regression(sides, robust).map_err(refuse)?;
                for warning in found
                    .pairs()
                    .iter()
                    .flat_map(|pairs| warnings::of_regression(pairs, convention))
                {
                    observer.warn(&format!("{}: {warning}", first.name.display()));
                }
                measured(found)
            }
            Kind::Trace | Kind::Brockett => {
                let trace = trace(&mut request, first, k, convention, observer)?;
                (Box::new(trace.clone()), Extra::Eigenvalues(trace))
            }
        };
        let (start, start_name) = match &data.start {
            StartInput::Known(start, name) => (start.clone(), name.clone()),
            StartInput::Matrix(item) => {
                let start = Start::Matrix(item.import(convention, Role::Map, observer)?);
                (start, Some(item.name.clone()))
            }
        };
        let settings = settings.clone();
        Ok(Self {
            request,
            objective,
            interpretation,
            settings,
            extra,
            complete,
            start,
            start_name,
        })
    }

    /// Poses the problem, solves it, and answers in the user's convention. With `only`, it runs that
    /// start of the restarts alone.
    pub fn solve(
        request: &Request,
        data: &Data,
        settings: &Settings,
        only: Option<usize>,
        observer: &mut dyn Observer,
    ) -> Result<Fit> {
        request.validate()?;
        settings.warnings()?.iter().for_each(|warning| observer.warn(warning));
        let problem =
            Self::new(request, data, data.interpret(request, observer)?, settings, observer)?;
        let mut solver = problem.solver()?;
        only.inspect(|&start| solver.keep_to(start));
        let solution = solver.run(observer);
        drop(solver);
        Ok(problem.fit(&solution, observer))
    }

    /// A solver that stands at the start.
    pub fn solver(&self) -> Result<Solver<'_>> {
        let pilot = match (&self.extra, &self.start) {
            (Extra::Measured(measured), Start::Auto) => measured.pilot(),
            _ => None,
        };
        let start = match pilot {
            Some(pilot) => {
                let settings = Settings::default().with_set(self.settings.seed_and_set().1);
                Start::Matrix(
                    Solver::new(&pilot, &settings, Start::Auto)?.run(&mut ()).columns().to_owned(),
                )
            }
            None => self.start.clone(),
        };
        Solver::new(self.objective.as_ref(), &self.settings, start)
            .map_err(|error| self.blame_start(error))
    }

    /// An error of the solver's start, with the name of its array.
    fn blame_start(&self, error: symparam_solver::Error) -> Error {
        use symparam_core::Error::NotSymplectic;

        let Some(path) = &self.start_name else { return error.into() };
        let (symparam_solver::Error::Start(NotSymplectic { .. }), Start::Matrix(h)) =
            (&error, &self.start)
        else {
            return Error::input(path, error);
        };
        let convention = self.interpretation.convention();
        let as_written = convention.export_complex(Role::Map, h.as_ref());
        let diagnosis = as_written.ok().and_then(|a| {
            symparam_core::Diagnosis::find(a.as_ref(), convention, DEFAULT_TOLERANCE)
        });
        let way_out = diagnosis
            .map_or("make it symplectic with `symparam repair` first".to_owned(), |found| {
                format!("a start must be in the objective's convention, and {found}")
            });
        Error::input(path, format!("{error}, in the order {convention}; {way_out}"))
    }
}
