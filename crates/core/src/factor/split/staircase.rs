//! A basis of symmetrizers, for long Jordan chains and far-from-normal blocks.
//!
//! For a Hessenberg matrix G, the equations G·W = W·Gᵀ give each column of the symmetric W from
//! the later ones. Run plainly, that recurrence divides by G's subdiagonal and blows up. Here it
//! carries an orthonormal basis of all d solutions instead, which is backward stable and costs
//! O(d⁵), against O(d⁶) for the null space of the whole system.

use faer::{Col, Mat, MatRef, Scale};

use super::space::{Symmetrizers, congruence};
use crate::linalg::product;
use crate::{Random, packed};

/// A d-dimensional space of symmetrizers Q·W·Qᵀ; each column of `basis` is a packed W.
pub(super) struct Staircase {
    q: Mat<f64>,
    basis: Mat<f64>,
}

impl Staircase {
    pub fn of(n: MatRef<'_, f64>, random: &mut Random) -> Self {
        let d = n.nrows();
        let q = arnoldi(n, random);
        let g = congruence(q.transpose(), n);

        let mut basis = Mat::zeros(packed::len(d), d);
        basis.subrows_mut(packed::len(d - 1), d).copy_from(Mat::<f64>::identity(d, d));
        for j in (1..d).rev() {
            // Equations (i, j) for i < j read f·c = g[j, j−1]·w. Here c are the coefficients of
            // the basis so far, and w is column j − 1 of W down to the diagonal.
            let column = Mat::from_fn(d, d, |k, member| basis[(packed::index(k, j), member)]);
            let mut f = product(g.subrows(0, j), column.as_ref());
            for k in j..d {
                let known = basis.subrows(packed::len(k), j);
                faer::zip!(f.as_mut(), known).for_each(|faer::unzip!(f, w)| *f -= g[(j, k)] * *w);
            }
            let system = Mat::from_fn(d + j, j, |unknown, i| match unknown.checked_sub(d) {
                None => f[(i, unknown)],
                Some(row) => -g[(j, j - 1)] * f64::from(row == i),
            });
            let orthogonal = system.qr().compute_Q();
            let (old, new) = orthogonal.subcols(j, d).split_at_row(d);
            let (done, count) = (packed::len(j), packed::len(d) - packed::len(j));
            let updated = product(basis.subrows(done, count), old);
            basis.subrows_mut(done, count).copy_from(updated);
            basis.subrows_mut(packed::len(j - 1), j).copy_from(new);
        }
        Self { q, basis }
    }
}

impl Symmetrizers for Staircase {
    const STARTS: usize = 4;

    fn project(&mut self, w: MatRef<'_, f64>) -> Option<Mat<f64>> {
        let mut folded = Mat::zeros(self.basis.nrows(), 1);
        packed::add_folded(
            folded.col_as_slice_mut(0),
            1.0,
            congruence(self.q.transpose(), w).as_ref(),
        );
        let coefficients = product(self.basis.transpose(), folded.as_ref());
        let member = product(self.basis.as_ref(), coefficients.as_ref());
        Some(congruence(
            self.q.as_ref(),
            packed::to_matrix(member.col_as_slice(0), w.nrows()).as_ref(),
        ))
    }
}

/// An orthogonal Q that makes QᵀNQ Hessenberg. The random start, and noise at rounding level
/// where a Krylov space closes, keep the basis generic, so that it holds nonsingular members.
fn arnoldi(n: MatRef<'_, f64>, random: &mut Random) -> Mat<f64> {
    /// Two passes of Gram-Schmidt suffice unless the vector nearly vanishes, as it may here.
    const PASSES: usize = 3;
    let d = n.nrows();
    let noise = f64::EPSILON / (d as f64).sqrt();
    let mut q = Mat::<f64>::zeros(d, d);
    for j in 0..d {
        let mut next = Col::from_fn(d, |_| noise * random.normal());
        if j > 0 {
            next += n * q.col(j - 1);
        }
        for _ in 0..PASSES {
            let known = q.subcols(0, j);
            next -= known * (known.transpose() * &next);
            next *= Scale(next.norm_l2().recip());
        }
        q.col_mut(j).copy_from(next);
    }
    q
}
