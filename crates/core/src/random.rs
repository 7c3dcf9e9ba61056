//! Seeded randomness. burn's own generator is global, so nothing here uses it.

use faer::traits::ComplexField;
use faer::{Mat, c64};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::linalg::{product, scale_columns};

/// A source of random numbers and matrices. The same seed gives the same values.
#[derive(Debug, Clone)]
pub struct Random(ChaCha8Rng);

impl Random {
    /// The generator for this seed.
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    /// One of many independent generators for a seed; stream 0 is that of [`Self::new`].
    pub fn stream(seed: u64, stream: u64) -> Self {
        let mut random = Self::new(seed);
        random.0.set_stream(stream);
        random
    }

    /// A number uniform in [0, 1).
    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    /// A standard normal number.
    pub fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    /// Puts the items in a random order.
    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        items.shuffle(&mut self.0);
    }

    pub(crate) fn below(&mut self, bound: u64) -> u64 {
        self.0.random_range(0..bound)
    }

    /// A matrix of standard normal entries.
    pub fn gaussian(&mut self, rows: usize, columns: usize) -> Mat<f64> {
        Mat::from_fn(rows, columns, |_, _| self.normal())
    }

    /// A d×d orthogonal matrix, uniform on the group.
    pub fn orthogonal(&mut self, d: usize) -> Mat<f64> {
        haar(self.gaussian(d, d))
    }

    /// A 2d×2d orthogonal symplectic matrix, uniform on that group.
    pub fn orthogonal_symplectic(&mut self, d: usize) -> Mat<f64> {
        let gaussian = Mat::from_fn(d, d, |_, _| c64::new(self.normal(), self.normal()));
        crate::linalg::realify(haar(gaussian).as_ref())
    }

    /// A generic symplectic matrix K₁ diag(z, 1/z) K₂: the K are orthogonal symplectic, and each
    /// log z is uniform between 0 and `max_log_squeeze`.
    pub fn symplectic(&mut self, d: usize, max_log_squeeze: f64) -> Mat<f64> {
        let logs: Vec<f64> = (0..d).map(|_| max_log_squeeze * self.uniform()).collect();
        let squeeze = |j: usize| if j < d { logs[j].exp() } else { (-logs[j - d]).exp() };
        let left = scale_columns(self.orthogonal_symplectic(d).as_ref(), squeeze);
        product(left.as_ref(), self.orthogonal_symplectic(d).as_ref())
    }
}

/// The Q of a Gaussian matrix is uniform once R's diagonal is made positive.
fn haar<T: ComplexField<Real = f64>>(gaussian: Mat<T>) -> Mat<T> {
    let qr = gaussian.qr();
    scale_columns(qr.compute_Q().as_ref(), |j| {
        let pivot = &qr.R()[(j, j)];
        T::mul_real_impl(pivot, &T::abs_impl(pivot).recip())
    })
}
