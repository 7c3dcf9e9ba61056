//! Newton steps in a trust region, by Lanczos' form of conjugate gradients (Gould, Lucidi, Roma,
//! Toint). The Hessian is built up as a tridiagonal matrix in a basis that is kept orthonormal in
//! the metric, so in few dimensions it becomes the whole Hessian. A step that fails is found anew
//! from the same basis, at no cost.

use symparam::linalg::{axpy, dot, norm};

use super::most_pairs;
use crate::archive::Archive;
use crate::search::{Proposal, trust};
use crate::surface::{Surface, Value};

/// The largest share of the gradient that a step may leave, by its model. Nearer to the end it is
/// less, which makes the convergence superlinear.
const FORCING: f64 = 0.1;
/// A gradient below this share of the point's own length is rounding, which no solve should follow.
pub(super) const ROUNDING: f64 = 16.0 * f64::EPSILON;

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

    /// Its value at the y that solves it with this shift.
    fn change(&self, y: &[f64], shift: f64) -> f64 {
        0.5 * (self.gradient * y[0] - shift * dot(y, y))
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

pub(crate) struct Newton {
    radius: f64,
    /// The length of the last gradient.
    gradient: f64,
    /// The last step's fall over that of the metric's own Newton step: an inverse curvature.
    pub scale: f64,
}

impl Newton {
    pub fn new(radius: f64) -> Self {
        Self { radius, gradient: 0.0, scale: 1.0 }
    }

    /// Steps from a point with the value `here`, or returns nothing where no step lowers the loss.
    /// `floor` is the loss that progress is measured from.
    pub fn step(&mut self, surface: &mut dyn Surface, here: Value, floor: f64) -> Option<Value> {
        surface.sharpen();
        let mut covector = surface.gradient().to_vec();
        let most = most_pairs(covector.len());
        // The basis as steps, and as the gradients that the metric makes of them.
        let (mut basis, mut model) = (Vec::<[Vec<f64>; 2]>::new(), Model::default());
        let (mut shift, extent) = (0.0, surface.extent());
        loop {
            let mut vector = covector.clone();
            surface.precondition(&mut [&mut vector]);
            let length = dot(&vector, &covector).max(0.0).sqrt();
            if basis.is_empty() {
                model.gradient = length.is_normal().then_some(length)?;
            } else {
                model.links.push(length);
                let y;
                (y, shift) = model.least(self.radius, shift);
                // A step is solved as exactly as the last one has gained (Eisenstat, Walker).
                let share = if shift > 0.0 {
                    FORCING
                } else {
                    (model.gradient / self.gradient).powi(2).clamp(FORCING.powi(3), FORCING)
                };
                let enough = (share * model.gradient).max(ROUNDING * extent.unwrap_or(0.0));
                if length * y[y.len() - 1].abs() <= enough || basis.len() == most {
                    break;
                }
            }
            vector.iter_mut().chain(&mut covector).for_each(|entry| *entry /= length);
            let mut image = surface.hessian(&vector);
            model.diagonal.push(Some(dot(&image, &vector)).filter(|entry| entry.is_finite())?);
            basis.push([vector, covector]);
            for [vector, covector] in basis.iter().rev() {
                let overlap = dot(&image, vector);
                axpy(&mut image, -overlap, covector);
            }
            covector = image;
        }
        self.gradient = model.gradient;
        let value = trust(surface, here, &mut self.radius, |radius| {
            let ((y, shift), mut step) = (model.least(radius, shift), vec![0.0; covector.len()]);
            basis.iter().zip(&y).for_each(|([vector, _], &weight)| axpy(&mut step, weight, vector));
            let (slope, length) = (model.gradient * y[0], norm(&y));
            self.scale = (-y[0] / model.gradient).max(1.0);
            Proposal {
                step,
                length,
                slope,
                is_bounded: shift > 0.0,
                predicted: model.change(&y, shift),
            }
        })?;
        surface.accept(((value.loss - floor) / (here.loss - floor)).abs());
        Some(value)
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.number("newton.radius", &mut self.radius);
        archive.number("newton.gradient", &mut self.gradient);
        archive.number("newton.scale", &mut self.scale);
    }
}
