//! Newton steps within a radius, by Lanczos' form of conjugate gradients (Gould, Lucidi, Roma,
//! Toint). The Hessian is built up as a tridiagonal matrix in a basis that is kept orthonormal in
//! the metric, so in few dimensions it becomes the whole Hessian. The radius follows the lengths
//! that the search accepts, and what they gain.

use symparam_core::linalg::{axpy, dot, norm};

use super::hessian::Hessian;
use super::{Proposal, Taken, most_pairs};
use crate::archive::Archive;
use crate::iterate::Iterate;
use crate::landscape::Landscape;

/// The share of the gradient that a step may leave, by its model.
const FORCING: f64 = 0.1;
/// The same for a step that the radius holds back, whose model is rough anyway.
const FORCING_AT_RADIUS: f64 = 0.3;
/// The radius shrinks after a step that gains less than the first share of its first-order decrease, and
/// grows after one that gains more than the second. A whole Newton step gains half, and needs no more room.
const AGREEMENT: (f64, f64) = (0.15, 0.6);
/// A gradient below this share of the point's own length is rounding, which no solve should follow.
const ROUNDING: f64 = 16.0 * f64::EPSILON;

/// Overlaps in the basis up to this leave the model as it is.
const ORTHOGONAL: f64 = 1e-10;
/// Products in single precision leave more. This is the root of their rounding (Simon, 1984).
const SEMIORTHOGONAL: f64 = 3e-4;

/// Lanczos' vectors as steps, and as the gradients that the metric makes of them.
#[derive(Default)]
struct Basis {
    pairs: Vec<[Vec<f64>; 2]>,
    /// The sum of the steps with irregular weights. One product with it shows whether a gradient overlaps
    /// any of them.
    sketch: Vec<f64>,
    /// Whether the last one did. The recurrence hands that on to the next.
    overlapped: bool,
}

impl Basis {
    fn push(&mut self, pair: [Vec<f64>; 2]) {
        self.sketch.resize(pair[0].len(), 0.0);
        axpy(&mut self.sketch, (self.pairs.len() as f64).powi(2).cos(), &pair[0]);
        self.pairs.push(pair);
    }

    /// Removes its part from the image of the last step, unless that is within the limit. All but rounding
    /// lies along the last two vectors.
    fn remove_from(&mut self, image: &mut [f64], limit: f64) {
        let remove = |pairs: &[[Vec<f64>; 2]], image: &mut [f64]| {
            for [vector, covector] in pairs.iter().rev() {
                let overlap = dot(image, vector);
                axpy(image, -overlap, covector);
            }
        };
        let (older, last) = self.pairs.split_at(self.pairs.len().saturating_sub(2));
        remove(last, image);
        let overlaps = dot(image, &self.sketch).abs() > limit;
        if std::mem::replace(&mut self.overlapped, overlaps) || overlaps {
            remove(older, image);
        }
    }
}

/// The model g·y₀ + ½·yᵀTy.
#[derive(Default)]
struct Model {
    gradient: f64,
    diagonal: Vec<f64>,
    /// Each links an entry of the diagonal to the next; the last leads out of the basis.
    links: Vec<f64>,
}

impl Model {
    /// The y with (T + shift·I)·y = −g·e₀, if that matrix is positive definite.
    fn solve(&self, shift: f64) -> Option<Vec<f64>> {
        let (mut pivots, mut y) = (Vec::<f64>::new(), vec![0.0; self.diagonal.len()]);
        y[0] = -self.gradient;
        for (i, entry) in self.diagonal.iter().enumerate() {
            let mut pivot = entry + shift;
            if i > 0 {
                let factor = self.links[i - 1] / pivots[i - 1];
                (pivot, y[i]) = (pivot - factor * self.links[i - 1], -factor * y[i - 1]);
            }
            pivots.push((pivot > 0.0).then_some(pivot)?);
        }
        for i in (0..y.len()).rev() {
            y[i] = (y[i] - y.get(i + 1).map_or(0.0, |next| self.links[i] * next)) / pivots[i];
        }
        Some(y)
    }

