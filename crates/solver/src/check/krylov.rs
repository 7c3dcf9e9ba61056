//! Newton's step in a small Krylov subspace, whose products are differences of gradients.

use faer::Mat;
use symparam_core::linalg::{axpy, dot, norm, symmetric_eigen};

use super::Objection;
use super::neighbourhood::Neighbourhood;

/// The most products.
const PRODUCTS: usize = 20;
/// A model that predicts a decrease by this share of the loss needs no more of them.
const PLENTY: f64 = 0.03;
/// A curvature below this share of the typical one cannot be told from none.
const FLAT: f64 = 1e-4;

/// The Hessian on an orthonormal basis.
#[derive(Default)]
pub(super) struct Model {
    basis: Vec<Vec<f64>>,
    images: Vec<Vec<f64>>,
}

fn combine(vectors: &[Vec<f64>], weights: &[f64]) -> Vec<f64> {
    let mut sum = vec![0.0; vectors[0].len()];
    vectors.iter().zip(weights).for_each(|(vector, &weight)| axpy(&mut sum, weight, vector));
    sum
}

impl Model {
    /// The Ritz values, ascending, and their vectors in the basis.
    fn ritz(&self) -> Option<(Vec<f64>, Mat<f64>)> {
        let (count, entry) =
            (self.basis.len(), |i: usize, j: usize| dot(&self.basis[i], &self.images[j]));
        symmetric_eigen(
            Mat::from_fn(count, count, |i, j| 0.5 * (entry(i, j) + entry(j, i))).as_ref(),
        )
    }

    /// The weights of Newton's step against a gradient of this norm along the first vector, and the
    /// decrease that it predicts. It takes the absolute Ritz values, and goes at most 1 along each.
    fn step(&self, slope: f64) -> Option<(Vec<f64>, f64)> {
        let ((values, vectors), mut decrease) = (self.ritz()?, 0.0);
        let mut weights = vec![0.0; values.len()];
        for (j, value) in values.iter().enumerate() {
            let own = slope * vectors[(0, j)];
            let length = own / value.abs().max(own.abs()).max(f64::MIN_POSITIVE);
            axpy(&mut weights, -length, vectors.col_as_slice(j));
            decrease += length * (own - 0.5 * value.abs() * length);
        }
        Some((weights, decrease))
    }

    /// Grows from a gradient until Newton's step leaves no more than `floor` of it outside the basis,
    /// or predicts more than `enough`. Nothing where the loss has no gradient on either side of it.
    fn grow(
        around: &Neighbourhood<'_, '_>,
        gradient: &[f64],
        floor: f64,
        enough: f64,
    ) -> Option<Self> {
        let (mut model, mut next) = (Self::default(), gradient.to_vec());
        while model.basis.len() < PRODUCTS {
            let length = norm(&next);
            next.iter_mut().for_each(|entry| *entry /= length);
            let Some(image) = around.hessian_times(&next) else { break };
            model.basis.push(next);
            model.images.push(image);
            let (weights, decrease) = model.step(norm(gradient))?;
            next = combine(&model.images, &weights);
            for vector in model.basis.iter().chain(&model.basis) {
                let overlap = dot(vector, &next);
                axpy(&mut next, -overlap, vector);
            }
            around.here.face.project(&mut next);
            if norm(&next) <= floor || decrease > enough {
                break;
            }
        }
        (!model.basis.is_empty()).then_some(model)
    }

    /// The direction of the least curvature that can be reached from this one, unless that is clearly positive.
    pub fn softest(around: &Neighbourhood<'_, '_>, from: &[f64]) -> Option<Vec<f64>> {
        let flat = (FLAT * around.curvature).max(around.negligible());
        let gradient: Vec<f64> = from.iter().map(|entry| flat * entry / norm(from)).collect();
        let model = (around.curvature > flat)
            .then(|| Self::grow(around, &gradient, FLAT * flat, f64::INFINITY));
        let Some(model) = model.flatten() else { return Some(from.to_vec()) };
        let (values, vectors) = model.ritz()?;
        (values[0] <= flat).then(|| combine(&model.basis, vectors.col_as_slice(0)))
    }
}

/// Searches along Newton's step. Where that finds no lower point, it says whether the values agree with
/// the model: steepest descent promises nothing either, or the step is within the tolerance.
pub(super) fn newton(around: &Neighbourhood<'_, '_>) -> Result<bool, Objection> {
    let (here, negligible) = (&around.here, around.negligible());
    let mut gradient = here.gradient.clone();
    here.face.project(&mut gradient);
    let enough = (PLENTY * here.loss().abs().min(around.curvature)).max(8.0 * negligible);
    let model = Model::grow(around, &gradient, around.level(), enough);
    let Some(((weights, decrease), model)) =
        model.and_then(|model| Some((model.step(norm(&gradient))?, model)))
    else {
        return Ok(norm(&gradient) <= 4.0 * negligible);
    };
    let step = combine(&model.basis, &weights);
    match around.search(&step, decrease) {
        // At a kink, only a part of the step leads lower.
        Err(Objection::Lower(lower))
            if around
                .reach(&step, 1.0)
                .is_ok_and(|(end, _)| around.is_tolerated([&lower, &end], decrease)) =>
        {
            Ok(true)
        }
        Err(objection) => Err(objection),
        Ok(()) => {
            let (slope, curvature) =
                (norm(&gradient), dot(&model.basis[0], &model.images[0]).abs());
            let is_idle =
                |curvature: f64| 0.5 * slope * (slope / curvature).min(1.0) <= 4.0 * negligible;
            Ok(is_idle(curvature)
                && around.curvature_beyond_kinks(&model.basis[0]).is_none_or(is_idle))
        }
    }
}
