//! How far a matrix is from stationary on the set itself. A chart's gradient does not say: the
//! five-factor chart has points where it vanishes although the loss could fall.
//!
//! Both figures are ratios, so the rules on them do not depend on the scale of the loss.

use faer::{Mat, MatRef, Scale};
use symparam::Set;
use symparam::chart::{AnchoredChart, Frame};
use symparam::linalg::{axpy, dot, norm, product};
use symparam_objectives::{Curvature, Objective};

use super::preconditioner::weight;

/// The relative step of the probe for an unknown curvature.
const PROBE: f64 = 1e-4;
/// Half the digits: the distance at which a nonzero loss stops telling iterates apart.
const ROOT_EPSILON: f64 = 1.5e-8;

#[derive(Debug, Clone, Copy)]
pub(super) struct Stationarity {
    /// The estimated ‖H − H*‖ / ‖H‖.
    pub distance: f64,
    /// The estimated fall of the loss on the way there, as a share of the loss.
    pub gain: f64,
}

impl Stationarity {
    /// From the fall that a Newton step predicts, the inverse curvature, and the size of H.
    pub fn new(fall: f64, scale: f64, extent: f64, loss: f64) -> Self {
        if fall == 0.0 {
            return Self { distance: 0.0, gain: 0.0 };
        }
        Self { distance: (fall * scale).sqrt() / extent, gain: fall / loss.abs() }
    }

    /// Whether the loss can no longer show what is left to gain.
    pub fn below_rounding(&self) -> bool {
        self.distance <= ROOT_EPSILON && self.gain <= 0.25 * f64::EPSILON
    }

    /// Measures at h, and counts its evaluations.
    pub fn measure(
        objective: &dyn Objective,
        set: Set,
        h: MatRef<'_, f64>,
        evaluations: &mut usize,
    ) -> Option<Self> {
        let (n, mut chart) = (h.nrows(), AnchoredChart::new(objective.d()));
        let mut ambient = Mat::zeros(n, n);
        let loss = objective.evaluate(h, ambient.as_mut());
        *evaluations += 1;
        let scale = inverse_curvature(objective, h, Some(ambient.as_ref()), evaluations);
        // The weight does not respect the symmetry of a positive matrix.
        let weight = weight(objective).filter(|_| set != Set::Positive);
        let frame = Frame::at(&mut chart, h, weight)?;
        let mut framed = |ambient: MatRef<'_, f64>| {
            let (mut plain, mut framed) =
                (vec![0.0; chart.dimension()], vec![0.0; chart.dimension()]);
            chart.pullback(h, ambient, &mut plain);
            frame.gradient(&mut chart, &plain, &mut framed);
            framed
        };
        let gradient = match set {
            Set::Positive => framed(((&ambient + ambient.transpose()) * Scale(0.5)).as_ref()),
            Set::Singular => {
                let svd = (h - Mat::<f64>::identity(n, n)).svd().ok()?;
                let normal =
                    product(svd.U().subcols(n - 1, 1), svd.V().subcols(n - 1, 1).transpose());
                let (mut gradient, normal) = (framed(ambient.as_ref()), framed(normal.as_ref()));
                let along = dot(&gradient, &normal) / dot(&normal, &normal);
                axpy(&mut gradient, -along, &normal);
                gradient
            }
            _ => framed(ambient.as_ref()),
        };
        let scale = match (objective.curvature(), weight) {
            (Curvature::Weighted(root), None) => n as f64 / root.squared_norm_l2(),
            _ => scale,
        };
        let length = norm(&gradient);
        Some(Self::new(0.5 * (scale * length) * length, scale, frame.extent(n / 2), loss))
    }
}

/// The γ with f(H + Δ) ≈ f + ⟨G, Δ⟩ + ‖Δ‖²/γ in the objective's metric. An unknown one is probed
/// along H itself.
pub(super) fn inverse_curvature(
    objective: &dyn Objective,
    h: MatRef<'_, f64>,
    gradient: Option<MatRef<'_, f64>>,
    evaluations: &mut usize,
) -> f64 {
    if !matches!(objective.curvature(), Curvature::Unknown) {
        return 1.0;
    }
    let mut gradient_at = |factor: f64| {
        let mut gradient = Mat::zeros(h.nrows(), h.ncols());
        objective.evaluate((h * Scale(factor)).as_ref(), gradient.as_mut());
        *evaluations += 1;
        gradient
    };
    let here = gradient.map_or_else(|| gradient_at(1.0), |known| known.to_owned());
    let change = (gradient_at(1.0 + PROBE) - &here).norm_l2() / PROBE;
    inverse_of_curvatures(change / h.norm_l2(), here.norm_l2() / h.norm_l2())
}

/// That γ, from the loss's own curvature ‖ΔG‖/‖ΔH‖ and the group's, ‖G‖/‖H‖. A linear loss has
/// only the second.
pub(super) fn inverse_of_curvatures(own: f64, group: f64) -> f64 {
    let scale = 2.0 / (if own.is_finite() { own } else { 0.0 } + group);
    if scale.is_normal() { scale } else { 1.0 }
}
