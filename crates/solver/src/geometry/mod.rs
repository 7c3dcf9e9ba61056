//! The geometry of 2d×2k matrices X with XᵀJX = J, for every k, under a metric tr(ΔᵀAΔB).
//!
//! A step Δ keeps the form where FᵀΔ is symmetric, with F = JX. It is written Δ = Λ·W + K, with
//! W = FᵀΔ and FᵀK = 0. The *lift* Λ = A⁻¹F·(FᵀA⁻¹F)⁻¹ makes the two parts orthogonal in the metric,
//! so that each is preconditioned alone: W by a [`Frame`], and K by A and B themselves. For a square
//! X there is no K, and Λ = X·J whatever A is.
//!
//! *Plain coordinates* are those of the symmetric W, and then K by columns. All costs O(dk²) and
//! the products with A.

mod eigen;
mod frame;
mod learned;
mod retraction;

use faer::{Accum, Mat, MatMut, MatRef, Scale};
use symparam::linalg::{
    antisymmetrize, from_symmetric, gemm, invert, product, symmetric_len, to_symmetric, turn,
    turn_columns,
};
use symparam_objectives::Metric;

pub(super) use frame::Frame;
pub(super) use learned::{Learned, PROBES};

/// A matrix X on the set, with what the metric makes of it.
#[derive(Debug)]
pub(super) struct Point {
    pub x: Mat<f64>,
    pub metric: Metric,
    lift: Mat<f64>,
    /// Where there is a K: F, and ΛᵀAΛ = (FᵀA⁻¹F)⁻¹.
    tall: Option<[Mat<f64>; 2]>,
}

impl Point {
    /// Nothing where x is not finite, or the metric is singular on it.
    pub fn new(x: Mat<f64>, metric: Metric) -> Option<Self> {
        if x.nrows() == x.ncols() {
            return Some(Self { lift: turn_columns(x.as_ref()), x, metric, tall: None });
        }
        let turned = turn(x.as_ref());
        let (mut lift, mut gram) =
            (metric.solve_left(turned.clone()), Mat::identity(x.ncols(), x.ncols()));
        // Where the first pass is ill-conditioned, a second makes FᵀΛ = I to rounding.
        for _ in 0..2 {
            let overlap = product(turned.transpose(), lift.as_ref());
            let inverse = invert(overlap.as_ref())?;
            (lift, gram) = (
                product(lift.as_ref(), inverse.as_ref()),
                product(gram.as_ref(), inverse.as_ref()),
            );
            if overlap.norm_max() * inverse.norm_max() * f64::EPSILON <= symparam::columns::DRIFT {
                break;
            }
        }
        Some(Self { x, metric, lift, tall: Some([turned, gram]) })
    }

    /// A matrix that is not yet a point: all that can be asked of it is itself.
    pub fn unplaced(x: Mat<f64>) -> Self {
        Self { x, metric: Metric::default(), lift: Mat::new(), tall: None }
    }

    /// The number of coordinates for this shape.
    pub fn dimension((rows, columns): (usize, usize)) -> usize {
        symmetric_len(columns) + if rows > columns { rows * columns } else { 0 }
    }

    /// W and K.
    fn parts<'a>(&self, plain: &'a [f64]) -> (Mat<f64>, Option<MatRef<'a, f64>>) {
        (to_symmetric(&plain[..symmetric_len(self.x.ncols())], self.x.ncols()), self.rest(plain))
    }

    /// K, of any coordinates that end in it.
    fn rest<'a>(&self, coordinates: &'a [f64]) -> Option<MatRef<'a, f64>> {
        let (n, m) = self.x.shape();
        (n > m).then(|| MatRef::from_column_major_slice(&coordinates[symmetric_len(m)..], n, m))
    }

    fn rest_mut<'a>(&self, coordinates: &'a mut [f64]) -> Option<MatMut<'a, f64>> {
        let (n, m) = self.x.shape();
        (n > m).then(|| {
            MatMut::from_column_major_slice_mut(&mut coordinates[symmetric_len(m)..], n, m)
        })
    }

    /// The step Δ of these coordinates. A K from another point loses its part along Λ.
    pub fn push(&self, plain: &[f64]) -> Mat<f64> {
        let (mut w, rest) = self.parts(plain);
        let Some((rest, [turned, _])) = rest.zip(self.tall.as_ref()) else {
            return product(self.lift.as_ref(), w.as_ref());
        };
        gemm(w.as_mut(), Accum::Add, turned.transpose(), rest, -1.0);
        let mut step = rest.to_owned();
        gemm(step.as_mut(), Accum::Add, self.lift.as_ref(), w.as_ref(), 1.0);
        step
    }

    /// The adjoint of [`Self::push`]: the gradient in plain coordinates, from that in X.
    pub fn pull(&self, ambient: &Mat<f64>, plain: &mut [f64]) {
        let along = product(self.lift.transpose(), ambient.as_ref());
        from_symmetric(&along, &mut plain[..symmetric_len(along.nrows())]);
        if let Some((mut rest, [turned, _])) = self.rest_mut(plain).zip(self.tall.as_ref()) {
            rest.copy_from(ambient);
            gemm(rest, Accum::Add, turned.as_ref(), along.as_ref(), -1.0);
        }
    }

    /// Turns the K of each gradient into that of its Newton step in the metric, ½·A⁻¹·K·B⁻¹.
    pub fn precondition(&self, vectors: &mut [&mut [f64]]) {
        let (Some([turned, _]), metric, (n, m)) = (&self.tall, &self.metric, self.x.shape()) else {
            return;
        };
        let mut rests: Vec<_> =
            vectors.iter_mut().filter_map(|vector| self.rest_mut(vector)).collect();
        if !metric.is_frobenius() {
            // A solve is bound by its pass over A, so all share one.
            let solved = metric
                .solve_left(Mat::from_fn(n, m * rests.len(), |i, j| rests[j / m][(i, j % m)]));
            for (at, rest) in rests.iter_mut().enumerate() {
                let step = metric.solve_right(solved.subcols(at * m, m).to_owned());
                rest.copy_from(&step);
                gemm(
                    rest.as_mut(),
                    Accum::Add,
                    self.lift.as_ref(),
                    product(turned.transpose(), step.as_ref()).as_ref(),
                    -1.0,
                );
            }
        }
        rests.into_iter().for_each(|mut rest| rest *= Scale(0.5));
    }

    /// The squared length of a step in a frame's coordinates: twice that of the metric.
    pub fn square(&self, framed: &[f64]) -> f64 {
        let own = &framed[..symmetric_len(self.x.ncols())];
        symparam::linalg::dot(own, own)
            + self.rest(framed).map_or(0.0, |rest| 2.0 * self.metric.square(rest))
    }

    /// The skew Ω of the normal part F·Ω of a gradient G. The Hessian on the set is that of the loss,
    /// less Δ ↦ J·Δ·Ω. With a frame, the rest of G is tangent in the metric.
    pub fn multiplier(&self, ambient: &Mat<f64>, frame: Option<&Frame>) -> Mat<f64> {
        let along = product(self.lift.transpose(), ambient.as_ref());
        match frame {
            Some(frame) => frame.normal_part(along, &self.metric),
            None => antisymmetrize(along) * Scale(0.5),
        }
    }
}
