//! The anchored chart: H = X·F(J·W) around a symplectic anchor X, with W symmetric.
//!
//! F maps the Lie algebra into the group, with F(K) = I + K + O(K²). The chart has exactly
//! 2d² + d coordinates and is perfectly conditioned at W = 0. The coordinates are W's lower
//! triangle, scaled so that their Euclidean norm is ‖W‖.

use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};

use faer::prelude::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef, unzip, zip};

use crate::linalg::{gemm, product, solve_in_place};
use crate::packed;

/// A defect up to this is the rounding of a few steps, which a repair would not lower.
const DRIFT_LIMIT: f64 = 2e-14;
/// A repair squares the defect, so these bring any small one down to rounding.
const REPAIRS: usize = 3;

/// Far from the group each Newton step halves the distance, so these cover any scale.
const PROJECTION_STEPS: usize = 40;
/// After a Newton step this short, a repair does the rest.
const PROJECTED: f64 = 1e-5;

/// The map F.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Retraction {
    /// L(S)·diag(P, P⁻ᵀ)·U(T) for K = [P − I, T; S, ⋆]: the paper's Property 3. The cheaper one.
    Ldu,
    /// (I − K/2)⁻¹(I + K/2). It treats all directions alike, which long steps need.
    Cayley,
    /// X·(I + K), brought back to the group by Newton steps of least Frobenius norm. It costs
    /// several SVDs. Around a badly scaled X the other two bend away within a tiny step, and this
    /// one does not.
    Projection,
}

/// The chart's operations at any anchor, on scratch that is allocated once.
#[derive(Debug)]
pub struct AnchoredChart {
    d: usize,
    first: Mat<f64>,
    second: Mat<f64>,
}

/// The symmetric matrix of these coordinates, times `scale`.
pub(super) fn to_symmetric(coordinates: &[f64], scale: f64, mut out: MatMut<'_, f64>) {
    packed::unpack(coordinates, scale * FRAC_1_SQRT_2, out.rb_mut());
    (0..out.nrows()).for_each(|i| out[(i, i)] = scale * coordinates[packed::index(i, i)]);
}

impl AnchoredChart {
    /// The chart of 2d×2d matrices.
    pub fn new(d: usize) -> Self {
        Self { d, first: Mat::zeros(2 * d, 2 * d), second: Mat::zeros(2 * d, 2 * d) }
    }

    /// The number of coordinates.
    pub fn dimension(&self) -> usize {
        packed::len(2 * self.d)
    }

    /// Two 2d×2d matrices that are free between calls.
    pub(super) fn scratch(&mut self) -> (MatMut<'_, f64>, MatMut<'_, f64>) {
        (self.first.as_mut(), self.second.as_mut())
    }

    /// The gradient at W = 0, sym(JᵀXᵀG), from the gradient G in H.
    pub fn pullback(&mut self, x: MatRef<'_, f64>, g: MatRef<'_, f64>, gradient: &mut [f64]) {
        // The transpose GᵀXJ has the same symmetric part, and J only swaps its columns.
        let (left, right) = x.split_at_col(self.d);
        let (first, second) = self.first.split_at_col_mut(self.d);
        gemm(first, Accum::Replace, g.transpose(), right, -1.0);
        gemm(second, Accum::Replace, g.transpose(), left, 1.0);
        (0..2 * self.d).for_each(|i| self.first[(i, i)] *= SQRT_2);
        gradient.fill(0.0);
        packed::add_folded(gradient, FRAC_1_SQRT_2, self.first.as_ref());
    }

    /// out = X·F(J·W) for W = length·direction. A pole of F leaves entries that are not finite.
    pub fn retract(
        &mut self,
        x: MatRef<'_, f64>,
        direction: &[f64],
        length: f64,
        map: Retraction,
        out: MatMut<'_, f64>,
    ) {
        to_symmetric(direction, length, self.first.as_mut());
        match map {
            Retraction::Ldu => self.ldu(x, out),
            Retraction::Cayley => self.cayley(x, out),
            Retraction::Projection => self.project(x, out),
        }
    }

    /// Both maps add an increment to X, so that a short step rounds no more than its own size.
    fn ldu(&mut self, x: MatRef<'_, f64>, mut out: MatMut<'_, f64>) {
        let d = self.d;
        let (minus_s, _, e, t) = self.first.split_at(d, d);
        let (mut sheared, rest) = self.second.split_at_col_mut(d);
        let (mut p, mut change) = rest.split_at_row_mut(d);
        let x_right = x.subcols(d, d);
        out.copy_from(x);
        let (mut left, mut right) = out.split_at_col_mut(d);

        gemm(left.rb_mut(), Accum::Add, x_right, minus_s, -1.0);
        sheared.copy_from(left.rb());
        gemm(left.rb_mut(), Accum::Add, sheared.rb(), e, 1.0);
        // P⁻¹ − I = −P⁻¹E.
        p.copy_from(e);
        (0..d).for_each(|i| p[(i, i)] += 1.0);
        change.copy_from(e);
        solve_in_place(p, change.rb_mut());
        gemm(right.rb_mut(), Accum::Add, x_right, change.rb().transpose(), -1.0);
        gemm(right, Accum::Add, left.rb(), t, 1.0);
    }

