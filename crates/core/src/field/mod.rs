//! The fields over which matrices are checked and factored.
//!
//! Each factorization is written once against [`Field`]. A field supplies its arithmetic and the
//! two steps that must differ: floats choose for conditioning, prime fields by rank.

mod float;
mod measure;
mod prime;

use std::fmt::Debug;

use faer::{Mat, MatRef};

pub(crate) use float::FloatField;
pub use float::{Complex, Conjugate, Real};
pub(crate) use measure::fixed_vector;
pub use prime::Prime;
pub(crate) use prime::{Echelon, rows};

use crate::{Error, Random, Result, Units};

/// A field with its notion of transposition: [`Real`], [`Complex`], [`Conjugate`] or [`Prime`].
pub trait Field: Algebra<<Self as Field>::Scalar> {
    /// A matrix entry.
    type Scalar: Copy + PartialEq + Debug;
}

pub(crate) use sealed::{Algebra, Attempt, Defect, Method, Shift};

mod sealed {
    use super::{Debug, Error, Mat, MatRef, Random, Result, Units};

    /// The largest entry of HᵀJH − J in balanced units.
    #[derive(Debug, Clone, Copy)]
    pub struct Defect {
        /// Each over the lengths of its two columns, where those are long.
        pub relative: f64,
        pub absolute: f64,
    }

    /// How Algorithm 1 picks the diagonal shear.
    #[derive(Debug, Clone, Copy, PartialEq, Eq)]
    pub enum Shift {
        /// The δ of Theorem 4.
        Pivoted,
        /// None.
        Zero,
        /// A random real diagonal, which splits repeated eigenvalues.
        Random,
    }

    /// How it writes a block as a product of two symmetric ones.
    #[derive(Debug, Clone, Copy, PartialEq, Eq)]
    pub enum Method {
        /// In O(d³): by eigenvectors, or by cyclic subspaces in a prime field.
        Direct,
        /// By the eigenvectors of a block changed at rounding level, which splits clusters.
        Perturbed,
        /// From a basis of symmetrizers, in O(d⁵).
        Staircase,
        /// By projections onto the symmetrizers, in a bounded number of O(d³) iterations.
        Iterative,
    }

    /// One try of Algorithm 1.
    #[derive(Debug, Clone, Copy)]
    pub struct Attempt {
        pub shift: Shift,
        pub method: Method,
        /// The try is needless once the residual is at most this.
        pub unless: f64,
    }

    /// What the factorizations need of a field.
    pub trait Algebra<T: Copy>: Copy + Debug {
        /// Whether transposition conjugates.
        const CONJUGATES: bool = false;

        fn bit(self, one: bool) -> T;
        fn add(self, a: T, b: T) -> T;
        fn subtract(self, a: T, b: T) -> T;
        fn multiply(self, a: T, b: T) -> T;
        /// An entry of the transpose.
        fn mirror(self, a: T) -> T;
        /// The best estimate of a value that was computed twice.
        fn reconcile(self, a: T, b: T) -> T;
        fn product(self, a: MatRef<'_, T>, b: MatRef<'_, T>) -> Mat<T>;
        fn solve(self, a: MatRef<'_, T>, b: MatRef<'_, T>) -> Option<Mat<T>>;

