//! Products with the Hessian on the set.
//!
//! For a symplectic matrix that is the loss's own second derivative less Δ ↦ J·Δ·Ω, the curvature of
//! the set. The skew Ω is the multiplier of the constraint: the normal part of the gradient is J·X·Ω.

use faer::{Accum, Mat, Scale};
use symparam_core::linalg::{antisymmetrize, axpy, gemm, product, turn};

use crate::iterate::Iterate;
use crate::landscape::Landscape;
use crate::metric::{Block, SetCurvature};
use crate::search::Line;
use crate::space::{Coordinates, Point, Symplectic};

fn only_matrix(here: &Iterate) -> Option<&Symplectic> {
    match here.position.points.as_slice() {
        [Point::Symplectic(point)] => Some(point),
        _ => None,
    }
}

/// Whether the loss knows its second derivative, so that a product costs no evaluation.
pub(super) fn is_free(landscape: &Landscape<'_>, here: &Iterate) -> bool {
    let x = only_matrix(here).map(|point| Mat::as_ref(&point.x));
    x.is_some_and(|x| landscape.hessian(x, x).is_some())
}

/// The multiple of the metric that the loss's own Hessian is, where an exact frame thus makes it a
/// multiple of I.
pub(super) fn exact_multiple(here: &Iterate) -> Option<f64> {
    only_matrix(here).filter(|point| point.tall.is_none())?.metric.exact_multiple()
}

enum Kind<'a> {
    /// A multiple of I, and the set's curvature in the frame.
    Framed {
        multiple: f64,
        curvature: SetCurvature,
    },
    Known {
        point: &'a Symplectic,
        multiplier: Mat<f64>,
    },
    /// Each product is a difference of two gradients, and costs an evaluation.
    Differences,
}

/// The Hessian at an iterate, in whitened coordinates.
pub(super) struct Hessian<'a, 't> {
    landscape: &'a Landscape<'t>,
    here: &'a Iterate,
    kind: Kind<'a>,
}

impl<'a, 't> Hessian<'a, 't> {
    pub fn at(landscape: &'a Landscape<'t>, here: &'a Iterate) -> Self {
        let Some(point) = only_matrix(here).filter(|_| is_free(landscape, here)) else {
            return Self { landscape, here, kind: Kind::Differences };
        };
        let frame = match &landscape.metric.blocks[0] {
            Block::TwoSided { frame, .. } => Some(frame),
            Block::Natural { .. } => None,
        };
        // Away from a stationary point Ω depends on the way back to the set. A projection has that of
        // the metric, and the Cayley map the skew part of ΛᵀG.
        let along = product(point.lift.transpose(), here.evaluation.gradients[0].as_ref());
        let multiplier = match frame.filter(|_| here.position.was_projected()) {
            Some(frame) => frame.normal_part(along, &point.metric),
            None => antisymmetrize(along) * Scale(0.5),
        };
        let kind = match exact_multiple(here).zip(frame) {
            Some((multiple, frame)) => {
                Kind::Framed { multiple, curvature: frame.set_curvature(&multiplier) }
            }
            None => Kind::Known { point, multiplier },
        };
        Self { landscape, here, kind }
    }

    /// Whether its products are in single precision.
    pub fn is_single(&self) -> bool {
        matches!(self.kind, Kind::Framed { curvature: SetCurvature::Passive(_), .. })
    }

    /// For a step whose length is about 1. Nothing where the loss is undefined nearby.
    pub fn times(&self, step: &[f64]) -> Option<Vec<f64>> {
        let (metric, position) = (&self.landscape.metric, &self.here.position);
        match &self.kind {
            Kind::Framed { multiple, curvature } => {
                let mut image = curvature.times(step);
                axpy(&mut image, *multiple, step);
                Some(image)
            }
            Kind::Known { point, multiplier } => {
                let change = point.push(&metric.plain(position, step));
                let mut own = self.landscape.hessian(Mat::as_ref(&point.x), change.as_ref())?;
                gemm(
                    own.as_mut(),
                    Accum::Add,
                    turn(change.as_ref()).as_ref(),
                    multiplier.as_ref(),
                    -1.0,
                );
                let mut image = position.pull(&[own]);
                metric.whiten(position, &mut image);
                Some(image)
            }
            Kind::Differences => {
                let ray = self.landscape.ray(self.here, step);
                let length = self.landscape.task.loss.precision().sqrt() / ray.size();
                let there = ray.at(length)?.gradient;
                Some(there.iter().zip(&self.here.gradient).map(|(a, b)| (a - b) / length).collect())
            }
        }
    }
}
