//! A config's objective and start, built from its inputs.

use faer::{Mat, MatRef};
use symparam::field::Real;
use symparam::{Convention, DEFAULT_TOLERANCE, Factorizer, Role, Set, balancing_units, columns};
use symparam_objectives::{Mean, Nearest, Objective, Psd, Regression, Trace};

use super::inputs::{Inputs, Item, Numbers, StartInput};
use super::objective::{Kind, ObjectiveConfig, Samples};
use super::{Config, ModelConfig, OrderChoice, StartChoice};
use crate::{Chart, Error, Interpretation, Observer, Result, Start, warnings};

/// What an objective has to say of the result, beyond its loss.
pub(crate) enum Extra {
    None,
    /// The square matrix that the result should stay near.
    Target(Mat<f64>),
    Eigenvalues(Trace),
    Offset(Box<Regression>),
    /// A model is trained on these inputs and outputs, in place of a matrix.
    Model(ModelConfig, Vec<Mat<f64>>),
}

/// A config with its files read.
pub(crate) struct Problem {
    /// With every default filled in.
    pub config: Config,
    pub objective: Box<dyn Objective>,
    pub extra: Extra,
    /// Whether the result is a whole matrix with parameters, or only the objective's columns.
    pub complete: bool,
    pub kind: Kind,
    pub interpretation: Interpretation,
    pub start: Start,
}

/// The target that `nearest` fits. A symplectic one is its own answer, and loses only its drift:
/// in badly scaled units the distance would rather see that drift removed at any cost to the small
/// entries.
fn settled(target: MatRef<'_, f64>, set: Set) -> Mat<f64> {
    let is_member = || matches!(Factorizer::new(Real).hidden_defect(target), Ok(None));
    match set == Set::General
        && target.nrows() == target.ncols()
        && balancing_units(target).spread() > 1.0
        && is_member()
    {
        true => columns::polish(target).0,
        false => target.to_owned(),
    }
}

/// `trace` or `brockett` for k column pairs.
fn trace(
    table: &mut ObjectiveConfig,
    item: &Item,
    [k, max_d]: [usize; 2],
    convention: &Convention,
    observer: &mut dyn Observer,
) -> Result<Trace> {
    let sparse = match &item.numbers {
        Numbers::Sparse(n, entries) => {
            let entries = convention.import_sparse(Role::Covariance, *n, entries);
            Some(Trace::sparse(*n, &entries.map_err(|error| Error::file(&item.path, error))?, k))
        }
        _ => None,
    };
    // Only a dense M may be semidefinite.
    let built = match sparse.filter(|built| built.is_ok() || item.numbers.shape().0 / 2 > max_d) {
        Some(built) => built,
        None => Trace::new(item.import(convention, Role::Covariance, observer)?.as_ref(), k),
    };
    // A fault is named at its place in the file, before the rows were moved.
    let built = built.map_err(|error| match (&error, &item.numbers) {
        (symparam_objectives::Error::Asymmetric { .. }, Numbers::Real(m)) => {
            Trace::new(m.as_ref(), 1).err().unwrap_or(error)
        }
        (symparam_objectives::Error::Asymmetric { .. }, Numbers::Sparse(n, entries)) => {
            Trace::sparse(*n, entries, 1).err().unwrap_or(error)
        }
        _ => error,
    });
    let falling = || (1..=k).rev().map(|weight| weight as f64).collect();
    let weighted = built.and_then(|trace| match table.kind {
        Kind::Brockett => trace.with_weights(table.weights.get_or_insert_with(falling)),
        _ => Ok(trace),
    });
    weighted.map_err(|error| Error::file(&item.path, error))
}

/// Whether the result of a run in k of d column pairs is to be completed. Refuses one that would
/// hold a matrix beyond the limit.
fn completes(config: &Config, item: &Item, d: usize, k: usize) -> Result<bool> {
    let (limit, is_sparse) = (config.max_d(), matches!(item.numbers, Numbers::Sparse(..)));
    let complete = k >= d || config.complete.unwrap_or(!is_sparse || d <= limit);
    let is_whole = complete || config.settings().plan()?.chart == Chart::FiveFactor;
    if (if is_whole { d } else { k }).saturating_mul(d) <= limit.saturating_mul(limit) {
        return Ok(complete);
    }
    let way_out = match config.objective.kind {
        Kind::Trace | Kind::Brockett | Kind::Psd => {
            ", or set a small k and complete = false, in the anchored chart"
        }
        _ => "",
    };
    Err(Error::file(
        &item.path,
        format!("d = {d} is too large for the limit d ≤ {limit}; raise it with --max-d{way_out}"),
    ))
}

