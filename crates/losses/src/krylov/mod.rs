//! The symplectic eigenvectors of M's smallest symplectic eigenvalues, by Lanczos' method.
//!
//! M⁻¹J is skew-adjoint in the inner product of M, and has the eigenvalues ±i/ν. In Lanczos' basis Q,
//! with QᵀMQ = I, it is the tridiagonal skew matrix QᵀJQ. That links even vectors to odd ones alone,
//! by a bidiagonal matrix whose singular values are the 1/ν.
//!
//! One run can miss a mode: it sees one of several equal modes, and beside a much softer one the others
//! drown in its rounding. So the modes that a run resolves are locked, and fresh runs search the rest
//! of the space until one finds nothing lower.
//!
//! Modes that crowd, as at the edge of a band, would take thousands of steps. A run that meets them
//! moves a shift σ up to them, and the next takes the [`Pencil`] in the place of M (Grimes, Lewis and
//! Simon, 1994). Its inertia shows that σ has passed none but locked modes.

mod basis;
mod locked;
mod ritz;

use faer::{Mat, Scale};
use symparam_core::Random;
use symparam_core::linalg::{axpy, turn};

use basis::Basis;
use locked::Locked;
use ritz::Ritz;

use crate::{Operator, Pencil};

/// The most vectors in the basis, for each wanted mode. The solver goes on from what they reach.
pub(crate) const DEPTH: usize = 40;
/// A run resolves the modes up to this multiple of its least, as seen from the shift.
const RANGE: f64 = 1e3;
/// Eigenvalues that differ by less than this share are equal, and a mode with this residual is exact.
const EQUAL: f64 = 1e-10;
/// A run is looked at whenever its basis has grown by one part in this many.
const LOOKS: usize = 16;
/// The most shifts for each mode. Each at least halves its distance, and these take that to `EQUAL`.
const SHIFTS: usize = 34;

/// What the runs hand on to each other.
struct Search<'a> {
    m: &'a dyn Operator,
    k: usize,
    locked: Locked,
    /// σ and its factor, once it has left zero.
    shifted: Option<(f64, Pencil)>,
}

impl Search<'_> {
    /// The operator of Lanczos' method, beside the locked modes.
    fn step(&self, vector: &Mat<f64>) -> Mat<f64> {
        let turned = turn(vector.as_ref());
        let mut next = match &self.shifted {
            Some((_, pencil)) => (pencil.solve)(turned.as_ref()),
            None => self.m.solve(turned.as_ref()),
        };
        self.locked.deflate(&mut next);
        next
    }

    /// Moves the shift up to the first open mode, if M has a factor there that hides no other.
    fn shift_to(&mut self, ritz: &Ritz) -> Option<()> {
        for shift in ritz.shifts() {
            let (pencil, exact) = (self.m.pencil(shift)?, 0..ritz.exact);
            let known = exact.filter(|&mode| ritz.eigenvalue(mode) <= shift).count();
            if pencil.below == known + self.locked.below(shift) {
                self.shifted = Some((shift, pencil));
                return Some(());
            }
        }
        None
    }

    /// One run. It locks those of the k least modes that it finds, or moves the shift. Nothing if it does neither.
    fn run(&mut self) -> Option<()> {
        let (m, n, k) = (self.m, self.m.size(), self.k);
        let most = (DEPTH * k).min(n - self.locked.columns.ncols());
        let shift = self.shifted.as_ref().map_or(0.0, |(shift, _)| *shift);
        let (mut basis, mut random) =
            (Basis::with_room(n, most), Random::new(self.locked.values.len() as u64));
        // Every mode has a part in the positions alone. Where M does not couple them to the momenta, each
        // vector from such a start is half zero, and its solve meets one block of M.
        let mut vector = Mat::from_fn(n, 1, |i, _| if i < n / 2 { random.normal() } else { 0.0 });
        self.locked.deflate(&mut vector);
        vector = self.step(&vector);
        let mut length = basis.orthogonalize(m, &mut vector);
        let (mut links, mut look, mut may_shift) = (Vec::new(), 0, true);
        let (found, count) = loop {
            let at = links.len();
            if length > 0.0 && at < most {
                vector *= Scale(length.recip());
                basis.push(&vector, &mut random);
                vector = self.step(&vector);
                if at > 0 {
                    axpy(vector.col_as_slice_mut(0), length, basis.vectors.col_as_slice(at - 1));
                }
                let before = std::mem::replace(&mut length, basis.orthogonalize(m, &mut vector));
                links.push(length);
                if links.len() % 2 == 1 || (links.len() < look && length * RANGE >= before) {
                    continue;
                }
            }
            let is_last = links.len() == at;
            let ritz = Ritz::of(&links[..links.len() / 2 * 2], shift, k, &self.locked)?;
            let has_settled = ritz.has_settled(k, &self.locked);
            if may_shift && (ritz.is_crowded() || (is_last && ritz.exact < ritz.wanted)) {
                // What the shift could not pass may be the twin of an exact mode, which a fresh run finds.
                if self.shift_to(&ritz).is_some() || ritz.exact > 0 {
                    if ritz.exact > 0 {
                        self.locked.add(&ritz.span(basis.vectors.as_ref(), ritz.exact))?;
                    }
                    return Some(());
                }
                may_shift = false;
            }
            if has_settled || is_last {
                let count = ritz.wanted;
                break (ritz, count);
            }
            look = links.len() + links.len() / LOOKS;
        };
        (count > 0).then(|| self.locked.add(&found.span(basis.vectors.as_ref(), count)))?
    }
}

/// 2d×2k symplectic columns, by ascending eigenvalue.
pub(crate) fn smallest(m: &dyn Operator, k: usize) -> Option<Mat<f64>> {
    let locked = Locked { values: Vec::new(), columns: Mat::zeros(m.size(), 0) };
    let mut search = Search { m, k, locked, shifted: None };
    let mut finds = 0;
    for _ in 0..SHIFTS * k {
        let before = search.locked.values.len();
        // Each run that locks modes adds one of the k least, or more.
        if search.run().is_none() || finds > k {
            break;
        }
        finds += usize::from(search.locked.values.len() > before);
    }
    let (least, mut x) = (search.locked.least(k)?, Mat::zeros(m.size(), 2 * k));
    for j in 0..2 * k {
        x.col_mut(j).copy_from(search.locked.columns.col(2 * least[j % k] + j / k));
    }
    Some(x)
}
