//! What a run knows of the modes, and whether it should go on.

use faer::{Mat, MatRef};
use symparam_core::linalg::product;

use super::locked::Locked;
use super::{EQUAL, RANGE};

/// A mode above those that were found need not be exact. Once its residual is this share of its
/// distance from them, a lower one would have shown, but for a chance of the square of this.
const CLEAR: f64 = 1e-3;
/// Modes crowd where the open ones, and as many again as are wanted, lie within this factor as seen from the
/// shift. Those of a lattice without a mass never do: in three dimensions the factor is ∛2.
const CROWDED: f64 = 1.2;
/// A new shift is placed by a mode whose residual is at most this share of its value,
const LOCATED: f64 = 0.02;
/// and this many residuals below it.
const MARGIN: f64 = 3.0;

/// The best modes in the span of a basis.
pub(super) struct Ritz {
    /// The σ of the run.
    shift: f64,
    /// The ν/(ν² − σ²), descending.
    values: Vec<f64>,
    /// Each mode's coefficients of the even vectors, and of the odd ones.
    vectors: [Mat<f64>; 2],
    /// The link that leads out of the basis.
    last_link: f64,
    /// So many are resolved, and among the k least beside the locked ones.
    pub wanted: usize,
    /// So many of the first of those are exact.
    pub exact: usize,
}

impl Ritz {
    /// From the links after an even number of vectors.
    pub fn of(links: &[f64], shift: f64, k: usize, locked: &Locked) -> Option<Self> {
        let (size, last_link) = (links.len() / 2, *links.last()?);
        let bidiagonal = Mat::from_fn(size, size, |i, j| match i.wrapping_sub(j) {
            0 => -links[2 * i],
            1 => links[2 * i - 1],
            _ => 0.0,
        });
        let svd = bidiagonal.thin_svd().ok()?;
        let values = svd.S().column_vector().iter().copied().collect();
        let vectors = [svd.U().to_owned(), svd.V().to_owned()];
        let mut ritz = Self { shift, values, vectors, last_link, wanted: 0, exact: 0 };
        let is_wanted = |&mode: &usize| {
            let lower = locked.below(ritz.eigenvalue(mode) / (1.0 - EQUAL));
            mode + lower < k && ritz.values[mode] * RANGE >= ritz.values[0]
        };
        ritz.wanted = (0..size).take_while(is_wanted).count();
        ritz.exact = (0..ritz.wanted).take_while(|&mode| ritz.is_exact(mode)).count();
        Some(ritz)
    }

    /// The ν that has this value.
    fn unshifted(&self, value: f64) -> f64 {
        0.5 / value + (0.5 / value).hypot(self.shift)
    }

    /// A mode's ν. The true one is no higher.
    pub fn eigenvalue(&self, mode: usize) -> f64 {
        self.unshifted(self.values[mode])
    }

    fn residual(&self, mode: usize) -> f64 {
        (self.last_link * self.vectors[1][(self.values.len() - 1, mode)]).abs()
    }

    fn is_exact(&self, mode: usize) -> bool {
        self.residual(mode) <= EQUAL * self.values[mode]
    }

    /// Whether more steps would change nothing: the wanted modes are exact, or it is clear that there are none.
    pub fn has_settled(&self, k: usize, locked: &Locked) -> bool {
        match (self.wanted, locked.least(k)) {
            (0, Some(least)) => {
                let nu = locked.values[least[k - 1]];
                let distance = nu / (nu + self.shift) / (nu - self.shift) - self.values[0];
                self.is_exact(0) || self.residual(0) <= CLEAR * distance
            }
            (wanted, _) => self.exact == wanted,
        }
    }

    /// Whether the modes that are still open would be found far sooner from a nearer shift.
    pub fn is_crowded(&self) -> bool {
        let (open, next) = (self.exact, self.values.get(2 * self.wanted + 2));
        open < self.wanted
            && next.is_some_and(|next| self.values[open] <= CROWDED * next)
            && self.residual(open) <= LOCATED * self.values[open]
    }

    /// Shifts below the first open mode, from the nearest that promises to be safe back to the present one.
    pub fn shifts(&self) -> impl Iterator<Item = f64> {
        let (open, nu) = (self.exact, self.eigenvalue(self.exact));
        let doubt = nu - self.unshifted(self.values[open] + MARGIN * self.residual(open));
        // One that is much nearer than the open modes are to each other would gain nothing.
        let spread = self.eigenvalue(self.wanted.min(self.values.len() - 1)) - nu;
        let first = doubt.max(0.1 * spread).min(0.25 * (nu - self.shift)).max(EQUAL * nu);
        let gaps = std::iter::successors(Some(first), |gap| Some(4.0 * gap));
        gaps.take_while(move |gap| *gap < 0.5 * (nu - self.shift)).map(move |gap| nu - gap)
    }

    /// Orthonormal columns that span the first modes.
    pub fn span(&self, basis: MatRef<'_, f64>, count: usize) -> Mat<f64> {
        let size = 2 * self.values.len();
        let coefficients = Mat::from_fn(size, 2 * count, |i, j| {
            if i % 2 == j % 2 { self.vectors[i % 2][(i / 2, j / 2)] } else { 0.0 }
        });
        product(basis.subcols(0, size), coefficients.as_ref())
    }
}