impl Problem {
    pub fn new(
        inputs: &Inputs,
        interpretation: Interpretation,
        observer: &mut dyn Observer,
    ) -> Result<Self> {
        let (mut config, convention) = (inputs.config.clone(), interpretation.convention());
        let (table, first) = (&mut config.objective, &inputs.items[0]);
        let (kind, (rows, columns)) = (table.kind, first.numbers.shape());
        let refuse = |error: symparam_objectives::Error| Error::file(&first.path, error);
        let k = match kind {
            Kind::Nearest | Kind::Mean => columns / 2,
            Kind::Regression => rows / 2,
            _ => *table.k.get_or_insert(table.weights.as_ref().map_or(rows / 2, Vec::len)),
        };
        if let Some(given) = table.k.filter(|&given| given != k) {
            return Err(Error::file(
                &first.path,
                format!("k is {given}, but the matrix has {k} column pairs"),
            ));
        }
        let complete = completes(&inputs.config, first, rows / 2, k)?;
        table.order.get_or_insert(OrderChoice::Auto);
        if matches!(kind, Kind::Psd | Kind::Regression) {
            table.samples.get_or_insert(Samples::Columns);
        }
        let mut import = |role: Role| {
            inputs
                .items
                .iter()
                .map(|item| item.import(convention, role, observer))
                .collect::<Result<Vec<_>>>()
        };
        let near = |target: MatRef<'_, f64>| {
            if rows == columns { Extra::Target(target.to_owned()) } else { Extra::None }
        };
        let (objective, extra): (Box<dyn Objective>, _) = match kind {
            Kind::Nearest => {
                let data = import(Role::Map)?;
                Nearest::new(data[0].as_ref()).map_err(refuse)?;
                let target = settled(data[0].as_ref(), config.set);
                let plain = Nearest::new(target.as_ref()).map_err(refuse)?;
                match inputs.items.get(1).map(|item| (item, &item.numbers)) {
                    None => (Box::new(plain), near(target.as_ref())),
                    Some((item, Numbers::Real(sigma))) if !convention.is_ladder() => {
                        // Its faults are named in the file's own order, and its signs are no planes'.
                        let unsigned = faer::zip!(&data[1]).map(|faer::unzip!(sigma)| sigma.abs());
                        let weighted = plain
                            .clone()
                            .with_sigma(sigma.as_ref())
                            .and_then(|_| plain.with_sigma(unsigned.as_ref()));
                        (
                            Box::new(weighted.map_err(|error| Error::file(&item.path, error))?),
                            Extra::None,
                        )
                    }
                    Some((item, _)) => {
                        return Err(Error::file(
                            &item.path,
                            "error bars need the order xxpp or xpxp",
                        ));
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
                let data = import(Role::Vectors)?;
                let pairs = table.regression(data[0].as_ref(), data[1].as_ref()).map_err(refuse)?;
                for warning in warnings::of_regression(&pairs, convention) {
                    observer.warn(&format!("{}: {warning}", first.path.display()));
                }
                (
                    Box::new(pairs.clone()),
                    config
                        .model
                        .map_or(Extra::Offset(Box::new(pairs)), |model| Extra::Model(model, data)),
                )
            }
            Kind::Trace | Kind::Brockett => {
                let trace = trace(table, first, [k, inputs.config.max_d()], convention, observer)?;
                (Box::new(trace.clone()), Extra::Eigenvalues(trace))
            }
        };
        let start = match &inputs.start {
            StartInput::Known(start) => start.clone(),
            StartInput::Matrix(item) => {
                Start::Matrix(item.import(convention, Role::Map, observer)?)
            }
        };
        Ok(Self { config, objective, extra, complete, kind, interpretation, start })
    }

    /// An error of the solver's start, with the file that it came from.
    pub fn blame_start(&self, error: Error) -> Error {
        let (StartChoice::File(path), convention) =
            (&self.config.start, self.interpretation.convention())
        else {
            return error;
        };
        let (Error::Start(symparam::Error::NotSymplectic { .. }), Start::Matrix(h)) =
            (&error, &self.start)
        else {
            return Error::file(path, error);
        };
        let as_written = convention.export_complex(Role::Map, h.as_ref());
        let diagnosis = as_written
            .ok()
            .and_then(|a| symparam::Diagnosis::find(a.as_ref(), convention, DEFAULT_TOLERANCE));
        let way_out = diagnosis
            .map_or("make it symplectic with `symparam repair` first".to_owned(), |found| {
                format!("a start must be in the objective's convention, and {found}")
            });
        Error::file(path, format!("{error}, in the order {convention}; {way_out}"))
    }
}
