//! M − σ·iJ, which is singular where σ is a symplectic eigenvalue of M.
//!
//! The real part of its inverse is that of M − σ²·JᵀM⁻¹J. Times J, it has M's modes, with the eigenvalues
//! ±iν/(ν² − σ²): those near σ stand far apart, however they crowd in M. And by Sylvester's law of inertia,
//! an LDLᴴ factor has one negative pivot for each mode below σ.

use faer::linalg::solvers::Solve;
use faer::{Mat, MatRef, Side, c64};
use symparam_core::memory;

type RealSolve = Box<dyn Fn(MatRef<'_, f64>) -> Mat<f64>>;

/// A factor of M − σ·iJ.
pub struct Pencil {
    /// The number of modes below σ.
    pub(crate) below: usize,
    /// The real part of a solve with it.
    pub(crate) solve: RealSolve,
}

impl Pencil {
    /// Nothing where a pivot is zero, or memory is short.
    pub(crate) fn dense(m: &Mat<f64>, shift: f64) -> Option<Self> {
        let (n, d) = (m.nrows(), m.nrows() / 2);
        memory::has_room(4 * n * n).then_some(())?;
        let entry = |i: usize, j: usize| c64::new(m[(i, j)], shift * f64::from(i == d + j));
        let factor = Mat::from_fn(n, n, entry).ldlt(Side::Lower).ok()?;
        let below = factor.D().column_vector().iter().filter(|pivot| pivot.re < 0.0).count();
        let solve = move |b: MatRef<'_, f64>| {
            let x = factor.solve(Mat::from_fn(n, b.ncols(), |i, j| c64::from(b[(i, j)])));
            Mat::from_fn(n, b.ncols(), |i, j| x[(i, j)].re)
        };
        Some(Self { below, solve: Box::new(solve) })
    }
}

#[cfg(test)]
mod tests {
    use symparam_core::Random;
    use symparam_core::linalg::{cholesky, solve, turn};

    use crate::Operator;
    use crate::operator::Dense;
    use crate::problems::known_spectrum;
    use crate::sparse::Sparse;

    #[test]
    fn dense_and_sparse_factors_count_the_modes_below_the_shift_and_solve() {
        let mut random = Random::new(0);
        for d in [3, 70] {
            let (n, values) = (2 * d, (1..=d).map(|nu| nu as f64).collect::<Vec<_>>());
            let (m, x) = (known_spectrum(&values, &mut random), random.gaussian(n, 2));
            let entries: Vec<_> =
                (0..n * n).map(|at| (at / n, at % n, m[(at / n, at % n)])).collect();
            let dense = Dense { root: cholesky(m.clone()).unwrap(), whole: Some(m.clone()) };
            let back = turn(solve(m.as_ref(), turn(x.as_ref()).as_ref()).unwrap().as_ref());
            for operator in [&dense as &dyn Operator, &Sparse::new(n, &entries).unwrap()] {
                for shift in [0.9, 1.1, 2.5] {
                    let pencil = operator.pencil(shift).unwrap();
                    assert_eq!(pencil.below, shift as usize);
                    let b = &m * &x + &back * faer::Scale(shift * shift);
                    assert!(((pencil.solve)(b.as_ref()) - &x).norm_max() < 1e-9);
                }
            }
        }
    }
}
