//! A config's objective and start, built from its inputs.

use faer::{Mat, MatRef};
use symparam::field::Real;
use symparam::{DEFAULT_TOLERANCE, Factorizer, Role, Set, balancing_units, polish};
use symparam_objectives::{Mean, Nearest, Objective, Psd, Regression, Trace};

use super::inputs::{Inputs, Item, Numbers, StartInput};
use super::objective::{Kind, Samples};
use super::{Config, OrderChoice, OrderSource, StartChoice};
use crate::{Error, Interpretation, Observer, Result, Start, warnings};

/// A config with its files read.
pub(crate) struct Problem {
    /// With every default filled in.
    pub config: Config,
    pub objective: Box<dyn Objective>,
    /// The objective again, where it has symplectic eigenvalues to report.
    pub trace: Option<Trace>,
    /// The matrix that the result should stay near, where there is one.
    pub target: Option<Mat<f64>>,
    pub kind: Kind,
    pub interpretation: Interpretation,
    pub start: Start,
}

/// The plain mean of real matrices of one shape.
fn mean(items: &[Item]) -> Option<Mat<f64>> {
    let mut sum: Option<Mat<f64>> = None;
    for item in items {
        let Numbers::Real(a) = &item.numbers else { return None };
        sum = Some(match sum {
            None => a.clone(),
            Some(sum) => (sum.shape() == a.shape()).then(|| sum + a)?,
        });
    }
    Some(sum? * faer::Scale((items.len() as f64).recip()))
}

impl Inputs {
    /// The convention that the inputs are read in. Says what it had to guess, or found amiss.
    pub fn interpret(&self, observer: &mut dyn Observer) -> Result<Interpretation> {
        let (table, first) = (&self.config.objective, &self.items[0]);
        let (choice, planes) =
            (table.order.unwrap_or(OrderChoice::Auto), table.planes.as_deref().unwrap_or_default());
        let of_map =
            |a: MatRef<'_, f64>| Interpretation::of_map(a, choice, planes, DEFAULT_TOLERANCE);
        let silent = |rows: usize| {
            Interpretation::new(choice, planes, |_| (rows == 2).then(Default::default))
        };
        let found = match (table.kind, &first.numbers) {
            (Kind::Nearest, Numbers::Complex(a)) => {
                Interpretation::of_map(a.as_ref(), choice, planes, DEFAULT_TOLERANCE)
            }
            (_, Numbers::Complex(a)) => Interpretation::of_matrix(a.as_ref(), choice, planes),
            (Kind::Trace | Kind::Brockett, Numbers::Real(m)) => {
                Interpretation::of_matrix(m.as_ref(), choice, planes)
            }
            (Kind::Psd, Numbers::Real(snapshots)) => silent(snapshots.nrows()),
            (Kind::Regression, Numbers::Real(x)) => {
                let fit = match &self.items[1].numbers {
                    Numbers::Real(y) => Regression::new(x.as_ref(), y.as_ref())
                        .ok()
                        .and_then(|pairs| pairs.unconstrained()),
                    Numbers::Complex(_) => None,
                };
                fit.map_or_else(|| silent(x.nrows()), |a| of_map(a.as_ref()))
            }
            (Kind::Nearest | Kind::Mean, Numbers::Real(a)) => {
                of_map(a.as_ref()).and_then(|found| {
                    // Noise may hide in one matrix what their mean shows.
                    let unclear = found.source() == OrderSource::Assumed && self.items.len() > 1;
                    unclear
                        .then(|| mean(&self.items))
                        .flatten()
                        .map_or(Ok(found), |a| of_map(a.as_ref()))
                })
            }
        };
        let found = found.map_err(|error| Error::file(&first.path, error))?;
        let (name, convention) = (first.path.display(), found.convention());
        if let Some(diagnosis) = found.diagnosis() {
            let subject = if table.kind == Kind::Regression {
                "the map of these pairs"
            } else {
                "the matrix"
            };
            observer.warn(&format!(
                "{name}: {subject} is not symplectic as it is read ({convention}), so the fit will change it; {diagnosis} \
                 (in a config, those options are keys of [objective])"
            ));
        }
        let guessed = found.source() != OrderSource::Given;
        match (table.kind, &first.numbers) {
            (_, Numbers::Complex(_)) if guessed => observer.warn(&format!(
                "{name}: the complex entries were read in the basis a, a†; confirm that with the order aadag"
            )),
            (Kind::Trace | Kind::Brockett, Numbers::Real(m)) if guessed && warnings::order_matters(m.as_ref()) => {
                observer.warn(&format!(
                    "{name}: the order was guessed to be {}, and the other gives other symplectic eigenvalues; \
                     set order = \"xxpp\" or \"xpxp\"",
                    convention.name()
                ));
            }
            _ => {}
        }
        Ok(found)
    }
}

