//! The preconditioner of W, as a change of coordinates.
//!
//! With P = ΛᵀAΛ, a step Λ·W has the squared length tr(W·P·W·B). Take V with VᵀBV = I and
//! VᵀPV = diag(λ), and write W = V·W′·Vᵀ. In the coordinates √(λᵢ + λⱼ)·W′ᵢⱼ the Hessian of that
//! length is the identity, however badly X, A and B are scaled. A frame from an earlier point is
//! only a worse preconditioner: its steps still keep the form.

use faer::{Accum, ColMut, ColRef, Mat, MatRef};
use symparam_core::linalg::{
    TurnedProduct, axpy, form, from_symmetric, gemm, half_product, norm, product, symmetric_len,
    to_symmetric, vectorized,
};
use symparam_losses::Metric;

use super::eigen::{of_symplectic, orthogonalize};
use crate::archive::Archive;
use crate::space::{Symplectic, Tall};

/// A V whose VᵀJV is this near to J is passive, but for rounding.
const PASSIVE: f64 = 1e-12;
/// Values of λ within this factor of 1 leave single precision most of its range and of its digits.
const MODERATE: f64 = 1e4;

/// The map W′ ↦ L·W′·R on a frame's coordinates.
pub(crate) enum SetCurvature {
    /// In a passive frame L is J, and the λ are moderate. Single precision is then enough.
    Passive(TurnedProduct),
    General {
        left: Mat<f64>,
        right: Mat<f64>,
        /// The 1/√(λᵢ + λⱼ).
        scales: Vec<f64>,
    },
}

impl SetCurvature {
    /// For a step whose norm is about 1.
    pub fn times(&self, step: &[f64]) -> Vec<f64> {
        let (left, right, scales) = match self {
            Self::Passive(product) => return product.times(step),
            Self::General { left, right, scales } => (left, right, scales),
        };
        let mut out: Vec<f64> =
            step.iter().zip(scales).map(|(entry, scale)| entry * scale).collect();
        let half = product(left.as_ref(), to_symmetric(&out, right.nrows()).as_ref());
        from_symmetric(&product(half.as_ref(), right.as_ref()), &mut out);
        out.iter_mut().zip(scales).for_each(|(entry, scale)| *entry *= scale);
        out
    }
}

/// V and λ.
#[derive(Debug, Clone)]
pub(crate) struct Frame {
    /// Nothing for the identity, which saves its products.
    vectors: Option<Mat<f64>>,
    values: Vec<f64>,
}

impl Frame {
    /// That of an orthogonal matrix with m columns, in the Frobenius metric.
    pub fn identity(m: usize) -> Self {
        Self { vectors: None, values: vec![1.0; m] }
    }

    /// Nothing where the metric or the point is not finite.
    pub fn at(point: &Symplectic) -> Option<Self> {
        let is_plain = point.tall.is_none() && point.metric.is_frobenius();
        if let Some((values, vectors)) =
            is_plain.then(|| of_symplectic(Mat::as_ref(&point.lift))).flatten()
        {
            return Some(Self { vectors: Some(vectors), values });
        }
        let (metric, z) = (&point.metric, point.metric.over_root(Mat::clone(&point.lift), true));
        let image = match point.tall.as_deref() {
            Some(Tall { turned, gram }) => {
                product(turned.as_ref(), metric.over_root(gram.clone(), true).as_ref())
            }
            None => metric.apply_left(z.clone()),
        };
        let (values, q) = orthogonalize(z.as_ref(), image.as_ref())?;
        let vectors = metric.over_root(q.transpose().to_owned(), false).transpose().to_owned();
        Some(Self { vectors: Some(vectors), values })
    }

    /// The ratio of the largest λ to the least.
    pub fn spread(&self) -> f64 {
        let (least, most) =
            self.values.iter().fold((f64::INFINITY, 0.0_f64), |(least, most), &value| {
                (least.min(value), most.max(value))
            });
        most / least
    }

    /// V.
    fn basis(&self) -> Mat<f64> {
        self.vectors.clone().unwrap_or_else(|| Mat::identity(self.values.len(), self.values.len()))
    }

    /// Divides each coordinate of W by √(λᵢ + λⱼ).
    fn rescale(&self, coordinates: &mut [f64]) {
        vectorized(
            #[inline(always)]
            || {
                for (i, own) in self.values.iter().enumerate() {
                    let row = coordinates[symmetric_len(i)..][..=i].iter_mut();
                    row.zip(&self.values).for_each(|(entry, other)| *entry /= (own + other).sqrt());
                }
            },
        );
    }

    /// W ← QᵀWQ.
    fn rotate(q: Option<MatRef<'_, f64>>, coordinates: &mut [f64]) {
        if let Some(q) = q {
            let own = &mut coordinates[..symmetric_len(q.nrows())];
            let half = half_product(to_symmetric(own, q.nrows()), q);
            from_symmetric(&product(q.transpose(), half.as_ref()), own);
        }
    }

