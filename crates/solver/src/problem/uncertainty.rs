//! The errors of a least-squares fit.
//!
//! To first order, noise e in the residuals moves the fit by −J⁺e along the set. So the columns of J⁺
//! times a root of the noise's covariance are independent steps of one standard deviation each.

use faer::{Mat, MatRef};
use symparam_core::Random;
use symparam_core::linalg::{product, scale_columns, symmetric_eigen};
use symparam_losses::Function;

use super::differentiated::{Differentiated, Fault};
use super::{Variable, check_size};
use crate::loss::Counter;
use crate::space::{Point, Position, Tangents, Way, times};
use crate::{Error, Result};

/// With the Jacobian's columns of one length, a singular value below this share of the largest is
/// zero, as far as central differences can tell.
const UNDETERMINED: f64 = 1e-8;
/// A column of a matrix variable that is shorter than this share of the longest is rounding.
const NO_EFFECT: f64 = 1e-10;
/// An entry with more than this share of its motion in undetermined directions is undetermined.
const AFFECTED: f64 = 1e-5;

/// The errors of a fit, to first order in the noise of its data.
#[derive(Debug, Clone)]
pub struct Uncertainty {
    /// The fitted variables. They are kept without their geometry, which cannot pass between threads.
    variables: Vec<Variable>,
    /// Independent steps of one standard deviation, each a column of weights of the tangents.
    axes: Mat<f64>,
    deviations: Vec<Mat<f64>>,
    undetermined: usize,
}

impl Uncertainty {
    /// The errors at these variables, for residuals in units of their own errors; or, given `noise`, for
    /// residuals that come in independent groups with that covariance.
    ///
    /// # Errors
    /// A variable is not in its set, or the Jacobian is too large or not finite.
    #[doc(hidden)]
    pub fn at(
        variables: Vec<Variable>,
        residuals: &dyn Function,
        noise: Option<MatRef<'_, f64>>,
    ) -> Result<Self> {
        let function = Differentiated::new(
            residuals,
            "the residuals",
            true,
            Counter::default(),
            Fault::default(),
        );
        check_size(&function, &super::position(&variables)?)?;
        Self::of(variables, &function, noise)
    }

    pub(super) fn of(
        variables: Vec<Variable>,
        residuals: &Differentiated<'_>,
        noise: Option<MatRef<'_, f64>>,
    ) -> Result<Self> {
        let not_finite = || Error::Input {
            name: "the residuals".into(),
            problem: "their Jacobian is not finite".into(),
        };
        let tangents = Tangents::at(&super::position(&variables)?).ok_or_else(not_finite)?;
        let jacobian = residuals.jacobian(&tangents).1;
        let scales = scales(&jacobian, &tangents);
        // Zero rows make V square, so that it holds the undetermined directions too.
        let mut scaled = scale_columns(jacobian.as_ref(), |j| scales[j].0);
        scaled.resize_with(jacobian.nrows().max(scales.len()), scales.len(), |_, _| 0.0);
        let svd = scaled
            .is_all_finite()
            .then(|| scaled.thin_svd().ok())
            .flatten()
            .ok_or_else(not_finite)?;
        let values = svd.S().column_vector();
        let rank = values.iter().take_while(|&&value| value > UNDETERMINED * values[0]).count();

        let directions =
            Mat::from_fn(scales.len(), scales.len(), |i, j| scales[i].1 * svd.V()[(i, j)]);
        let mut axes = scale_columns(directions.subcols(0, rank), |j| values[j].recip());
        if let Some(noise) = noise {
            let mixed = product(
                svd.U().submatrix(0, 0, jacobian.nrows(), rank).transpose(),
                colored(noise, svd.U().submatrix(0, 0, jacobian.nrows(), rank)).as_ref(),
            );
            let (variances, vectors) = symmetric_eigen(mixed.as_ref()).ok_or_else(not_finite)?;
            axes = product(
                axes.as_ref(),
                scale_columns(vectors.as_ref(), |j| variances[j].max(0.0).sqrt()).as_ref(),
            );
        }

        let changes = tangents.changes();
        let (motion, spread) = (
            product(changes.as_ref(), directions.as_ref()),
            product(changes.as_ref(), axes.as_ref()),
        );
        let deviation = |entry: usize| {
            let open = motion.row(entry).subcols(rank, scales.len() - rank).norm_l2();
            if open > AFFECTED * motion.row(entry).norm_l2() {
                f64::INFINITY
            } else {
                spread.row(entry).norm_l2()
            }
        };
        let deviations =
            tangents.position.split(&(0..changes.nrows()).map(deviation).collect::<Vec<_>>());
        Ok(Self { variables, axes, deviations, undetermined: scales.len() - rank })
    }

