//! The convention that the arrays of a problem are in.

use faer::{Mat, MatRef};
use symparam_core::DEFAULT_TOLERANCE;
use symparam_solver::Observer;

use super::{Data, Error, Item, Kind, Numbers, Request, Result};
use crate::{Interpretation, OrderChoice, OrderSource};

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

impl Data {
    fn find_convention(
        &self,
        request: &Request,
        choice: OrderChoice,
    ) -> symparam_core::Result<Interpretation> {
        let (first, planes) = (&self.items[0], request.planes.as_slice());
        let of_map =
            |a: MatRef<'_, f64>| Interpretation::of_map(a, choice, planes, DEFAULT_TOLERANCE);
        let silent = |rows: usize| {
            Interpretation::new(choice, planes, |_| (rows == 2).then(Default::default))
        };
        match (request.kind, &first.numbers) {
            (Kind::Nearest, Numbers::Complex(a)) => {
                Interpretation::of_map(a.as_ref(), choice, planes, DEFAULT_TOLERANCE)
            }
            (_, Numbers::Complex(a)) => Interpretation::of_matrix(a.as_ref(), choice, planes),
            (Kind::Trace | Kind::Brockett, Numbers::Real(m)) => {
                Interpretation::of_matrix(m.as_ref(), choice, planes)
            }
            (Kind::Psd, _) | (_, Numbers::Sparse(..)) => silent(first.numbers.shape().0),
            (Kind::Regression, Numbers::Real(x)) => {
                let fit = match &self.items[1].numbers {
                    Numbers::Real(y) => request
                        .regression([x.as_ref(), y.as_ref()], request.robust().ok().flatten())
                        .ok()
                        .and_then(|measured| measured.pairs()?.unconstrained()),
                    _ => None,
                };
                fit.map_or_else(|| silent(x.nrows()), |a| of_map(a.as_ref()))
            }
            (Kind::Nearest | Kind::Mean, Numbers::Real(a)) => {
                of_map(a.as_ref()).and_then(|found| {
                    // Noise may hide in one matrix what their mean shows.
                    let unclear = found.source() == OrderSource::Assumed
                        && request.kind == Kind::Mean
                        && self.items.len() > 1;
                    unclear
                        .then(|| mean(&self.items))
                        .flatten()
                        .map_or(Ok(found), |a| of_map(a.as_ref()))
                })
            }
        }
    }

    /// The convention that the inputs are read in. Says what it had to guess, or found amiss.
    pub fn interpret(
        &self,
        request: &Request,
        observer: &mut dyn Observer,
    ) -> Result<Interpretation> {
        let first = &self.items[0];
        let found = Interpretation::implied(request.order, self.is_interleaved, |choice| {
            self.find_convention(request, choice)
        });
        let found = found.map_err(|error| Error::input(&first.name, error))?;
        let (name, convention) = (first.name.display(), found.convention());
        // The linear fit to a nonlinear symplectic map need not be symplectic.
        if let Some(diagnosis) = found.diagnosis().filter(|_| !request.is_nonlinear) {
            let subject = if request.kind == Kind::Regression {
                "the map of these pairs"
            } else {
                "the matrix"
            };
            observer.warn(&format!(
                "{name}: {subject} is not symplectic as it is read ({convention}), so the fit will change it; {diagnosis} \
                 (in a config, those options are keys of [objective])"
            ));
        }
        let guessed = found.is_guessed();
        let is_covariance = matches!(request.kind, Kind::Trace | Kind::Brockett);
        let warning = match &first.numbers {
            Numbers::Complex(_) if guessed => Some("the complex entries were read in the basis a, a†; confirm that with the order aadag".to_owned()),
            Numbers::Real(m) if is_covariance => found.order_warning(m.as_ref()),
            Numbers::Sparse(..) if guessed => Some(found.guess()),
            _ => None,
        };
        warning.inspect(|warning| observer.warn(&format!("{name}: {warning}")));
        Ok(found)
    }
}