        /// Checks the shape and the entries, and returns d.
        fn validate(self, h: MatRef<'_, T>) -> Result<usize>;
        /// The units that balance h. Exact arithmetic needs none.
        fn units(self, h: MatRef<'_, T>) -> Units {
            Units::unchanged(h.nrows() / 2)
        }
        /// An entry times a ratio of units.
        fn rescale(self, a: T, _by: f64) -> T {
            a
        }
        fn in_units(self, h: MatRef<'_, T>, units: &Units) -> Mat<T> {
            Mat::from_fn(h.nrows(), h.ncols(), |i, j| {
                self.rescale(h[(i, j)], units.factor(i) / units.factor(j))
            })
        }
        fn balanced_defect(self, h: MatRef<'_, T>) -> Defect;
        fn defect(self, h: MatRef<'_, T>) -> f64 {
            self.balanced_defect(self.in_units(h, &self.units(h)).as_ref()).relative
        }
        /// ‖product − h‖ / ‖h‖, and infinite rather than NaN.
        fn residual(self, product: MatRef<'_, T>, h: MatRef<'_, T>) -> f64;
        /// Whether `a` is singular, to working precision.
        fn is_singular(self, a: MatRef<'_, T>) -> bool;
        /// Checks that det(H − I) = 0, for a balanced H with this defect.
        fn check_singular(self, h: MatRef<'_, T>, defect: f64, tolerance: f64) -> Result<()>;

        /// A diagonal v that makes A − diag(v)·C nonsingular.
        fn shift(
            self,
            a: MatRef<'_, T>,
            c: MatRef<'_, T>,
            how: Shift,
            random: &mut Random,
        ) -> Vec<T>;
        /// The S of Theorem 2.
        fn null_projector(self, a: MatRef<'_, T>, c: MatRef<'_, T>) -> Mat<T>;
        /// The tries of Algorithm 1, in order.
        fn attempts(self, d: usize) -> Vec<Attempt>;
        /// Symmetric T and U with T·U = A − I, for the blocks of H = [A, B; C, D].
        fn split(
            self,
            h: MatRef<'_, T>,
            method: Method,
            random: &mut Random,
        ) -> Option<[Mat<T>; 2]>;
        /// False where `a` is certainly no product of two symmetric matrices.
        fn may_split(self, _a: MatRef<'_, T>) -> bool {
            true
        }

        /// Checks that H is symmetric positive definite.
        fn check_positive(self, _h: MatRef<'_, T>, _tolerance: f64) -> Result<()> {
            Err(Error::NotPositive("only real and conjugate symplectic matrices can be".into()))
        }
        /// H in the units in which it is nearest to symmetric.
        fn in_symmetric_units(self, h: MatRef<'_, T>) -> Mat<T> {
            h.cloned()
        }
        /// The given functions of a self-adjoint matrix.
        fn spectral(self, _p: MatRef<'_, T>, _functions: &[fn(f64) -> f64]) -> Option<Vec<Mat<T>>> {
            None
        }

        fn identity(self, n: usize) -> Mat<T> {
            Mat::from_fn(n, n, |i, j| self.bit(i == j))
        }
        fn diagonal(self, v: &[T]) -> Mat<T> {
            Mat::from_fn(v.len(), v.len(), |i, j| if i == j { v[i] } else { self.bit(false) })
        }
        fn sum(self, a: MatRef<'_, T>, b: MatRef<'_, T>) -> Mat<T> {
            Mat::from_fn(a.nrows(), a.ncols(), |i, j| self.add(a[(i, j)], b[(i, j)]))
        }
        fn difference(self, a: MatRef<'_, T>, b: MatRef<'_, T>) -> Mat<T> {
            Mat::from_fn(a.nrows(), a.ncols(), |i, j| self.subtract(a[(i, j)], b[(i, j)]))
        }
        fn minus_identity(self, a: MatRef<'_, T>) -> Mat<T> {
            self.difference(a, self.identity(a.nrows()).as_ref())
        }
        fn transpose(self, a: MatRef<'_, T>) -> Mat<T> {
            Mat::from_fn(a.ncols(), a.nrows(), |i, j| self.mirror(a[(j, i)]))
        }
        /// A matrix that is symmetric in theory, made so exactly.
        fn symmetrize(self, a: MatRef<'_, T>) -> Mat<T> {
            Mat::from_fn(a.nrows(), a.ncols(), |i, j| {
                self.reconcile(a[(i, j)], self.mirror(a[(j, i)]))
            })
        }
        /// a⁻¹b, where that is symmetric.
        fn left_quotient(self, a: MatRef<'_, T>, b: MatRef<'_, T>) -> Option<Mat<T>> {
            Some(self.symmetrize(self.solve(a, b)?.as_ref()))
        }
        /// c·a⁻¹, where that is symmetric.
        fn right_quotient(self, c: MatRef<'_, T>, a: MatRef<'_, T>) -> Option<Mat<T>> {
            self.left_quotient(self.transpose(a).as_ref(), self.transpose(c).as_ref())
        }
    }
}