    /// X·F(K) = X + X·K·(I − K/2)⁻¹, and K·(I − K/2)⁻¹ = (I − K/2)⁻¹·K.
    fn cayley(&mut self, x: MatRef<'_, f64>, mut out: MatMut<'_, f64>) {
        let d = self.d;
        let (top, bottom) = self.first.split_at_row(d);
        let (mut k_top, k_bottom) = self.second.split_at_row_mut(d);
        k_top.copy_from(bottom);
        zip!(k_bottom, top).for_each(|unzip!(k, w)| *k = -*w);
        zip!(&mut self.first, &self.second).for_each(|unzip!(m, k)| *m = -0.5 * *k);
        (0..2 * d).for_each(|i| self.first[(i, i)] += 1.0);
        solve_in_place(self.first.as_mut(), self.second.as_mut());
        out.copy_from(x);
        gemm(out, Accum::Add, x, self.second.as_ref(), 1.0);
    }

    /// A step J·Y·Ω, with Ω skew, is normal to the group. With Y = U·Σ·Vᵀ it cancels
    /// E = YᵀJY − J to first order for (VᵀΩV)ᵢⱼ = (VᵀEV)ᵢⱼ / (σᵢ² + σⱼ²).
    fn project(&mut self, x: MatRef<'_, f64>, mut y: MatMut<'_, f64>) {
        let (n, j) = (2 * self.d, crate::j(self.d));
        y.copy_from(x);
        gemm(y.rb_mut(), Accum::Add, product(x, j.as_ref()).as_ref(), self.first.as_ref(), 1.0);
        for _ in 0..PROJECTION_STEPS {
            let Some(svd) = y.is_all_finite().then(|| y.svd().ok()).flatten() else { break };
            let (v, sigma) = (svd.V(), svd.S());
            let turned = product(j.as_ref(), svd.U());
            let left = product(svd.U().transpose(), turned.as_ref());
            let right = product(v.transpose(), product(j.as_ref(), v).as_ref());
            let step = Mat::from_fn(n, n, |a, b| {
                let error = sigma[a] * sigma[b] * left[(a, b)] - right[(a, b)];
                if a == b { 0.0 } else { sigma[a] * error / (sigma[a].powi(2) + sigma[b].powi(2)) }
            });
            gemm(
                y.rb_mut(),
                Accum::Add,
                product(turned.as_ref(), step.as_ref()).as_ref(),
                v.transpose(),
                1.0,
            );
            if step.norm_l2() <= PROJECTED {
                return;
            }
        }
        y.fill(f64::NAN);
    }

    /// Removes the drift that rounding leaves in an anchor, by Newton steps
    /// X ← X·(I + J·E/2) with E = XᵀJX − J. Says whether X ends up symplectic.
    pub fn repair(&mut self, mut x: MatMut<'_, f64>) -> bool {
        let (d, n) = (self.d, 2 * self.d);
        for round in 0..=REPAIRS {
            let (q, p) = x.rb().split_at_row(d);
            gemm(self.first.as_mut(), Accum::Replace, q.transpose(), p, 1.0);
            let norms: Vec<f64> =
                (0..n).map(|j| crate::linalg::norm(packed::column(x.rb(), j))).collect();
            let mut drifted = false;
            for j in 0..n {
                self.second[(j, j)] = 0.0;
                for i in 0..j {
                    let error = self.first[(i, j)] - self.first[(j, i)] - f64::from(j == i + d);
                    drifted |= error.is_nan()
                        || error.abs() > DRIFT_LIMIT * (norms[i] * norms[j]).max(1.0);
                    (self.second[(i, j)], self.second[(j, i)]) = (error, -error);
                }
            }
            if !drifted || round == REPAIRS {
                return !drifted;
            }
            self.first.copy_from(x.rb());
            let ((left, right), (top, bottom)) =
                (self.first.split_at_col(d), self.second.split_at_row(d));
            gemm(x.rb_mut(), Accum::Add, left, bottom, 0.5);
            gemm(x.rb_mut(), Accum::Add, right, top, -0.5);
        }
        false
    }
}