    /// Takes a gradient from plain coordinates into the frame's.
    pub fn gradient(&self, coordinates: &mut [f64]) {
        Self::rotate(self.vectors.as_ref().map(Mat::as_ref), coordinates);
        self.rescale(coordinates);
    }

    /// Takes a step from the frame's coordinates into plain ones.
    pub fn step(&self, coordinates: &mut [f64]) {
        self.rescale(coordinates);
        Self::rotate(self.vectors.as_ref().map(Mat::transpose), coordinates);
    }

    /// The skew Ω for which C − Ω is P·W·B, with some symmetric W.
    pub fn normal_part(&self, c: Mat<f64>, metric: &Metric) -> Mat<f64> {
        let (m, values) = (c.nrows(), &self.values);
        let v = self.basis();
        let c = product(v.transpose(), product(c.as_ref(), v.as_ref()).as_ref());
        let skew = Mat::from_fn(m, m, |i, j| {
            (values[j] * c[(i, j)] - values[i] * c[(j, i)]) / (values[i] + values[j])
        });
        let inverse = metric.times_root(metric.times_root(v.transpose().to_owned(), false), true);
        product(inverse.transpose(), product(skew.as_ref(), inverse.as_ref()).as_ref())
    }

    /// For a square X, the map Δ ↦ −J·Δ·Ω in the frame's coordinates.
    pub fn set_curvature(&self, multiplier: &Mat<f64>) -> SetCurvature {
        let v = self.basis();
        let (left, k) = (form(v.as_ref()), v.ncols() / 2);
        let mut scales = vec![1.0; symmetric_len(2 * k)];
        self.rescale(&mut scales);
        let right = -product(v.transpose(), product(multiplier.as_ref(), v.as_ref()).as_ref());
        let is_moderate = |value: &f64| (MODERATE.recip()..MODERATE).contains(value);
        if (&left - symparam_core::j(k)).norm_max() <= PASSIVE
            && self.values.iter().all(is_moderate)
        {
            return SetCurvature::Passive(TurnedProduct::new(right.as_ref(), &scales));
        }
        SetCurvature::General { left, right, scales }
    }

    /// Roughly the largest relative error of the frame's squared lengths at this point, in O(dk).
    pub fn staleness(&self, point: &Symplectic) -> f64 {
        let (metric, m) = (&point.metric, self.values.len());
        let v = self.vectors.as_ref().map_or(MatRef::from_row_major_slice(&[], 0, 0), Mat::as_ref);
        // The vectors share one allocation, since at small sizes those cost more than the products.
        let n = point.x.nrows();
        let mut room = vec![0.0; 3 * m + n];
        let (probe, rest) = room.split_at_mut(m);
        let (first, rest) = rest.split_at_mut(m);
        let (second, long) = rest.split_at_mut(m);
        let times = |a: MatRef<'_, f64>, from: &[f64], to: &mut [f64]| match a.nrows() {
            0 => to.copy_from_slice(from),
            _ => gemm(
                ColMut::from_slice_mut(to).as_mat_mut(),
                Accum::Replace,
                a,
                ColRef::from_slice(from).as_mat(),
                1.0,
            ),
        };
        // A fixed probe without structure keeps the estimate a function of the state alone.
        for (i, entry) in (1u32..).zip(probe.iter_mut()) {
            *entry = f64::from(i.wrapping_pow(2).wrapping_mul(0x9E37_79B9) as i32);
        }
        let mut error = 0.0;
        if !metric.is_frobenius() {
            times(v, probe, first);
            let row = metric
                .times_root(metric.times_root(Mat::from_fn(1, m, |_, j| first[j]), false), true);
            (0..m).for_each(|j| first[j] = row[(0, j)]);
            times(v.transpose(), first, second);
            axpy(second, -1.0, probe);
            error = norm(second) / norm(probe);
        }
        // Two steps of the power iteration.
        let lengths = [(); 2].map(|()| {
            (0..m).for_each(|i| first[i] = probe[i] / self.values[i].sqrt());
            times(v, first, second);
            if let Some(Tall { gram, .. }) = point.tall.as_deref() {
                times(gram.as_ref(), second, first);
            } else {
                times(Mat::as_ref(&point.lift), second, long);
                if !metric.is_frobenius() {
                    long.copy_from_slice(
                        metric.apply_left(Mat::from_fn(n, 1, |i, _| long[i])).col_as_slice(0),
                    );
                }
                times(point.lift.transpose(), long, first);
            }
            times(v.transpose(), first, second);
            (0..m).for_each(|i| probe[i] = second[i] / self.values[i].sqrt() - probe[i]);
            norm(probe)
        });
        error += lengths[1] / lengths[0].max(f64::MIN_POSITIVE);
        if error.is_nan() { f64::INFINITY } else { error }
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.fixed("frame.values", &mut self.values);
        archive.square("frame.vectors", &mut self.vectors, self.values.len());
    }
}
