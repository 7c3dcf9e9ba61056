//! A map of symmetric matrices in single precision, for iterations that need few digits of it.

use std::cell::RefCell;
use std::f64::consts::FRAC_1_SQRT_2;

use faer::{Accum, Mat, MatRef};

use super::{gemm, vectorized};
use crate::packed;

/// The map S·(W ↦ the symmetric part of J·W·R)·S on the coordinates of [`to_symmetric`](super::to_symmetric),
/// for a diagonal S. It takes half the time of double precision, and keeps six digits.
pub struct TurnedProduct {
    /// Rᵀ over its largest entry, and that entry.
    right: Mat<f32>,
    unit: f64,
    /// S, times what takes a coordinate to its entry.
    scales: Vec<f32>,
    /// Room for the packed entries, for W and for the transpose of J·W·R.
    room: RefCell<(Vec<f32>, [Mat<f32>; 2])>,
}

impl TurnedProduct {
    /// From R, and the entries of S. Those must be far within the range of f32.
    pub fn new(right: MatRef<'_, f64>, scales: &[f64]) -> Self {
        let (n, unit) = (right.nrows(), right.norm_max().max(f64::MIN_POSITIVE));
        let mut own: Vec<f32> = scales.iter().map(|scale| (scale * FRAC_1_SQRT_2) as f32).collect();
        (0..n).map(|i| packed::index(i, i)).for_each(|at| own[at] = scales[at] as f32);
        Self {
            right: Mat::from_fn(n, n, |i, j| (right[(j, i)] / unit) as f32),
            unit,
            room: RefCell::new((own.clone(), [(); 2].map(|()| Mat::zeros(n, n)))),
            scales: own,
        }
    }

    /// The image of coordinates whose norm is about 1.
    pub fn times(&self, coordinates: &[f64]) -> Vec<f64> {
        let ((entries, [w, image]), d) = (&mut *self.room.borrow_mut(), self.right.nrows() / 2);
        vectorized(
            #[inline(always)]
            || {
                for ((entry, &own), scale) in entries.iter_mut().zip(coordinates).zip(&self.scales)
                {
                    *entry = own as f32 * scale;
                }
            },
        );
        packed::unpack(entries, 1.0, w.as_mut());
        for (to, from, sign) in [(0, d, 1.0), (d, 0, -1.0)] {
            gemm(
                image.subcols_mut(to, d),
                Accum::Replace,
                self.right.as_ref(),
                w.subcols(from, d),
                sign,
            );
        }
        entries.fill(0.0);
        packed::add_folded(entries, 1.0, image.as_ref());
        entries
            .iter()
            .zip(&self.scales)
            .map(|(entry, scale)| self.unit * f64::from(entry * scale))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Random;
    use crate::linalg::{from_symmetric, norm, symmetric_len, to_symmetric};

    #[test]
    fn it_keeps_six_digits_at_any_scale() {
        let mut random = Random::new(0);
        for (d, size) in [(1, 1.0), (3, 1e-200), (9, 1e200), (140, 1.0)] {
            let right = random.gaussian(2 * d, 2 * d) * faer::Scale(size);
            let [step, scales] = [(); 2].map(|()| random.gaussian(symmetric_len(2 * d), 1));
            let [step, scales] = [&step, &scales].map(|column| column.col_as_slice(0));
            let mut wanted: Vec<f64> = step.iter().zip(scales).map(|(a, b)| a * b).collect();
            from_symmetric(&(crate::j(d) * to_symmetric(&wanted, 2 * d) * &right), &mut wanted);
            let found = TurnedProduct::new(right.as_ref(), scales).times(step);
            let errors: Vec<f64> =
                (0..found.len()).map(|i| found[i] - scales[i] * wanted[i]).collect();
            assert!(norm(&errors) < 1e-6 * norm(&found), "{d}");
        }
    }
}
