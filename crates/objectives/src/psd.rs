//! Proper symplectic decomposition, for model reduction.

use faer::{Accum, Mat, MatMut, MatRef, Scale};
use symparam::inverse;
use symparam::linalg::{gemm, product, realify};

use crate::error::check_vectors;
use crate::{Objective, Result, columns};

/// ‖S − X·X⁺·S‖² over the first k column pairs X of H, with X⁺ = JᵀXᵀJ the symplectic inverse:
/// the symplectic subspace that keeps most of the snapshots S.
#[derive(Debug, Clone)]
pub struct Psd {
    /// S, or a square matrix with the same S·Sᵀ, which is all that the loss depends on.
    snapshots: Mat<f64>,
    k: usize,
}

impl Psd {
    /// For 2d×N snapshots, one in each column, and a subspace of dimension 2k.
    ///
    /// # Errors
    /// The snapshots have an odd number of rows or are not finite, or k is not 1 to d.
    pub fn new(snapshots: MatRef<'_, f64>, k: usize) -> Result<Self> {
        columns::check_count(k, check_vectors("the snapshot matrix", snapshots)?)?;
        let snapshots = match snapshots.ncols() > snapshots.nrows() {
            true => snapshots.transpose().qr().thin_R().transpose().to_owned(),
            false => snapshots.to_owned(),
        };
        Ok(Self { snapshots, k })
    }
}

impl Objective for Psd {
    fn d(&self) -> usize {
        self.snapshots.nrows() / 2
    }

    fn evaluate(&self, h: MatRef<'_, f64>, gradient: MatMut<'_, f64>) -> f64 {
        let left_inverse = |x: &Mat<f64>| inverse(x.as_ref()).expect("even sizes");
        let (s, x) = (self.snapshots.as_ref(), columns::take(h, self.k));
        let reduced = product(left_inverse(&x).as_ref(), s);
        let mut error = s.to_owned();
        gemm(error.as_mut(), Accum::Add, x.as_ref(), reduced.as_ref(), -1.0);
        // X ↦ X⁺ is linear and its own adjoint, so the part through X⁺ comes back the same way.
        let through_inverse =
            product(product(x.transpose(), error.as_ref()).as_ref(), s.transpose());
        let total = product(error.as_ref(), reduced.transpose()) + left_inverse(&through_inverse);
        columns::put((total * Scale(-2.0)).as_ref(), gradient);
        error.squared_norm_l2()
    }

    /// The best orthogonal symplectic basis: the SVD of the snapshots as complex vectors q + ip.
    fn start(&self) -> Option<Mat<f64>> {
        let (s, d) = (&self.snapshots, self.d());
        let complex = Mat::from_fn(d, s.ncols(), |i, j| faer::c64::new(s[(i, j)], s[(d + i, j)]));
        Some(realify(complex.svd().ok()?.U()))
    }

    fn lower_bound(&self) -> Option<f64> {
        Some(0.0)
    }
}
