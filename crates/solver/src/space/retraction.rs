//! From a step to a point on the set.

use std::rc::Rc;

use faer::{Accum, Mat, MatRef, Scale, unzip, zip};
use symparam_core::columns::{DRIFT, two_sided_defect};
use symparam_core::linalg::{form, frobenius, gemm, product, solve_in_place, turn};

use symparam_losses::Metric;

use super::Symplectic;
use crate::metric::orthogonalize;

impl Symplectic {
    /// The point that `length` times a step leads to, under the metric that `metric` names there or
    /// else the present one.
    ///
    /// The way is the Cayley map. Under a badly scaled metric its second-order term can be longer
    /// than the step. Where this retraction error is above the share `error_limit` of the step,
    /// X + Δ is
    /// projected onto the set instead, at more cost.
    pub fn retract(
        &self,
        step: &[f64],
        length: f64,
        error_limit: Option<f64>,
        metric: impl FnOnce(MatRef<'_, f64>) -> Option<Metric>,
    ) -> Option<Self> {
        let (turned, growth) = self.cayley(step, length);
        let line = error_limit.and_then(|share| {
            Some(self.straight(step, length)).filter(|line| self.misses(&turned, line, share))
        });
        let (is_projected, drift) = (line.is_some(), self.drift + growth * f64::EPSILON);
        let (x, drift) = match line {
            Some(line) => (self.project(line)?, 0.0),
            None if drift <= DRIFT => (turned, drift),
            None => (self.project(turned)?, 0.0),
        };
        if !x.is_all_finite() {
            return None;
        }
        let metric = metric(x.as_ref());
        Some(Self { drift, is_projected, ..self.moved_to(x, metric)? })
    }

    /// Another member of the set in the same units, under this metric or else the present one.
    pub fn moved_to(&self, x: Mat<f64>, metric: Option<Metric>) -> Option<Self> {
        Self::under(Rc::new(x), self.units.clone(), metric.unwrap_or_else(|| self.metric.clone()))
    }

    /// X + Δ.
    pub(super) fn straight(&self, step: &[f64], length: f64) -> Mat<f64> {
        &*self.x + self.push(step) * Scale(length)
    }

    /// Whether a point is farther from X + Δ than this share of Δ, in the metric.
    pub(super) fn misses(&self, reached: &Mat<f64>, straight: &Mat<f64>, share: f64) -> bool {
        let error_limit = self.metric.square((reached - straight).as_ref());
        error_limit.is_nan()
            || error_limit > share * share * self.metric.square((straight - &*self.x).as_ref())
    }

    /// The Cayley map of `length` times a step in plain coordinates, and the factor by which it may
    /// have magnified rounding. A pole leaves entries that are not finite.
    ///
    /// With Δ = X·J·W + H and c = J·W + J·HᵀJH/2, it is X + H + (X + H/2)·(I − c/2)⁻¹·c. It adds to
    /// X, so that a short step rounds no more than its own size.
    fn cayley(&self, plain: &[f64], length: f64) -> (Mat<f64>, f64) {
        let (x, units) = (&*self.x, &self.units.columns);
        let mut c = turn(self.parts(plain).0.as_ref());
        c *= Scale(length);
        let (mut y, mut middle) = (x.clone(), None);
        if self.tall.is_some() {
            let mut outward = self.push(plain);
            outward *= Scale(length);
            gemm(outward.as_mut(), Accum::Add, x.as_ref(), c.as_ref(), -1.0);
            c += turn(form(outward.as_ref()).as_ref()) * Scale(0.5);
            zip!(&mut y, &mut outward).for_each(|unzip!(y, outward)| {
                (*y, *outward) = (*y + *outward, *y + 0.5 * *outward)
            });
            middle = Some(outward);
        }
        // The solve pivots by size, which means something in balanced units alone.
        let rescale = |c: &mut Mat<f64>, to: i32| {
            faer::zip!(c).for_each_with_index(|i, j, faer::unzip!(entry)| {
                *entry *= if to > 0 { units[j] / units[i] } else { units[i] / units[j] }
            })
        };
        let is_scaled = units.iter().any(|&unit| unit != 1.0);
        if is_scaled {
            rescale(&mut c, 1);
        }
        let mut denominator = c.clone();
        denominator *= Scale(-0.5);
        (0..c.nrows()).for_each(|i| denominator[(i, i)] += 1.0);
        solve_in_place(denominator.as_mut(), c.as_mut());
        let growth = (1.0 + c.norm_max()).powi(2);
        if is_scaled {
            rescale(&mut c, -1);
        }
        gemm(y.as_mut(), Accum::Add, middle.as_ref().unwrap_or(x).as_ref(), c.as_ref(), 1.0);
        (y, growth)
    }

    /// Brings Y onto the set by Newton steps that are shortest in the metric.
    ///
    /// Each is A⁻¹·J·Y·Ω·B⁻¹. In the basis V with VᵀB⁻¹V = I and (JYV)ᵀA⁻¹(JYV) = diag(λ), the skew
    /// Ω is YᵀJY − J over λᵢ + λⱼ.
    pub fn project(&self, mut y: Mat<f64>) -> Option<Mat<f64>> {
        let (metric, mut before, mut is_far) = (&self.metric, f64::INFINITY, false);
        let mut q = Mat::identity(y.ncols(), y.ncols());
        // Far from the set each step halves the distance.
        for _ in 0..f64::MANTISSA_DIGITS {
            let left = if is_far { f64::INFINITY } else { two_sided_defect(y.as_ref()) };
            if left <= DRIFT || (left >= 0.5 * before && left * left <= f64::EPSILON * DRIFT.sqrt())
            {
                return Some(y);
            }
            // The last basis is nearly right, which spares most rotations.
            let z = product(metric.times_root(turn(y.as_ref()), false).as_ref(), q.as_ref());
            let image = metric.solved_left(z.as_ref());
            let (values, further) = orthogonalize(z.as_ref(), image.as_ref())?;
            let [z, image, turned] =
                [&z, &image, &q].map(|a| product(a.as_ref(), further.as_ref()));
            q = turned;
            // The form is taken in that basis, where it keeps the digits of its small part.
            let mut skew = form(z.as_ref());
            skew -= form(metric.times_root(q.transpose().to_owned(), true).transpose());
            zip!(&mut skew)
                .for_each_with_index(|i, j, unzip!(entry)| *entry /= values[i] + values[j]);
            let step = product(image.as_ref(), skew.as_ref());
            let step = metric.over_root(product(step.as_ref(), q.transpose()), false);
            // A step leaves about its square, so after a long one there is no need to measure.
            is_far = frobenius(&step) > DRIFT.powf(0.4) * frobenius(&y);
            y += step;
            before = left;
        }
        None
    }
}
