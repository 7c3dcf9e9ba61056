//! The errors of a fit to measured data: of its entries and of its tunes.

use std::sync::{Arc, OnceLock};

use faer::{Mat, MatRef, Scale};
use symparam_core::decompose::{NormalForm, Plane};
use symparam_core::{Convention, Role, Set};
use symparam_losses::{Function, Regression};
use symparam_solver::{Scatter, Uncertainty, Variable};

use super::tunes::LinearTunes;

/// The normal distribution's 97.5% point.
const NORMAL: f64 = 1.959_963_984_540_054;

/// That of Student's distribution with these degrees of freedom, to 1%, by Fisher's expansion
/// (Abramowitz and Stegun, 26.7.5). With one, the distribution is Cauchy's.
fn student(freedom: usize) -> f64 {
    if freedom == 1 {
        return (0.475 * std::f64::consts::PI).tan();
    }
    let terms: [(&[f64], f64); 4] = [
        (&[1.0, 1.0], 4.0),
        (&[5.0, 16.0, 3.0], 96.0),
        (&[3.0, 19.0, 17.0, -15.0], 384.0),
        (&[79.0, 776.0, 1482.0, -1920.0, -945.0], 92160.0),
    ];
    let share = terms.iter().rev().fold(0.0, |rest, (coefficients, divisor)| {
        let own = coefficients.iter().fold(0.0, |sum, next| sum * NORMAL * NORMAL + next);
        (own / divisor + rest) / freedom as f64
    });
    NORMAL * (1.0 + share)
}

/// What a fit's errors follow from.
#[derive(Clone)]
pub(super) struct Measurement {
    pub residuals: Arc<dyn Function + Send + Sync>,
    pub scatter: Scatter,
}

impl Measurement {
    /// The noise of a regression is itself an estimate, which few pairs often make too small. It is
    /// widened so that 1.96 errors cover 95%, as they do where the noise is known.
    pub fn of_pairs(pairs: &Regression, noise: MatRef<'_, f64>, slopes: Option<Vec<f64>>) -> Self {
        let covariance = noise * Scale((student(pairs.freedom()) / NORMAL).powi(2));
        Self { residuals: Arc::new(pairs.clone()), scatter: Scatter::Groups { covariance, slopes } }
    }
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
        measurement: Measurement,
        x: MatRef<'_, f64>,
        set: Set,
        convention: &Convention,
    ) -> Option<Self> {
        (matches!(set, Set::General | Set::Passive) && !convention.is_ladder()).then(|| Self {
            measurement,
            x: x.to_owned(),
            set,
            convention: convention.clone(),
            found: OnceLock::new(),
        })
    }

    /// Those of the matrix in canonical coordinates.
    #[doc(hidden)]
    pub fn uncertainty(&self) -> Result<&Uncertainty, String> {
        let find = || {
            let variable =
                if self.set == Set::Passive { Variable::passive } else { Variable::symplectic };
            let Measurement { residuals, scatter } = &self.measurement;
            Uncertainty::at(vec![variable("x", self.x.clone())], residuals.as_ref(), scatter)
                .map_err(|error| format!("the errors of the fit cannot be found: {error}"))
        };
        self.found.get_or_init(find).as_ref().map_err(String::clone)
    }

    fn export(&self, a: MatRef<'_, f64>) -> Mat<f64> {
        self.convention.export(Role::Map, a).expect("the inputs were read in this convention")
    }

    /// One standard deviation of each entry, in the user's convention.
    pub fn deviations(&self) -> Result<Mat<f64>, String> {
        let signed = self.export(self.uncertainty()?.deviations()[0].as_ref());
        Ok(faer::zip!(&signed).map(|faer::unzip!(entry)| entry.abs()))
    }

    /// Matrices that are drawn with those errors.
    pub fn sample(&self, count: usize, seed: u64) -> Result<Vec<Mat<f64>>, String> {
        Ok(self
            .uncertainty()?
            .sample(count, seed)
            .iter()
            .map(|values| self.export(values[0].as_ref()))
            .collect())
    }

    /// One standard deviation of each value of a function of the matrix, which gets that in the user's
    /// convention. See [`Uncertainty::error`].
    pub fn error(
        &self,
        function: impl Fn(MatRef<'_, f64>) -> Vec<f64>,
    ) -> Result<Vec<f64>, String> {
        let exported = |x: &[MatRef<'_, f64>]| function(self.export(x[0]).as_ref());
        self.uncertainty()?.error(&exported).map_err(|error| error.to_string())
    }

    /// The tunes of a stable map that the data determine.
    pub fn tunes(&self) -> Option<Tunes> {
        let form = NormalForm::of(self.x.as_ref()).ok()?;
        let is_stable = form.planes().iter().all(|plane| plane.stable || plane.growth_rate == 0.0);
        let errors =
            self.uncertainty().ok().filter(|errors| is_stable && errors.undetermined() == 0)?;
        let deviations = errors.error(&LinearTunes::of(&form)?).ok()?;
        // On the half-integer resonance a tune has no derivative.
        let own = |(plane, deviation): (&Plane, f64)| {
            Some((plane.tune?, if plane.beta.is_some() { deviation } else { f64::INFINITY }))
        };
        Some(form.planes().iter().zip(deviations).map(own).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn students_points_are_those_of_the_tables() {
        for (freedom, point) in [(1, 12.706), (2, 4.303), (3, 3.182), (10, 2.228), (100_000, 1.960)]
        {
            assert!((student(freedom) / point - 1.0).abs() < 0.01, "{freedom}");
        }
    }
}
