//! Proper symplectic decomposition, for model reduction.

use faer::{Accum, Mat, MatMut, MatRef, Scale, c64};
use symparam_core::columns::{self, Completion};
use symparam_core::linalg::{SkewPairs, form, gemm, product, realify, turn, turn_columns};

use crate::error::{check_count, check_vectors};
use crate::{Metric, Objective, Result, on_columns};

/// ‖S − X·X⁺·S‖² over the first k column pairs X of H, with X⁺ = JᵀXᵀJ the symplectic inverse:
/// the symplectic subspace that keeps most of the snapshots S.
#[derive(Debug, Clone)]
pub struct Psd {
    /// S, or a square matrix with the same S·Sᵀ, which is all that the loss depends on.
    snapshots: Mat<f64>,
    k: usize,
}

/// (X⁺)ᵀ = JᵀXJ. The map is linear, and its own adjoint.
fn dual(x: MatRef<'_, f64>) -> Mat<f64> {
    -turn(turn_columns(x).as_ref())
}

impl Psd {
    /// For 2d×N snapshots, one in each column, and a subspace of dimension 2k.
    ///
    /// # Errors
    /// The snapshots have an odd number of rows or are not finite, or k is not 1 to d.
    pub fn new(snapshots: MatRef<'_, f64>, k: usize) -> Result<Self> {
        check_count(k, check_vectors("the snapshot matrix", snapshots)?)?;
        let snapshots = match snapshots.ncols() > snapshots.nrows() {
            true => snapshots.transpose().qr().thin_R().transpose().to_owned(),
            false => snapshots.to_owned(),
        };
        Ok(Self { snapshots, k })
    }

    /// Z = X⁺S, and S − X·Z.
    fn reduce(&self, x: MatRef<'_, f64>) -> [Mat<f64>; 2] {
        let (reduced, mut error) =
            (product(dual(x).transpose(), self.snapshots.as_ref()), self.snapshots.clone());
        gemm(error.as_mut(), Accum::Add, x, reduced.as_ref(), -1.0);
        [reduced, error]
    }

    /// The best orthogonal symplectic basis: the SVD of the snapshots as complex vectors q + ip.
    fn complex_svd(&self) -> Option<Mat<f64>> {
        let (s, d) = (&self.snapshots, self.d());
        let entry =
            |i, j| if j < s.ncols() { c64::new(s[(i, j)], s[(d + i, j)]) } else { c64::ZERO };
        Some(realify(
            Mat::from_fn(d, s.ncols().max(self.k), entry).thin_svd().ok()?.U().subcols(0, self.k),
        ))
    }

    /// The SVD-like basis of Buchfink, Bhatt and Haasdonk: the longest pairs of snapshots in the
    /// normal form of SᵀJS.
    fn svd_like(&self) -> Option<Mat<f64>> {
        let pairs = SkewPairs::of(form(self.snapshots.as_ref()))?;
        let (images, count) =
            (product(self.snapshots.as_ref(), pairs.vectors.as_ref()), pairs.values.len());
        let length =
            |i: usize| images.col(i).squared_norm_l2() + images.col(count + i).squared_norm_l2();
        let mut chosen: Vec<usize> = (0..count)
            .filter(|&i| pairs.values[i] > count as f64 * f64::EPSILON * pairs.values[0])
            .collect();
        chosen.sort_by(|&a, &b| length(b).total_cmp(&length(a)));
        let x = product(self.snapshots.as_ref(), pairs.normalized(chosen.get(..self.k)?).as_ref());
        let (x, defect) = columns::polish(x.as_ref());
        (defect <= symparam_core::DEFAULT_TOLERANCE).then_some(x)
    }
}

impl Objective for Psd {
    fn d(&self) -> usize {
        self.snapshots.nrows() / 2
    }

    fn pairs(&self) -> usize {
        self.k
    }

    fn evaluate(&self, h: MatRef<'_, f64>, gradient: MatMut<'_, f64>) -> f64 {
        on_columns(h, gradient, self.k, |x| {
            let [reduced, error] = self.reduce(x.as_ref());
            let through_dual =
                product(self.snapshots.as_ref(), product(error.transpose(), x.as_ref()).as_ref());
            let total = product(error.as_ref(), reduced.transpose()) + dual(through_dual.as_ref());
            (error.squared_norm_l2(), total * Scale(-2.0))
        })
    }

    /// A symplectic matrix with the columns of [`Self::start_columns`].
    fn start(&self) -> Option<Mat<f64>> {
        Some(Completion::of(self.start_columns()?.as_ref()).ok()?.matrix())
    }

    /// The better of the complex SVD and the SVD-like basis. Either may be far ahead.
    fn start_columns(&self) -> Option<Mat<f64>> {
        crate::least(self, [self.complex_svd(), self.svd_like()].into_iter().flatten())
    }

    fn lower_bound(&self) -> Option<f64> {
        Some(0.0)
    }

    /// B = Z·Zᵀ + X⁺X⁺ᵀ·loss/2d, whose second term is the residual's mean curvature. Like the loss, it is the same for every basis of one subspace.
    fn metric(&self, x: MatRef<'_, f64>) -> Option<Metric> {
        let [reduced, error] = self.reduce(x);
        let damping = error.squared_norm_l2() / x.nrows() as f64
            + f64::EPSILON.powi(2) * reduced.squared_norm_l2();
        let factor = faer::concat![[
            reduced,
            dual(x).transpose() * Scale(damping.max(f64::MIN_POSITIVE).sqrt())
        ]];
        Some(Metric::default().with_right_factor(factor.as_ref()))
    }
}
