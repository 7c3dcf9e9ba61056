//! The modes that earlier runs have resolved.

use faer::{Accum, Mat};
use symparam_core::linalg::{SkewPairs, form, gemm, product, turn};

/// The modes that were found, in no order.
pub(super) struct Locked {
    pub values: Vec<f64>,
    /// The two columns X of each, side by side, with XᵀMX = ν·I.
    pub columns: Mat<f64>,
}

impl Locked {
    /// Removes from a vector its part in their planes.
    pub fn deflate(&self, vector: &mut Mat<f64>) {
        if !self.values.is_empty() {
            let part = product(self.columns.transpose(), turn(vector.as_ref()).as_ref());
            let turned = Mat::from_fn(part.nrows(), 1, |i, _| {
                if i % 2 == 0 { part[(i + 1, 0)] } else { -part[(i - 1, 0)] }
            });
            gemm(vector.as_mut(), Accum::Add, self.columns.as_ref(), turned.as_ref(), 1.0);
        }
    }

    /// Adds the modes that span these columns, which are orthonormal in M.
    pub fn add(&mut self, span: &Mat<f64>) -> Option<()> {
        let pairs = SkewPairs::of(form(span.as_ref()))?;
        let (old, count) = (self.columns.ncols(), pairs.values.len());
        let all = pairs.normalized(&(0..count).collect::<Vec<_>>());
        let change = Mat::from_fn(2 * count, 2 * count, |i, j| all[(i, j % 2 * count + j / 2)]);
        self.columns.resize_with(span.nrows(), old + 2 * count, |_, _| 0.0);
        gemm(
            self.columns.subcols_mut(old, 2 * count),
            Accum::Replace,
            span.as_ref(),
            change.as_ref(),
            1.0,
        );
        self.values.extend(pairs.values.iter().map(|value| value.recip()));
        Some(())
    }

    /// The number of those up to this ν.
    pub fn below(&self, limit: f64) -> usize {
        self.values.iter().filter(|&&nu| nu <= limit).count()
    }

    /// The indices of the k least, ascending, if there are as many.
    pub fn least(&self, k: usize) -> Option<Vec<usize>> {
        let mut order: Vec<usize> = (0..self.values.len()).collect();
        order.sort_by(|&a, &b| self.values[a].total_cmp(&self.values[b]));
        order.get(..k).map(<[usize]>::to_vec)
    }
}
