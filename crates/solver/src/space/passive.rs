//! Passive columns, as the complex d×k matrix Z with Z*Z = I of which they are the real form.
//!
//! A step is Z·Ω + K, with Ω skew-Hermitian and Z*K = 0. The coordinates are the k² real numbers of Ω,
//! and for k < d those of K. They are scaled so that their norm is that of the real step.

use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};

use faer::{Mat, Scale, c64};
use symparam_core::linalg::{complexify, product, realify, solve};

use crate::archive::Archive;

#[derive(Debug, Clone)]
pub(crate) struct Passive {
    pub x: Mat<f64>,
    z: Mat<c64>,
}

/// A*·B.
fn overlap(a: &Mat<c64>, b: &Mat<c64>) -> Mat<c64> {
    product(a.adjoint().to_owned().as_ref(), b.as_ref())
}

fn times(a: &Mat<c64>, b: &Mat<c64>) -> Mat<c64> {
    product(a.as_ref(), b.as_ref())
}

fn half(a: Mat<c64>) -> Mat<c64> {
    a * Scale(c64::from(0.5))
}

impl Passive {
    pub fn new(x: &Mat<f64>) -> Self {
        Self::of(half(complexify(x.as_ref())))
    }

    fn of(z: Mat<c64>) -> Self {
        Self { x: realify(z.as_ref()), z }
    }

    pub fn dimension(&self) -> usize {
        let (d, k) = self.z.shape();
        k * k + if k < d { 2 * d * k } else { 0 }
    }

    /// Ω, and K without its part along Z.
    fn parts(&self, step: &[f64]) -> (Mat<c64>, Mat<c64>) {
        let (d, k) = self.z.shape();
        let turn = Mat::from_fn(k, k, |i, j| {
            let (real, imaginary) = (step[i.max(j) * k + i.min(j)], step[i.min(j) * k + i.max(j)]);
            match i.cmp(&j) {
                std::cmp::Ordering::Equal => c64::new(0.0, FRAC_1_SQRT_2 * imaginary),
                order => 0.5 * c64::new(f64::from(order as i8) * real, imaginary),
            }
        });
        let Some(rest) = Some(&step[k * k..]).filter(|_| k < d) else {
            return (turn, Mat::zeros(d, k));
        };
        let rest = Mat::from_fn(d, k, |i, j| {
            FRAC_1_SQRT_2 * c64::new(rest[2 * (j * d + i)], rest[2 * (j * d + i) + 1])
        });
        (turn, &rest - times(&self.z, &overlap(&self.z, &rest)))
    }

    pub fn push(&self, step: &[f64]) -> Mat<f64> {
        let (turn, rest) = self.parts(step);
        realify((times(&self.z, &turn) + rest).as_ref())
    }

    pub fn pull(&self, ambient: &Mat<f64>, gradient: &mut [f64]) {
        let ((d, k), linear) = (self.z.shape(), half(complexify(ambient.as_ref())));
        let along = overlap(&self.z, &linear);
        for (i, j) in (0..k).flat_map(|j| (0..k).map(move |i| (i, j))) {
            gradient[j * k + i] = match i.cmp(&j) {
                std::cmp::Ordering::Equal => SQRT_2 * along[(i, i)].im,
                std::cmp::Ordering::Less => along[(j, i)].re - along[(i, j)].re,
                std::cmp::Ordering::Greater => along[(j, i)].im + along[(i, j)].im,
            };
        }
        if k < d {
            let rest = linear - times(&self.z, &along);
            let entries = (0..k).flat_map(|j| rest.col_as_slice(j)).flat_map(|z| [z.re, z.im]);
            gradient[k * k..]
                .iter_mut()
                .zip(entries)
                .for_each(|(out, entry)| *out = SQRT_2 * entry);
        }
    }

    /// The Cayley map Z + K + (Z + K/2)·(I − c/2)⁻¹·c, with c = Ω − K*K/2.
    pub fn retract(&self, step: &[f64], length: f64) -> Option<Self> {
        let (turn, rest) = self.parts(&step.iter().map(|entry| length * entry).collect::<Vec<_>>());
        let (c, identity) =
            (turn - half(overlap(&rest, &rest)), Mat::<c64>::identity(rest.ncols(), rest.ncols()));
        let solved = solve((&identity - half(c.clone())).as_ref(), c.as_ref())?;
        let y = &self.z + &rest + times(&(&self.z + half(rest.clone())), &solved);
        // One step of Newton and Schulz takes the rounding out.
        let y = &y + times(&y, &half(identity - overlap(&y, &y)));
        y.is_all_finite().then(|| Self::of(y))
    }

    /// An orthonormal basis of the K, as steps, each by its coordinates after those of Ω.
    pub fn complement(&self) -> Mat<f64> {
        let (d, k) = self.z.shape();
        let others = self.z.qr().compute_Q().subcols(k, d - k).to_owned();
        Mat::from_fn(2 * d, 2 * (d - k), |i, j| {
            let entry = others[(i / 2, j / 2)] * if j % 2 == 0 { c64::ONE } else { c64::I };
            if i % 2 == 0 { entry.re } else { entry.im }
        })
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.matrix("x", &mut self.x);
        *self = Self::new(&self.x);
    }
}
