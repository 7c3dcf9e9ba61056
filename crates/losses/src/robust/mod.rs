//! Losses that play down large residuals, and the fits that use them.

mod nearest;
mod regression;

pub use nearest::RobustNearest;
pub use regression::RobustRegression;

use crate::{Error, Result};

/// A residual beyond this many scales is an outlier.
const OUTLYING: f64 = 3.0;

/// A function ρ that takes the place of z = r² in a sum of squares. These are SciPy's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum RobustLoss {
    /// 2(√(1 + z) − 1): a smooth absolute value.
    SoftL1,
    /// z up to 1, and 2√z − 1 beyond.
    Huber,
    /// ln(1 + z). It all but ignores far outliers, and adds local minima.
    Cauchy,
    /// arctan z. It is bounded, and needs a start near the answer.
    Arctan,
}

/// What a residual r costs in place of r²: C²·ρ(r²/C²), for the scale C at which playing down sets in.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Robust {
    loss: RobustLoss,
    scale: f64,
}

impl Robust {
    /// This loss, with a scale in the unit of the residuals.
    ///
    /// # Errors
    /// The scale is not a positive number.
    pub fn new(loss: RobustLoss, scale: f64) -> Result<Self> {
        match scale.is_normal() && scale > 0.0 {
            true => Ok(Self { loss, scale }),
            false => Err(Error::Invalid(format!("found {scale}; expected a positive number"))),
        }
    }

    /// A loss of the same scale that adds no local minima, if this one does.
    #[doc(hidden)]
    pub fn convex(self) -> Option<Self> {
        let is_convex = matches!(self.loss, RobustLoss::SoftL1 | RobustLoss::Huber);
        (!is_convex).then_some(Self { loss: RobustLoss::SoftL1, ..self })
    }

    fn square(self, residual: f64) -> f64 {
        (residual / self.scale).powi(2)
    }

    /// ρ(z)/z: the share of its square that a residual costs.
    fn share(self, residual: f64) -> f64 {
        let z = self.square(residual);
        match self.loss {
            _ if z < f64::EPSILON => 1.0,
            RobustLoss::SoftL1 => 2.0 / ((1.0 + z).sqrt() + 1.0),
            RobustLoss::Huber if z <= 1.0 => 1.0,
            RobustLoss::Huber => (2.0 * z.sqrt() - 1.0) / z,
            RobustLoss::Cauchy => z.ln_1p() / z,
            RobustLoss::Arctan => z.atan() / z,
        }
    }

    /// The cost of a residual.
    pub fn cost(self, residual: f64) -> f64 {
        self.share(residual) * residual * residual
    }

    /// ρ′: the weight that a residual has in the fit, from 1 for a small one towards 0.
    pub fn weight(self, residual: f64) -> f64 {
        let z = self.square(residual);
        match self.loss {
            RobustLoss::SoftL1 => (1.0 + z).sqrt().recip(),
            RobustLoss::Huber => z.sqrt().recip().min(1.0),
            RobustLoss::Cauchy => (1.0 + z).recip(),
            RobustLoss::Arctan => (1.0 + z * z).recip(),
        }
    }

    /// Whether a residual is beyond three times the scale. It then has a third of its weight at most.
    pub fn is_outlier(self, residual: f64) -> bool {
        residual.abs() > OUTLYING * self.scale
    }

    /// Huber's ψ: half the slope of the cost.
    #[doc(hidden)]
    pub fn influence(self, residual: f64) -> f64 {
        self.weight(residual) * residual
    }

    /// ψ′: half the curvature of the cost.
    #[doc(hidden)]
    pub fn curvature(self, residual: f64) -> f64 {
        let (z, weight) = (self.square(residual), self.weight(residual));
        match self.loss {
            RobustLoss::SoftL1 => weight.powi(3),
            RobustLoss::Huber => f64::from(z <= 1.0),
            RobustLoss::Cauchy => weight * (2.0 * weight - 1.0),
            RobustLoss::Arctan => weight * (4.0 * weight - 3.0),
        }
    }

    /// The residual of the same sign whose square is the cost, and its derivative. With those, a robust
    /// fit is a sum of squares again.
    #[doc(hidden)]
    pub fn root(self, residual: f64) -> (f64, f64) {
        let factor = self.share(residual).sqrt();
        (factor * residual, self.weight(residual) / factor)
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    pub fn all(scale: f64) -> [Robust; 4] {
        [RobustLoss::SoftL1, RobustLoss::Huber, RobustLoss::Cauchy, RobustLoss::Arctan]
            .map(|loss| Robust::new(loss, scale).unwrap())
    }

    #[test]
    fn the_costs_are_those_of_the_definitions() {
        let wanted = [2.0 * (10_f64.sqrt() - 1.0), 5.0, 10_f64.ln(), 9_f64.atan()];
        for (robust, rho) in all(2.0).into_iter().zip(wanted) {
            assert!((robust.cost(-6.0) - 4.0 * rho).abs() < 1e-14);
            assert_eq!((robust.cost(1e-100), robust.root(0.0)), (1e-200, (0.0, 1.0)));
        }
    }

    #[test]
    fn each_derivative_is_that_of_its_differences() {
        for (robust, r) in all(0.5).into_iter().flat_map(|own| [-3.0, 0.2, 0.7].map(|r| (own, r))) {
            let slope = |of: &dyn Fn(f64) -> f64| (of(r + 1e-6) - of(r - 1e-6)) / 2e-6;
            assert!((slope(&|r| robust.cost(r)) - 2.0 * robust.influence(r)).abs() < 1e-8);
            assert!((slope(&|r| robust.influence(r)) - robust.curvature(r)).abs() < 1e-8);
            assert!((slope(&|r| robust.root(r).0) - robust.root(r).1).abs() < 1e-8);
            assert!((robust.root(r).0.powi(2) - robust.cost(r)).abs() < 1e-14);
        }
    }

    #[test]
    fn a_scale_must_be_positive() {
        for scale in [0.0, -1.0, f64::NAN, f64::INFINITY] {
            assert!(Robust::new(RobustLoss::Huber, scale).is_err());
        }
    }
}
