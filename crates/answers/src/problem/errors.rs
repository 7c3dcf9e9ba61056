//! The errors of a fit to measured data: of its entries and of its tunes.

use std::sync::{Arc, OnceLock};

use faer::{Mat, MatRef};
use symparam_core::decompose::NormalForm;
use symparam_core::{Convention, Role, Set};
use symparam_losses::Function;
use symparam_solver::{Uncertainty, Variable};

/// The errors of the tunes are found from steps of this many standard deviations.
const LINEAR: f64 = 1e-2;

/// What a fit's errors follow from.
#[derive(Clone)]
pub(super) struct Measurement {
    pub residuals: Arc<dyn Function + Send + Sync>,
    /// The covariance of each group of residuals, unless they are in units of their own errors.
    pub noise: Option<Mat<f64>>,
}

/// The errors of a fit. They can cost more than the fit, and are found when they are first asked for.
#[derive(Clone)]
pub struct Errors {
    measurement: Measurement,
    x: Mat<f64>,
    set: Set,
    convention: Convention,
    found: OnceLock<Result<Uncertainty, String>>,
}

impl std::fmt::Debug for Errors {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Errors").finish_non_exhaustive()
    }
}

/// A tune with one standard deviation. Nothing stands for that of a plane which does not turn.
pub type Tunes = Vec<Option<(f64, f64)>>;

impl Errors {
    /// Nothing in the basis a, a†, or on a set that has no basis of its steps.
    pub(super) fn of(
        measurement: &Measurement,
        x: MatRef<'_, f64>,
        set: Set,
        convention: &Convention,
    ) -> Option<Self> {
        (matches!(set, Set::General | Set::Passive) && !convention.is_ladder()).then(|| Self {
            measurement: measurement.clone(),
            x: x.to_owned(),
            set,
            convention: convention.clone(),
            found: OnceLock::new(),
        })
    }

    fn uncertainty(&self) -> Result<&Uncertainty, String> {
        let find = || {
            let variable =
                if self.set == Set::Passive { Variable::passive } else { Variable::symplectic };
            let Measurement { residuals, noise } = &self.measurement;
            Uncertainty::at(
                vec![variable("x", self.x.clone())],
                residuals.as_ref(),
                noise.as_ref().map(Mat::as_ref),
            )
            .map_err(|error| format!("the errors of the fit cannot be found: {error}"))
        };
        self.found.get_or_init(find).as_ref().map_err(String::clone)
    }

    fn export(&self, a: &Mat<f64>) -> Mat<f64> {
        self.convention
            .export(Role::Map, a.as_ref())
            .expect("the inputs were read in this convention")
    }

    /// One standard deviation of each entry, in the user's convention.
    pub fn deviations(&self) -> Result<Mat<f64>, String> {
        let signed = self.export(&self.uncertainty()?.deviations()[0]);
        Ok(faer::zip!(&signed).map(|faer::unzip!(entry)| entry.abs()))
    }

    /// Matrices that are drawn with those errors.
    pub fn sample(&self, count: usize, seed: u64) -> Result<Vec<Mat<f64>>, String> {
        Ok(self
            .uncertainty()?
            .sample(count, seed)
            .iter()
            .map(|values| self.export(&values[0]))
            .collect())
    }

    /// The tunes of a stable map that the data determine.
    pub fn tunes(&self) -> Option<Tunes> {
        let form = NormalForm::of(self.x.as_ref()).ok()?;
        let is_stable = form.planes().iter().all(|plane| plane.stable || plane.growth_rate == 0.0);
        let errors =
            self.uncertainty().ok().filter(|errors| is_stable && errors.undetermined() == 0)?;
        let (tunes, mut squares) = (form.tunes(), vec![0.0; form.planes().len()]);
        for values in errors.along_axes(LINEAR) {
            let moved = NormalForm::of(values[0].as_ref()).ok()?.tunes();
            for ((square, tune), moved) in squares.iter_mut().zip(&tunes).zip(moved) {
                let change = moved.zip(*tune).map_or(f64::INFINITY, |(moved, tune)| moved - tune);
                *square += ((change - if change.is_finite() { change.round() } else { 0.0 })
                    / LINEAR)
                    .powi(2);
            }
        }
        Some(
            tunes
                .into_iter()
                .zip(squares)
                .map(|(tune, square)| Some((tune?, square.sqrt())))
                .collect(),
        )
    }
}
