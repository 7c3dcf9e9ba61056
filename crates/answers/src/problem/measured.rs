//! The objectives that fit measured data, and how well a result fits them.

use std::sync::Arc;

use faer::{Mat, MatRef};
use symparam_core::{Convention, Role, Set};
use symparam_losses::{
    Function, Objective, Regression, Robust, RobustNearest, RobustRegression, WeightedNearest,
};
use symparam_solver::Scatter;

use super::errors::Measurement;

/// How well a result fits its data.
#[derive(Debug, Clone)]
pub struct Misfit {
    /// The sum of the squared residuals, whatever the loss.
    pub chi2: f64,
    /// Their number, less that of the directions which they determine, where that is known.
    pub freedom: Option<usize>,
    /// Under a robust loss, whether it has played down each entry of the target or of the outputs. They
    /// are laid out as the user has them.
    pub outliers: Option<Mat<bool>>,
}

/// Such an objective, in canonical coordinates.
pub(super) enum Measured {
    /// A matrix. Without error bars, its residuals are in no unit that errors could follow from.
    Entries {
        squares: WeightedNearest,
        has_error_bars: bool,
        robust: Option<Robust>,
    },
    /// So many pairs.
    Pairs(Box<Regression>, usize),
    RobustPairs(Box<RobustRegression>, Robust),
}

/// The directions of a set along which the images of `rank` independent vectors change.
fn directions(set: Set, d: usize, rank: usize) -> Option<usize> {
    match set {
        Set::General => Some(2 * d * rank - rank * rank.saturating_sub(1) / 2),
        Set::Passive if rank == 2 * d => Some(d * d),
        _ => None,
    }
}

impl Measured {
    pub fn objective(&self) -> Box<dyn Objective> {
        match self {
            Self::Entries { squares, robust: None, .. } => Box::new(squares.clone()),
            Self::Entries { squares, robust: Some(robust), .. } => {
                Box::new(squares.clone().with_loss(*robust))
            }
            Self::Pairs(pairs, _) => pairs.clone(),
            Self::RobustPairs(pairs, _) => pairs.clone(),
        }
    }

    /// An objective whose minimum is a start for this one, where that needs it. A matrix has too few
    /// entries for a loss that ignores outliers to find them from afar.
    pub fn pilot(&self) -> Option<RobustNearest> {
        let Self::Entries { squares, robust, .. } = self else { return None };
        Some(squares.clone().with_loss((*robust)?.convex()?))
    }

    /// The plain regression on its pairs, with any outliers clipped.
    pub fn pairs(&self) -> Option<&Regression> {
        match self {
            Self::Entries { .. } => None,
            Self::Pairs(pairs, _) => Some(pairs),
            Self::RobustPairs(pairs, _) => Some(pairs.cleaned()),
        }
    }

    /// The constant of a regression that has one.
    pub fn offset(&self, x: MatRef<'_, f64>) -> Option<Mat<f64>> {
        match self {
            Self::RobustPairs(pairs, _) => pairs.offset(x),
            _ => self.pairs()?.offset(x),
        }
    }

    /// What the errors of this result follow from.
    pub fn measurement(&self, x: MatRef<'_, f64>) -> Option<Measurement> {
        match self {
            Self::Entries { squares, has_error_bars, robust } => {
                has_error_bars.then(|| Measurement {
                    residuals: Arc::new(squares.clone()),
                    scatter: Scatter::ErrorBars(*robust),
                })
            }
            Self::Pairs(pairs, _) => Some(Measurement::of_pairs(pairs, pairs.noise()?, None)),
            Self::RobustPairs(pairs, _) => {
                let (noise, slopes) = pairs.noise(x)?;
                Some(Measurement::of_pairs(pairs.cleaned(), noise.as_ref(), Some(slopes)))
            }
        }
    }

    /// That of this result. `in_rows` says that the user has a pair in each row.
    pub fn misfit(
        &self,
        x: MatRef<'_, f64>,
        set: Set,
        convention: &Convention,
        in_rows: bool,
    ) -> Misfit {
        let (n, m) = x.shape();
        let (misses, robust, role) = match self {
            Self::Entries { squares, robust, .. } => {
                let misses =
                    MatRef::from_column_major_slice(&squares.values(&[x]), n, m).to_owned();
                (misses, *robust, Role::Map)
            }
            Self::RobustPairs(pairs, robust) => (pairs.misses(x), Some(*robust), Role::Vectors),
            Self::Pairs(pairs, count) => {
                let freedom = self.freedom(x, set, n * count);
                return Misfit { chi2: pairs.value(x), freedom, outliers: None };
            }
        };
        let outliers = robust.map(|robust| {
            let marks =
                faer::zip!(&misses).map(|faer::unzip!(miss)| f64::from(robust.is_outlier(*miss)));
            let marks =
                convention.export(role, marks.as_ref()).expect("the inputs were read in it");
            let marks = if in_rows { marks.transpose() } else { marks.as_ref() };
            Mat::from_fn(marks.nrows(), marks.ncols(), |i, j| marks[(i, j)] != 0.0)
        });
        let freedom = self.freedom(x, set, misses.nrows() * misses.ncols());
        Misfit { chi2: misses.squared_norm_l2(), freedom, outliers }
    }

    fn freedom(&self, x: MatRef<'_, f64>, set: Set, residuals: usize) -> Option<usize> {
        let (n, m) = x.shape();
        let rank = m - self.pairs().map_or(0, |pairs| pairs.undetermined().len());
        let offsets = self.pairs().and_then(|pairs| pairs.offset(x)).map_or(0, |_| n);
        residuals.checked_sub(directions(set, n / 2, rank)? + offsets)
    }
}
