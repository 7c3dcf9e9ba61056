//! The sets of symplectic matrices that the paper parameterizes, each as a list of shears.

mod general;
mod passive;
mod positive;
mod singular;

use std::fmt;

use faer::{Mat, MatRef};
use serde::{Deserialize, Serialize};

use crate::field::Real;
use crate::shears::Shears;
use crate::{Factorizer, Random, Result};
pub(crate) use general::identity_shears;
pub use passive::{admit_passive, nearest_passive};

/// A set of real symplectic matrices with an unconstrained parameterization.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Set {
    /// All of them: five shears.
    #[default]
    General,
    /// The symmetric positive definite ones: LᵀL with three shears in L.
    Positive,
    /// Those with det(H − I) = 0: Q·M·Q⁻¹ with five shears in Q, and six in M that fix e₁.
    Singular,
    /// The orthogonal ones, which squeeze nothing: interferometers, or the unitary group U(d). They have
    /// no shears of their own, and take the five of the whole group.
    Passive,
}

impl Set {
    /// Checks that a matrix in xxpp order is a member, to [`DEFAULT_TOLERANCE`](crate::DEFAULT_TOLERANCE).
    ///
    /// # Errors
    /// The reason why it is not, with the figure that failed.
    pub fn check(self, h: MatRef<'_, f64>) -> Result<()> {
        let factorizer = Factorizer::new(Real);
        match self {
            Self::General => factorizer.hidden_defect(h).map(drop),
            Self::Positive => factorizer.require_positive(h),
            Self::Passive => passive::check(h),
            Self::Singular => factorizer.require_singular(h).map(drop),
        }
    }

    /// A random member of size 2d×2d, of moderate condition.
    pub fn sample(self, d: usize, random: &mut Random) -> Mat<f64> {
        match self {
            _ if d == 0 => Mat::new(),
            Self::General => random.symplectic(d, 1.0),
            Self::Positive => positive::sample(d, random),
            Self::Passive => random.orthogonal_symplectic(d),
            Self::Singular => singular::sample(d, random),
        }
    }

    #[doc(hidden)]
    pub fn shears(self, d: usize) -> Shears {
        match self {
            Self::General | Self::Passive => Shears::five_factor(d),
            Self::Positive => positive::shears(d),
            Self::Singular => singular::shears(d),
        }
    }

    /// Parameters that give exactly the identity, and from which every direction can be taken.
    #[doc(hidden)]
    pub fn identity(self, d: usize, random: &mut Random) -> Vec<f64> {
        match self {
            Self::General | Self::Passive => general::identity(d, random),
            Self::Positive => positive::identity(d),
            Self::Singular => singular::identity(d, random),
        }
    }

    /// Parameters that give the member h.
    #[doc(hidden)]
    pub fn coordinates(self, h: MatRef<'_, f64>, seed: u64) -> Result<Vec<f64>> {
        let factorizer = Factorizer::new(Real).with_seed(seed);
        match self {
            Self::General | Self::Passive => general::coordinates(&factorizer, h),
            Self::Positive => positive::coordinates(&factorizer, h),
            Self::Singular => singular::coordinates(&factorizer, h, &mut Random::new(seed)),
        }
    }
}

impl fmt::Display for Set {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::General => "general",
            Self::Positive => "positive",
            Self::Singular => "singular",
            Self::Passive => "passive",
        })
    }
}
