//! From a step to a point on the set.

use faer::{Accum, Mat, Scale};
use symparam::columns::{DRIFT, two_sided_defect};
use symparam::linalg::{form, gemm, product, solve_in_place, turn};

use super::Point;
use super::eigen::orthogonalize;

impl Point {
    /// The Cayley map of `length` times a step in plain coordinates, and the factor by which it may
    /// have magnified rounding, given the units of the columns. A pole leaves entries that are not finite.
    ///
    /// With Δ = X·J·W + H and c = J·W + J·HᵀJH/2, it is X + H + (X + H/2)·(I − c/2)⁻¹·c. It adds to
    /// X, so that a short step rounds no more than its own size.
    pub fn cayley(&self, plain: &[f64], length: f64, units: &[f64]) -> (Mat<f64>, f64) {
        let (w, k) = (self.parts(plain).0, self.x.ncols() / 2);
        let mut c = Mat::from_fn(2 * k, 2 * k, |i, j| {
            if i < k { length * w[(k + i, j)] } else { -length * w[(i - k, j)] }
        });
        let (mut y, mut middle) = (self.x.clone(), None);
        if self.tall.is_some() {
            let mut outward = self.push(plain) * Scale(length);
            gemm(outward.as_mut(), Accum::Add, self.x.as_ref(), c.as_ref(), -1.0);
            c += turn(form(outward.as_ref()).as_ref()) * Scale(0.5);
            y += &outward;
            middle = Some(&self.x + outward * Scale(0.5));
        }
        // The solve pivots by size, which means something in balanced units alone.
        let rescale = |c: &mut Mat<f64>, to: i32| {
            faer::zip!(c).for_each_with_index(|i, j, faer::unzip!(entry)| {
                *entry *= (units[j] / units[i]).powi(to)
            })
        };
        let is_scaled = units.iter().any(|&unit| unit != 1.0);
        if is_scaled {
            rescale(&mut c, 1);
        }
        let mut denominator =
            Mat::from_fn(c.nrows(), c.ncols(), |i, j| f64::from(i == j) - 0.5 * c[(i, j)]);
        solve_in_place(denominator.as_mut(), c.as_mut());
        let growth = (1.0 + c.norm_max()).powi(2);
        if is_scaled {
            rescale(&mut c, -1);
        }
        gemm(y.as_mut(), Accum::Add, middle.as_ref().unwrap_or(&self.x).as_ref(), c.as_ref(), 1.0);
        (y, growth)
    }

    /// Brings Y onto the set by Newton steps that are shortest in the metric.
    ///
    /// Each is A⁻¹·J·Y·Ω·B⁻¹. In the basis V with VᵀB⁻¹V = I and (JYV)ᵀA⁻¹(JYV) = diag(λ), the skew
    /// Ω is YᵀJY − J over λᵢ + λⱼ.
    pub fn project(&self, mut y: Mat<f64>) -> Option<Mat<f64>> {
        let (metric, mut before) = (&self.metric, f64::INFINITY);
        // Far from the set each step halves the distance.
        for _ in 0..f64::MANTISSA_DIGITS {
            let left = two_sided_defect(y.as_ref());
            if left <= DRIFT || (left >= 0.5 * before && left * left <= f64::EPSILON * DRIFT.sqrt())
            {
                return Some(y);
            }
            let z = metric.times_root(turn(y.as_ref()), false);
            let image = metric.solve_left(z.clone());
            let (values, q) = orthogonalize(z.as_ref(), image.as_ref())?;
            let v = metric.times_root(q.transpose().to_owned(), true);
            // The form is taken in that basis, where it keeps the digits of its small part.
            let mut skew = form(product(z.as_ref(), q.as_ref()).as_ref()) - form(v.transpose());
            faer::zip!(&mut skew)
                .for_each_with_index(|i, j, faer::unzip!(entry)| *entry /= values[i] + values[j]);
            let step = product(product(image.as_ref(), q.as_ref()).as_ref(), skew.as_ref());
            y += metric.over_root(product(step.as_ref(), q.transpose()), false);
            before = left;
        }
        None
    }
}
