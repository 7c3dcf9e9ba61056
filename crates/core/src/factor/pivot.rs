//! Steps 2 and 3 of Algorithm 1 in floating point: a diagonal v that makes A − diag(v)·C well
//! conditioned. A rank decision is not enough: a block of 1e-9 times an orthogonal matrix has
//! full rank, and gives parameters of 1e9.

use faer::traits::ComplexField;
use faer::traits::math_utils as scalar;
use faer::{Accum, Mat, MatRef, c64};

use crate::Random;
use crate::linalg::{gemm, solve};

/// A flip must multiply |det| by this much. It bounds the search, and leaves δ = 0 on a tie.
const LEAST_GAIN: f64 = 1.1;

/// The diagonal, with Z = C·(A − diag(v)·C)⁻¹. Adding t to vᵢ multiplies the determinant by
/// 1 − t·Zᵢᵢ, and changes Z by rank one.
struct Search<T> {
    v: Vec<f64>,
    z: Mat<T>,
}

impl<T: ComplexField<Real = f64> + Copy + Into<c64>> Search<T> {
    fn new(a: MatRef<'_, T>, c: MatRef<'_, T>, v: Vec<f64>) -> Option<Self> {
        let entry =
            |j: usize, i: usize| scalar::sub(&a[(i, j)], &scalar::mul_real(&c[(i, j)], &v[i]));
        let z = solve(Mat::from_fn(v.len(), v.len(), entry).as_ref(), c.transpose())?;
        Some(Self { v, z })
    }

    fn ratio(&self, i: usize, to: f64) -> T {
        scalar::sub(&scalar::one::<T>(), &scalar::mul_real(&self.z[(i, i)], &(to - self.v[i])))
    }

    fn gain(&self, i: usize, to: f64) -> f64 {
        scalar::abs(&self.ratio(i, to))
    }

    fn set(&mut self, i: usize, to: f64) {
        let scale = scalar::mul_real(&scalar::recip(&self.ratio(i, to)), &(to - self.v[i]));
        let (column, row) = (self.z.subcols(i, 1).cloned(), self.z.subrows(i, 1).cloned());
        gemm(self.z.as_mut(), Accum::Add, column.as_ref(), row.as_ref(), scale);
        self.v[i] = to;
    }

    /// Flips the δᵢ that gains most; says whether there was one.
    fn flip(&mut self) -> bool {
        let gains = (0..self.v.len()).map(|i| (i, self.gain(i, 1.0 - self.v[i])));
        let best = gains.filter(|&(_, gain)| gain > LEAST_GAIN).max_by(|a, b| a.1.total_cmp(&b.1));
        best.map(|(i, _)| self.set(i, 1.0 - self.v[i])).is_some()
    }
}

/// A δ of zeros and ones with a large |det(A − diag(δ)·C)|.
///
/// The determinant is affine in each δᵢ, so one of 0 and 1 is at least as good as any value
/// between. Rounding a generic start entry by entry thus needs no rank decision.
pub(crate) fn large_determinant<T>(
    a: MatRef<'_, T>,
    c: MatRef<'_, T>,
    random: &mut Random,
) -> Vec<f64>
where
    T: ComplexField<Real = f64> + Copy + Into<c64>,
{
    let d = a.nrows();
    let start = (0..d).map(|_| 0.25 + 0.5 * random.uniform()).collect();
    let Some(mut search) = Search::new(a, c, start) else { return vec![0.0; d] };
    for i in 0..d {
        search.set(i, f64::from(search.gain(i, 1.0) > LEAST_GAIN * search.gain(i, 0.0)));
    }
    for _ in 0..d {
        if !search.flip() {
            break;
        }
    }
    search.v
}

/// A random real diagonal, scaled so that diag(v)·C is about as large as A.
pub(crate) fn scattered<T>(a: MatRef<'_, T>, c: MatRef<'_, T>, random: &mut Random) -> Vec<f64>
where
    T: ComplexField<Real = f64>,
{
    /// Rows of C that are nearly zero must not call for a huge shear.
    const LARGEST: f64 = 4.0;
    let scale = |i: usize| (a.row(i).norm_l2().max(1.0) / c.row(i).norm_l2()).min(LARGEST);
    (0..a.nrows()).map(|i| scale(i) * (2.0 * random.uniform() - 1.0)).collect()
}
