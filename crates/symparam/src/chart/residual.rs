//! A preconditioner for targets far from the group, where the residual bends the Hessian.
//!
//! For ‖H − A‖² the Hessian along K = J·W is 2·tr(KᵀNK) + tr(B·K²), with N = XᵀX and B = GᵀX.
//! A [`Frame`] has the first term. The second lowers the curvature of rotations, nearly to zero
//! for some. With W = N^¼·W′·N^¼, the part of W′ that commutes with J (rotations) and the part that
//! anticommutes (squeezes) nearly decouple, and each has about the Hessian 2·tr(W′·M·W′) with
//! M = C² ∓ B′/2. Here C and B′ are the symmetric parts of N^½ and N^¼·B·N^−¼ that commute with J.
//! On Gaussian targets this lowers the condition about fivefold.

use faer::{Mat, MatRef, c64};

use super::{AnchoredChart, Frame};
use crate::linalg::{axpy, complexify, product, realify, scale_columns, symmetric_eigen};
use crate::packed;

/// The parts decouple only for moderate squeezing: up to this σ².
const MOST_SQUEEZED: f64 = 30.0;
/// Curvatures below this are not trusted. Negative ones count by their size, to leave saddles.
const LEAST_CURVATURE: f64 = 0.05;
/// Tell the commuting part from the anticommuting one.
const SIGNS: [f64; 2] = [1.0, -1.0];

/// A frame for each of the two parts. Their vectors are not orthogonal.
#[derive(Debug, Clone, Default)]
pub struct ResidualFrame(pub [Frame; 2]);

/// Keeps (W + sign·J·W·Jᵀ)/2 of the matrix with these coordinates.
fn keep_part(coordinates: &mut [f64], d: usize, sign: f64) {
    for i in 0..d {
        for j in 0..=i {
            let pairs = [((i, j), (d + i, d + j), sign), ((d + i, j), (d + j, i), -sign)];
            for ((a, b), (c, e), sign) in pairs {
                let (first, second) = (packed::index(a, b), packed::index(c, e));
                let mean = 0.5 * (coordinates[first] + sign * coordinates[second]);
                (coordinates[first], coordinates[second]) = (mean, sign * mean);
            }
        }
    }
}

/// The symmetric part of a that commutes with J, as a Hermitian matrix.
fn hermitian(a: MatRef<'_, f64>) -> Mat<c64> {
    let z = complexify(a);
    Mat::from_fn(z.nrows(), z.ncols(), |i, j| 0.25 * (z[(i, j)] + z[(j, i)].conj()))
}

impl ResidualFrame {
    /// The frames at the anchor x with the gradient g, or nothing where x is too squeezed.
    pub fn at(chart: &mut AnchoredChart, x: MatRef<'_, f64>, g: MatRef<'_, f64>) -> Option<Self> {
        let plain = Frame::at(chart, x, None)?;
        plain.values.iter().all(|&value| value <= MOST_SQUEEZED).then_some(())?;
        // The frame's values are those of JᵀNJ, which is N⁻¹.
        let v = plain.basis()?;
        let power = |by: f64| {
            product(scale_columns(v, |j| plain.values[j].powf(-by)).as_ref(), v.transpose())
        };
        let (quarter, inverse) = (power(0.25), power(-0.25));
        let c = hermitian(product(quarter.as_ref(), quarter.as_ref()).as_ref());
        let squared = product(c.as_ref(), c.as_ref());
        let b = hermitian(
            product(
                product(g, quarter.as_ref()).transpose(),
                product(x, inverse.as_ref()).as_ref(),
            )
            .as_ref(),
        );
        let [first, second] = SIGNS.map(|sign| {
            let (values, vectors) =
                symmetric_eigen((&squared - &b * faer::Scale(c64::from(0.5 * sign))).as_ref())?;
            let values: Vec<f64> =
                values.iter().map(|value| value.abs().max(LEAST_CURVATURE)).collect();
            Some(Frame::new(
                &product(quarter.as_ref(), realify(vectors.as_ref()).as_ref()),
                values.repeat(2),
            ))
        });
        Some(Self([first?, second?]))
    }

    /// A gradient of the chart, in these coordinates.
    pub fn gradient(&self, chart: &mut AnchoredChart, plain: &[f64], out: &mut [f64]) {
        self.sum(out, |frame, sign, part| {
            frame.gradient(chart, plain, part);
            keep_part(part, frame.values.len() / 2, sign);
        });
    }

    /// A direction in these coordinates, in the chart's.
    pub fn direction(&self, chart: &mut AnchoredChart, framed: &[f64], out: &mut [f64]) {
        self.sum(out, |frame, sign, part| {
            let mut own = framed.to_vec();
            keep_part(&mut own, frame.values.len() / 2, sign);
            frame.direction(chart, &mut own, part);
        });
    }

    fn sum(&self, out: &mut [f64], mut term: impl FnMut(&Frame, f64, &mut [f64])) {
        let mut second = vec![0.0; out.len()];
        term(&self.0[0], SIGNS[0], out);
        term(&self.0[1], SIGNS[1], &mut second);
        axpy(out, 1.0, &second);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Random;
    use crate::linalg::dot;

    #[test]
    fn gradients_and_directions_change_by_adjoint_maps() {
        let (mut random, mut chart) = (Random::new(0), AnchoredChart::new(3));
        let (x, g) = (random.symplectic(3, 1.0), random.gaussian(6, 6));
        let frame = ResidualFrame::at(&mut chart, x.as_ref(), g.as_ref()).unwrap();
        let [plain, framed, mut gradient, mut direction]: [Vec<f64>; 4] =
            std::array::from_fn(|_| (0..21).map(|_| random.normal()).collect());
        frame.gradient(&mut chart, &plain, &mut gradient);
        frame.direction(&mut chart, &framed, &mut direction);
        assert!((dot(&gradient, &framed) - dot(&plain, &direction)).abs() < 1e-12);
    }
}