    /// One standard deviation of each entry of each variable. It is infinite for an entry that the data
    /// do not determine.
    pub fn deviations(&self) -> &[Mat<f64>] {
        &self.deviations
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.variables.iter().map(|variable| variable.name.as_str())
    }

    /// The number of directions along which the fit can move without any change of the residuals.
    pub fn undetermined(&self) -> usize {
        self.undetermined
    }

    /// Values of the variables that are drawn with these errors, each on its set. They do not vary along
    /// undetermined directions. The spread of any function of them, such as a tune, is its error.
    pub fn sample(&self, count: usize, seed: u64) -> Vec<Vec<Mat<f64>>> {
        let mut random = Random::new(seed);
        self.moved((0..count).map(|_| (0..self.axes.ncols()).map(|_| random.normal()).collect()))
    }

    /// The values at this many standard deviations along each independent direction.
    #[doc(hidden)]
    pub fn along_axes(&self, by: f64) -> Vec<Vec<Mat<f64>>> {
        let count = self.axes.ncols();
        self.moved(
            (0..count).map(|axis| (0..count).map(|other| by * f64::from(other == axis)).collect()),
        )
    }

    fn moved(&self, steps: impl Iterator<Item = Vec<f64>>) -> Vec<Vec<Mat<f64>>> {
        let tangents = super::position(&self.variables).ok().and_then(|at| Tangents::at(&at));
        let tangents = tangents.expect("the errors were found at these variables");
        let moved = |deviations: Vec<f64>| {
            let step = tangents.step(&times(self.axes.as_ref(), &deviations));
            let reached: Option<Position> = tangents.position.retract(&step, 1.0, Way::PLAIN);
            reached.as_ref().unwrap_or(&tangents.position).to_values()
        };
        steps.map(moved).collect()
    }
}

/// For each column, the factor that gives it the length 1, or 0 if it has no effect; and the step that a
/// weight of 1 then stands for.
fn scales(jacobian: &Mat<f64>, tangents: &Tangents) -> Vec<(f64, f64)> {
    let of_variable = |(point, vectors, _): (&Point, std::ops::Range<usize>, _)| {
        let norms: Vec<f64> = vectors.map(|j| jacobian.col(j).norm_l2()).collect();
        let longest = norms.iter().copied().fold(f64::MIN_POSITIVE.sqrt(), f64::max);
        let least = if matches!(point, Point::Free(_)) { 0.0 } else { NO_EFFECT * longest };
        norms.into_iter().map(move |norm| {
            if norm <= least { (0.0, longest.recip()) } else { (norm.recip(), norm.recip()) }
        })
    };
    tangents.parts().flat_map(of_variable).collect()
}

/// The block diagonal matrix with copies of `noise`, times A.
fn colored(noise: MatRef<'_, f64>, a: MatRef<'_, f64>) -> Mat<f64> {
    let (n, mut image) = (noise.nrows(), Mat::zeros(a.nrows(), a.ncols()));
    for first in (0..a.nrows()).step_by(n) {
        image.subrows_mut(first, n).copy_from(product(noise, a.subrows(first, n)));
    }
    image
}