/// The target that `nearest` fits. A symplectic one is its own answer, and loses only its drift:
/// in badly scaled units the distance would rather see that drift removed at any cost to the small
/// entries.
fn settled(target: MatRef<'_, f64>, set: Set) -> Mat<f64> {
    let is_member = || matches!(Factorizer::new(Real).hidden_defect(target), Ok(None));
    match set == Set::General && balancing_units(target).spread() > 1.0 && is_member() {
        true => polish(target),
        false => target.to_owned(),
    }
}

impl Problem {
    pub fn new(
        inputs: &Inputs,
        interpretation: Interpretation,
        observer: &mut dyn Observer,
    ) -> Result<Self> {
        let (mut config, convention) = (inputs.config.clone(), interpretation.convention());
        let table = &mut config.objective;
        let (kind, source) = (table.kind, &inputs.items[0]);
        table.order.get_or_insert(OrderChoice::Auto);
        let refuse = |error: symparam_objectives::Error| Error::file(&source.path, error);
        let role = match kind {
            Kind::Nearest | Kind::Mean => Role::Map,
            Kind::Trace | Kind::Brockett => Role::Covariance,
            Kind::Psd | Kind::Regression => Role::Vectors,
        };
        let data = inputs.items.iter().map(|item| item.import(convention, role, observer));
        let data = data.collect::<Result<Vec<_>>>()?;

        let (first, d) = (data[0].as_ref(), data[0].nrows() / 2);
        let k = table.k.or(table.weights.as_ref().map(Vec::len)).unwrap_or(d);
        if matches!(kind, Kind::Trace | Kind::Brockett | Kind::Psd) {
            table.k = Some(k);
        }
        if role == Role::Vectors {
            table.samples.get_or_insert(Samples::Columns);
        }
        let (mut trace, mut target) = (None, None);
        let objective: Box<dyn Objective> = match kind {
            Kind::Nearest => {
                Nearest::new(first).map_err(refuse)?;
                let target = target.insert(settled(first, config.set));
                Box::new(Nearest::new(target.as_ref()).map_err(refuse)?)
            }
            Kind::Mean => {
                let mean = Mean::new(&data).map_err(refuse)?;
                target = Some(mean.center().to_owned());
                Box::new(mean)
            }
            Kind::Psd => Box::new(Psd::new(first, k).map_err(refuse)?),
            Kind::Regression => Box::new(Regression::new(first, data[1].as_ref()).map_err(refuse)?),
            Kind::Trace | Kind::Brockett => {
                let built = match kind == Kind::Brockett && (1..=d).contains(&k) {
                    true => {
                        let falling = || (1..=k).rev().map(|weight| weight as f64).collect();
                        Trace::brockett(first, table.weights.get_or_insert_with(falling))
                    }
                    false => Trace::new(first, k),
                };
                // A fault is named at its place in the file, before the rows were moved.
                let built = built.map_err(|error| match &source.numbers {
                    Numbers::Real(m) if !convention.is_ladder() => {
                        Trace::new(m.as_ref(), 1).err().unwrap_or(error)
                    }
                    _ => error,
                });
                Box::new(trace.insert(built.map_err(refuse)?).clone())
            }
        };
        let start = match &inputs.start {
            StartInput::Known(start) => start.clone(),
            StartInput::Matrix(item) => {
                Start::Matrix(item.import(convention, Role::Map, observer)?)
            }
        };
        Ok(Self { config, objective, trace, target, kind, interpretation, start })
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
            .map_or("make it symplectic with `symparam fit` first".to_owned(), |found| {
                format!("a start must be in the objective's convention, and {found}")
            });
        Error::file(path, format!("{error}, in the order {convention}; {way_out}"))
    }
}
