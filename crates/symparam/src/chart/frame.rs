//! The preconditioner of the anchored chart, as a change of coordinates.
//!
//! A step W moves the matrix by X·J·W. With R·X·J = U·Σ·Vᵀ, where R is an objective's weight or
//! I, the squared length ‖R·X·J·W‖² is Σᵢⱼ (σᵢ² + σⱼ²)/2 · (VᵀWV)ᵢⱼ². In the coordinates
//! √(σᵢ² + σⱼ²)·(VᵀWV)ᵢⱼ its Hessian is the identity, however badly X is scaled.

use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};

use faer::prelude::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatRef, unzip, zip};

use super::AnchoredChart;
use super::anchored::to_symmetric;
use crate::linalg::{gemm, gemm_lower, norm, product, symmetric_eigen};
use crate::packed;

/// Past this ratio of σ², the Gram matrix has lost its small eigenvalues, and an SVD is needed.
const GRAM_CONDITION: f64 = 1e12;
/// Power iterations in the estimate of [`Frame::staleness`].
const PROBES: usize = 2;

/// V and Σ² at some earlier anchor. The empty frame is that of an orthogonal anchor.
#[derive(Debug, Clone, Default)]
pub struct Frame {
    /// V, column by column.
    pub vectors: Vec<f64>,
    /// The σᵢ².
    pub values: Vec<f64>,
}

impl Frame {
    /// The frame at the anchor x, or nothing where its decomposition fails.
    pub fn at(
        chart: &mut AnchoredChart,
        x: MatRef<'_, f64>,
        weight: Option<MatRef<'_, f64>>,
    ) -> Option<Self> {
        let d = x.nrows() / 2;
        let (mut moved, mut gram) = chart.scratch();
        let ((left, right), (first, mut second)) =
            (x.split_at_col(d), moved.rb_mut().split_at_col_mut(d));
        if let Some(weight) = weight {
            gemm(first, Accum::Replace, weight, right, -1.0);
            gemm(second, Accum::Replace, weight, left, 1.0);
        } else {
            zip!(first, right).for_each(|unzip!(out, x)| *out = -*x);
            second.copy_from(left);
        }
        gemm_lower(gram.rb_mut(), moved.rb().transpose(), moved.rb());
        let (mut values, mut vectors) = symmetric_eigen(gram.rb())?;
        if values[0] * GRAM_CONDITION < values[2 * d - 1] {
            let svd = moved.rb().svd().ok()?;
            let floor = f64::EPSILON * svd.S()[0];
            values = svd.S().column_vector().iter().map(|value| value.max(floor).powi(2)).collect();
            vectors = svd.V().to_owned();
        }
        let vectors = (0..2 * d).map(|j| vectors.col_as_slice(j)).collect::<Vec<_>>().concat();
        values.iter().all(|&value| value > 0.0).then_some(Self { vectors, values })
    }

    /// ‖R·X‖ at the frame's anchor.
    pub fn extent(&self, d: usize) -> f64 {
        if self.values.is_empty() { (2 * d) as f64 } else { self.values.iter().sum() }.sqrt()
    }

    fn basis(&self) -> Option<MatRef<'_, f64>> {
        let n = self.values.len();
        (n > 0).then(|| MatRef::from_column_major_slice(&self.vectors, n, n))
    }

    /// 1/√(σᵢ² + σⱼ²) for j ≤ i.
    fn scales(&self, i: usize) -> impl Iterator<Item = f64> {
        self.values[..=i].iter().map(move |value| (value + self.values[i]).sqrt().recip())
    }

    /// A gradient of the chart, in the frame's coordinates.
    pub fn gradient(&self, chart: &mut AnchoredChart, plain: &[f64], out: &mut [f64]) {
        let Some(v) = self.basis() else { return halve_squares(plain, out) };
        rotate(chart, v, plain, out);
        self.rescale(out);
    }

    /// A direction in the frame's coordinates, in the chart's. The argument is destroyed.
    pub fn direction(&self, chart: &mut AnchoredChart, framed: &mut [f64], out: &mut [f64]) {
        let Some(v) = self.basis() else { return halve_squares(framed, out) };
        self.rescale(framed);
        rotate(chart, v.transpose(), framed, out);
    }

    fn rescale(&self, coordinates: &mut [f64]) {
        for i in 0..self.values.len() {
            for (entry, scale) in coordinates[packed::len(i)..].iter_mut().zip(self.scales(i)) {
                *entry *= scale;
            }
        }
    }

    /// Roughly the largest relative error of the frame's squared lengths at the anchor x, in O(d²).
    pub fn staleness(&self, x: MatRef<'_, f64>, weight: Option<MatRef<'_, f64>>) -> f64 {
        let (n, d) = (x.nrows(), x.nrows() / 2);
        let times_j = |z: Mat<f64>, sign: f64| {
            Mat::from_fn(n, 1, |i, _| sign * if i < d { z[(i + d, 0)] } else { -z[(i - d, 0)] })
        };
        let whiten =
            |z: MatRef<'_, f64>| Mat::from_fn(n, 1, |i, _| z[(i, 0)] / self.values[i].sqrt());
        // A fixed probe without structure keeps the estimate a function of the state alone.
        let mut probe = Mat::from_fn(n, 1, |i, _| ((i + 1) as f64 * SQRT_2 * 1e3).fract() - 0.5);
        let mut growth = 0.0;
        for _ in 0..PROBES {
            let start =
                self.basis().map_or(probe.clone(), |v| product(v, whiten(probe.as_ref()).as_ref()));
            let mut moved = product(x, times_j(start, 1.0).as_ref());
            if let Some(weight) = weight {
                moved = product(weight.transpose(), product(weight, moved.as_ref()).as_ref());
            }
            let mut back = times_j(product(x.transpose(), moved.as_ref()), -1.0);
            if let Some(v) = self.basis() {
                back = whiten(product(v.transpose(), back.as_ref()).as_ref());
            }
            back -= &probe;
            growth = norm(back.col_as_slice(0)) / norm(probe.col_as_slice(0));
            if growth == 0.0 || !growth.is_finite() {
                return if growth == 0.0 { 0.0 } else { f64::INFINITY };
            }
            probe = back * faer::Scale(growth.recip());
        }
        growth
    }
}

/// The empty frame's change of coordinates, in which every σ is 1.
fn halve_squares(from: &[f64], to: &mut [f64]) {
    to.iter_mut().zip(from).for_each(|(to, from)| *to = FRAC_1_SQRT_2 * from);
}

/// The coordinates of QᵀWQ, from those of W.
fn rotate(chart: &mut AnchoredChart, q: MatRef<'_, f64>, from: &[f64], to: &mut [f64]) {
    let (mut w, mut half) = chart.scratch();
    to_symmetric(from, 1.0, w.rb_mut());
    gemm(half.rb_mut(), Accum::Replace, w.rb(), q, 1.0);
    // The lower triangle of the transposed view is the upper one, whose columns are packed rows.
    gemm_lower(w.rb_mut().transpose_mut(), q.transpose(), half.rb());
    for i in 0..q.nrows() {
        let (row, column) = (&mut to[packed::len(i)..][..=i], packed::column(w.rb(), i));
        row.iter_mut().zip(column).for_each(|(to, entry)| *to = SQRT_2 * entry);
        row[i] = column[i];
    }
}
