//! Normal forms and decompositions of real matrices in xxpp order. Each is direct, costs O(d³),
//! verifies its result, and refuses with the reason where that fails or the input is outside its domain.
//!
//! | type | of | gives |
//! |---|---|---|
//! | [`Williamson`] | a covariance matrix | symplectic eigenvalues (emittances), and the modes |
//! | [`Bogoliubov`] | a Hermitian Hamiltonian, in the basis a, a† | its energies, and the modes |
//! | [`BlochMessiah`], [`Polar`], [`Iwasawa`] | a symplectic matrix | its squeezings and its passive parts |
//! | [`NormalForm`] | a one-turn map | tunes, β and α, damping and growth |
//! | [`Repair`] | a nearly symplectic map | a symplectic one with the same tunes |

mod bloch_messiah;
mod bogoliubov;
mod iwasawa;
mod modes;
mod normal;
mod repair;
mod verify;
mod williamson;

use faer::{Mat, MatRef, c64};

pub use bloch_messiah::{BlochMessiah, Polar};
pub use bogoliubov::Bogoliubov;
pub use iwasawa::Iwasawa;
pub use normal::{NormalForm, Plane};
pub use repair::Repair;
pub use williamson::Williamson;

use crate::Error;
use crate::linalg::scale_columns;

/// One pass of an eigenproblem resolves values down to this share of the largest to nearly all
/// their digits. Smaller ones get a pass of their own.
const LEVEL: f64 = 1e-2;

fn no_convergence() -> Error {
    Error::Invalid("an eigenvalue problem did not converge; the entries may be too large".into())
}

/// The unitary Q whose first j columns span those of z, for every j, with Q*·z positive on its
/// diagonal. Where z is nearly unitary, Q is near it, and nearest in its first columns.
fn unitary(z: MatRef<'_, c64>) -> Mat<c64> {
    let qr = z.qr();
    scale_columns(qr.compute_Q().as_ref(), |j| {
        let pivot = qr.R()[(j, j)];
        if pivot.norm().is_normal() { pivot / pivot.norm() } else { c64::ONE }
    })
}
