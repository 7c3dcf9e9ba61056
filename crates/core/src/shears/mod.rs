//! Products of shears: the one structure behind every module, layer and shear chart.
//!
//! A shear adds a function of one half of a phase-space vector to the other half. It is
//! symplectic whenever that function is a gradient, and its inverse subtracts the same term.

mod batch;
mod kernel;
mod linear;
mod nonlinear;

pub use kernel::Workspace;
pub use nonlinear::Activation;

use crate::packed;

/// The half that a shear changes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Side {
    /// q += F(p).
    Upper,
    /// p += F(q).
    Lower,
}

impl Side {
    #[doc(hidden)]
    pub fn other(self) -> Self {
        match self {
            Self::Upper => Self::Lower,
            Self::Lower => Self::Upper,
        }
    }

    /// This side, the other, this side, and so on.
    #[doc(hidden)]
    pub fn alternating(self) -> impl Iterator<Item = Self> {
        [self, self.other()].into_iter().cycle()
    }

    /// (changed, read) of the halves (q, p).
    #[doc(hidden)]
    pub fn select<H>(self, q: H, p: H) -> (H, H) {
        match self {
            Self::Upper => (q, p),
            Self::Lower => (p, q),
        }
    }
}

/// The function F(x) of a shear.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Term {
    /// S x, with S symmetric and zero in its first `skip` rows and columns.
    Symmetric { skip: usize },
    /// v ⊙ x.
    Diagonal,
    /// The constant b.
    Shift,
    /// a ⊙ σ(x).
    Activation(Activation),
    /// Kᵀ(a ⊙ σ(Kx + b)), stored as K (column-major, width×d), a, b.
    Gradient { activation: Activation, width: usize },
}

impl Term {
    pub const FULL: Self = Self::Symmetric { skip: 0 };

    /// The number of parameters.
    pub fn len(self, d: usize) -> usize {
        match self {
            Self::Symmetric { skip } => packed::len(d - skip),
            Self::Diagonal | Self::Shift | Self::Activation(_) => d,
            Self::Gradient { width, .. } => width * (d + 2),
        }
    }
}

/// One factor of a product. Several factors may share their parameters.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shear {
    pub side: Side,
    pub term: Term,
    pub offset: usize,
    pub negated: bool,
}

impl Shear {
    /// Where its parameters lie in the flat vector.
    pub fn range(&self, d: usize) -> std::ops::Range<usize> {
        self.offset..self.offset + self.term.len(d)
    }
}

/// A product of shears over one flat parameter vector, listed in the order in which they act.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Shears {
    pub d: usize,
    /// The number of parameters.
    pub len: usize,
    pub list: Vec<Shear>,
}

impl Shears {
    /// The empty product.
    pub fn new(d: usize) -> Self {
        Self { d, len: 0, list: Vec::new() }
    }

    /// U(diag v)·L(S4)·U(S3)·L(S2)·U(S1), over the parameters v, S1, S2, S3, S4.
    pub fn five_factor(d: usize) -> Self {
        let mut shears = Self { len: d, ..Self::new(d) }.then_full(Side::Upper, 4);
        let term = Term::Diagonal;
        shears.list.push(Shear { side: Side::Upper, term, offset: 0, negated: false });
        shears
    }

    /// This product followed by a shear with parameters of its own.
    pub fn then(mut self, side: Side, term: Term) -> Self {
        self.list.push(Shear { side, term, offset: self.len, negated: false });
        self.len += term.len(self.d);
        self
    }

    /// This product followed by `count` full shears on alternating sides.
    pub fn then_full(self, first: Side, count: usize) -> Self {
        first.alternating().take(count).fold(self, |shears, side| shears.then(side, Term::FULL))
    }

    /// This product followed by the addition of a bias, stored in xxpp order.
    pub fn then_bias(self) -> Self {
        self.then(Side::Upper, Term::Shift).then(Side::Lower, Term::Shift)
    }

    /// The inverse, over the same parameters.
    pub fn inverse(&self) -> Self {
        self.reversed(|shear| Shear { negated: !shear.negated, ..shear })
    }

    /// The transpose of a linear product, over the same parameters.
    pub fn transpose(&self) -> Self {
        self.reversed(|shear| Shear { side: shear.side.other(), ..shear })
    }

    /// The product less its biases.
    pub fn without_bias(&self) -> Self {
        let list = self.list.iter().copied().filter(|shear| shear.term != Term::Shift).collect();
        Self { list, ..*self }
    }

    fn reversed(&self, change: impl Fn(Shear) -> Shear) -> Self {
        Self { list: self.list.iter().rev().copied().map(change).collect(), ..*self }
    }

    /// The 2d×2d matrix of a linear product.
    pub fn matrix(&self, params: &[f64]) -> faer::Mat<f64> {
        let n = 2 * self.d;
        let mut rows = vec![0.0; n * n];
        Workspace::default().matrix(self, params, &mut rows);
        faer::MatRef::from_row_major_slice(&rows, n, n).to_owned()
    }
}
