//! New, small parameters for a matrix that is being trained.
//!
//! Algorithm 1 leaves 2d numbers free: the diagonal v, and a weight for each eigenvector in its step 5.
//! The loss falls only slowly near large parameters, so both are chosen to make Σ‖Sₖ‖² small. v is also
//! random, which makes each result ill-conditioned in other directions.

mod weights;

use faer::{Mat, MatRef};

use crate::field::{Algebra, Real};
use crate::linalg::{invert, product};
use crate::shears::{Shears, Side, Term};
use crate::{Params, Random, Units, packed};

/// So many diagonals are drawn, and ranked by ‖(A − diag(v)·C)⁻¹‖, which costs no eigenvectors.
const DRAWS: usize = 10;
/// So many of the best are tried, until one has accurate factors.
const TRIES: usize = 3;
/// The most that new parameters may change their matrix, relative to its norm and for each of its d modes.
const RESIDUAL: f64 = 1e-12;
/// The entries of v are ±1, give or take this. Exact signs would share the structure of a gate.
const SPREAD: f64 = 0.25;

/// Small parameters of the symplectic h, as these units measure them. Nothing where none are accurate, as
/// for a Jordan block that no v changes. Unless it `has_diagonal`, v is zero.
pub(crate) fn small_params(
    h: MatRef<'_, f64>,
    units: &Units,
    has_diagonal: bool,
    random: &mut Random,
) -> Option<Params> {
    let (d, h) = (h.nrows() / 2, units.apply(h));
    let shears = Shears::five_factor(d);
    let mut entry = || (1.0 + SPREAD * (2.0 * random.uniform() - 1.0)).copysign(random.normal());
    let diagonals = match has_diagonal {
        true => (0..DRAWS).map(|_| (0..d).map(|_| entry()).collect()).collect(),
        false => vec![vec![0.0; d]],
    };
    let mut shifts: Vec<Shifted<'_>> =
        diagonals.into_iter().filter_map(|v| Shifted::new(h.as_ref(), v)).collect();
    shifts.sort_by(|a, b| a.size.total_cmp(&b.size));
    let is_accurate = |values: &Vec<f64>| {
        Real.residual(shears.matrix(values).as_ref(), h.as_ref()) <= RESIDUAL * d as f64
    };
    let found = shifts.iter().take(TRIES).find_map(|h| h.params(random).filter(is_accurate))?;
    let scaled = found.iter().zip(scales(&shears, units)).map(|(value, scale)| value * scale);
    Params::new(d, scaled.collect()).ok()
}

/// What 1 is in these units, for each parameter of a product of diagonal and full shears. Each is a
/// power of two.
pub fn scales(shears: &Shears, units: &Units) -> Vec<f64> {
    let (d, mut scales) = (shears.d, vec![1.0; shears.len]);
    for shear in &shears.list {
        let first = if shear.side == Side::Upper { d } else { 0 };
        let scale = |i: usize, j: usize| units.factor(first + i) * units.factor(first + j);
        let own: Vec<f64> = match shear.term {
            Term::Diagonal => (0..d).map(|i| scale(i, i)).collect(),
            _ => packed::pack(Mat::from_fn(d, d, scale).as_ref()).collect(),
        };
        scales[shear.range(d)].copy_from_slice(&own);
    }
    scales
}

/// U(−diag v)·H = [A, B; C, D], which four shears hold.
struct Shifted<'a> {
    h: MatRef<'a, f64>,
    v: Vec<f64>,
    /// A⁻¹, and its norm.
    inverse: Mat<f64>,
    size: f64,
}

/// The block A or B of U(−diag v)·H, which begins at this column.
fn upper_block(h: MatRef<'_, f64>, v: &[f64], first: usize) -> Mat<f64> {
    let d = v.len();
    Mat::from_fn(d, d, |i, j| h[(i, first + j)] - v[i] * h[(d + i, first + j)])
}

impl<'a> Shifted<'a> {
    fn new(h: MatRef<'a, f64>, v: Vec<f64>) -> Option<Self> {
        let inverse = invert(upper_block(h, &v, 0).as_ref())?;
        Some(Self { h, v, size: inverse.norm_l2(), inverse })
    }

    /// With S3·S2 = A − I, the outer blocks are S1 = A⁻¹(B − S3) and S4 = (C − S2)A⁻¹.
    fn params(&self, random: &mut Random) -> Option<Vec<f64>> {
        let (d, inverse) = (self.v.len(), self.inverse.as_ref());
        let [a, b] = [0, d].map(|first| upper_block(self.h, &self.v, first));
        let (right, left) =
            (product(inverse, b.as_ref()), product(self.h.submatrix(d, 0, d, d), inverse));
        let [s3, s2] = weights::least_split(a.as_ref(), right.as_ref(), left.as_ref(), random)?;
        let s1 = right - product(inverse, s3.as_ref());
        let s4 = left - product(s2.as_ref(), inverse);
        let blocks = [s1, s2, s3, s4].map(|block| Real.symmetrize(block.as_ref()));
        let packed = blocks.iter().flat_map(|block| packed::pack(block.as_ref()));
        Some(self.v.iter().copied().chain(packed).collect())
    }
}
