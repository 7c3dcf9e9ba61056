//! The order of a user's coordinates, as it was asked for and as it was found.

use symparam_core::Order;
use symparam_solver::names::named_enum;

named_enum! {
    /// The order of a file's coordinates, or the wish to have it told from the data.
    pub enum OrderChoice as "order" {
        /// xpxp where the data is clearly (nearly) symplectic only that way, else xxpp.
        Auto = "auto",
        /// All positions, then all momenta.
        Xxpp = "xxpp",
        /// Each position beside its momentum.
        Xpxp = "xpxp",
        /// The complex basis a₁..a_d, a₁†..a_d†, with a = (q + ip)/√2.
        Aadag = "aadag",
    }
}

named_enum! {
    /// How the order that was used came about.
    pub enum OrderSource as "source" {
        /// The user said so.
        Given = "given",
        /// The data showed it.
        Detected = "detected",
        /// The data did not tell.
        Assumed = "assumed",
    }
}

impl OrderChoice {
    /// The order to use. `detect` looks at the data, and is called for [`Self::Auto`] alone.
    /// For the basis a, a† it is that of q and p; [`Interpretation`](crate::Interpretation) tells all.
    pub fn resolve(self, detect: impl FnOnce() -> Option<Order>) -> (Order, OrderSource) {
        match self {
            Self::Xxpp | Self::Aadag => (Order::Xxpp, OrderSource::Given),
            Self::Xpxp => (Order::Xpxp, OrderSource::Given),
            Self::Auto => detect().map_or((Order::Xxpp, OrderSource::Assumed), |order| {
                (order, OrderSource::Detected)
            }),
        }
    }
}