    /// Its least point within the radius, and the shift that holds it there. The search for that
    /// begins at the last shift.
    fn least(&self, radius: f64, last: f64) -> (Vec<f64>, f64) {
        let inside =
            |shift: f64| self.solve(shift).filter(|y| norm(y) <= radius).map(|y| (y, shift));
        let largest =
            |entries: &[f64]| entries.iter().fold(0.0, |most, entry| entry.abs().max(most));
        // By Gershgorin's circles, this shift is enough.
        let mut high =
            2.0 * (self.gradient / radius + largest(&self.diagonal) + 2.0 * largest(&self.links));
        let (mut low, mut next) = (f64::EPSILON.powi(2) * high, last);
        inside(0.0).unwrap_or_else(|| {
            while high > low * (1.0 + 4.0 * f64::EPSILON) {
                let shift = if low < next && next < high { next } else { low.sqrt() * high.sqrt() };
                match inside(shift) {
                    Some((y, shift)) if norm(&y) >= (1.0 - FORCING) * radius => return (y, shift),
                    Some(_) => high = shift,
                    None => (low, next) = (shift, 2.0 * shift),
                }
            }
            inside(high).unwrap_or((vec![0.0; self.diagonal.len()], 0.0))
        })
    }
}

pub(super) struct Newton {
    radius: f64,
}

impl Newton {
    pub fn new(radius: f64) -> Self {
        Self { radius }
    }

    pub fn propose(&self, landscape: &Landscape<'_>, here: &Iterate) -> Proposal {
        self.solve(landscape, here).unwrap_or_else(|| {
            let step = landscape.preconditioned_gradient(here).iter().map(|entry| -entry).collect();
            Proposal::new(step, 1.0)
        })
    }

    /// Nothing where the gradient is rounding, or the Hessian is not finite.
    fn solve(&self, landscape: &Landscape<'_>, here: &Iterate) -> Option<Proposal> {
        let (hessian, mut covector) = (Hessian::at(landscape, here), here.gradient.clone());
        let floor = ROUNDING * landscape.metric.extent(&here.position);
        let (mut basis, mut model) = (Basis::default(), Model::default());
        let (mut shift, overlap) =
            (0.0, if hessian.is_single() { SEMIORTHOGONAL } else { ORTHOGONAL });
        let weights = loop {
            let mut vector = covector.clone();
            landscape.metric.precondition(&here.position, &mut [&mut vector]);
            let length = dot(&vector, &covector).max(0.0).sqrt();
            if basis.pairs.is_empty() {
                model.gradient = Some(length).filter(|&length| length > floor)?;
            } else {
                model.links.push(length);
                let weights;
                (weights, shift) = model.least(self.radius, shift);
                let left = length * weights[weights.len() - 1].abs();
                let forcing = if shift > 0.0 { FORCING_AT_RADIUS } else { FORCING };
                if left <= (forcing * model.gradient).max(floor)
                    || basis.pairs.len() == most_pairs(vector.len())
                {
                    break weights;
                }
            }
            let inverse = length.recip();
            for own in [&mut vector, &mut covector] {
                own.iter_mut().for_each(|entry| *entry *= inverse);
            }
            let mut image = hessian.times(&vector)?;
            let curvature = Some(dot(&image, &vector)).filter(|entry| entry.is_finite())?;
            model.diagonal.push(curvature);
            basis.push([vector, covector]);
            basis.remove_from(&mut image, overlap * curvature.abs());
            covector = image;
        };
        let mut step = vec![0.0; covector.len()];
        basis
            .pairs
            .iter()
            .zip(&weights)
            .for_each(|([vector, _], &weight)| axpy(&mut step, weight, vector));
        Some(Proposal::new(step, (-weights[0] / model.gradient).max(1.0)))
    }

    pub fn update(&mut self, taken: &Taken, landscape: &Landscape<'_>, here: &Iterate) {
        let length = landscape.metric.square(&here.position, &taken.pair.s).sqrt();
        let share = taken.decrease.map_or(1.0, |decrease| decrease / taken.predicted);
        if taken.length < 1.0 {
            self.radius = length;
        } else if share < AGREEMENT.0 {
            self.radius = 0.5 * length;
        } else if share > AGREEMENT.1 {
            self.radius = self.radius.max(2.0 * length);
        }
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.number("newton.radius", &mut self.radius);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_model_gives_newtons_step_inside_its_radius_and_reaches_that_on_a_saddle() {
        let model =
            |last: f64| Model { gradient: 1.0, diagonal: vec![2.0, last], links: vec![1.0, 0.0] };
        let (step, shift) = model(1.0).least(10.0, 0.0);
        assert!(shift == 0.0 && (step[0] + 1.0).abs() + (step[1] - 1.0).abs() < 1e-14);
        let (step, shift) = model(-1.0).least(10.0, 0.0);
        assert!(shift > 1.0 && (9.0..=10.0).contains(&norm(&step)));
    }
}
