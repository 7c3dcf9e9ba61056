//! The nonlinear shears of SympNets (Jin, Zhang, Zhu, Tang, Karniadakis, 2020).

use faer::{Accum, MatMut, MatRef};
use serde::{Deserialize, Serialize};

use super::linear::{add_diagonal, add_row_products, add_row_sums, add_shift, grow};
use crate::linalg::{Float, gemm, vectorized};

/// The function σ of a nonlinear shear.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Activation {
    /// 1 / (1 + e⁻ˣ).
    #[default]
    Sigmoid,
    /// The hyperbolic tangent.
    Tanh,
}

impl Activation {
    /// The name under which weights are stored.
    #[doc(hidden)]
    pub fn name(self) -> &'static str {
        match self {
            Self::Sigmoid => "sigmoid",
            Self::Tanh => "tanh",
        }
    }

    /// x ← σ(x).
    pub(super) fn apply<T: Float>(self, values: &mut [T]) {
        vectorized(
            #[inline(always)]
            || match self {
                Self::Sigmoid => {
                    for x in values {
                        *x = T::one() / (T::one() + (-*x).exponential());
                    }
                }
                Self::Tanh => {
                    for x in values {
                        *x = x.hyperbolic_tangent();
                    }
                }
            },
        );
    }

    /// cotangent ← cotangent ⊙ σ′(x), given σ(x).
    pub(super) fn pull_back<T: Float>(self, outputs: &[T], cotangent: &mut [T]) {
        let pairs = cotangent.iter_mut().zip(outputs);
        vectorized(
            #[inline(always)]
            || match self {
                Self::Sigmoid => pairs.for_each(|(g, &s)| *g *= s * (T::one() - s)),
                Self::Tanh => pairs.for_each(|(g, &s)| *g *= T::one() - s * s),
            },
        );
    }
}

/// Scratch for the hidden units of a nonlinear shear.
#[derive(Debug)]
pub(super) struct Hidden<T>(Vec<T>);

impl<T> Default for Hidden<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Float> Hidden<T> {
    fn take(&mut self, len: usize) -> &mut [T] {
        grow(&mut self.0, len);
        &mut self.0[..len]
    }

    pub fn copy_of(&mut self, values: &[T]) -> &mut [T] {
        let copy = self.take(values.len());
        copy.copy_from_slice(values);
        copy
    }
}

/// target += sign·Kᵀ(a ⊙ σ(K·source + b)) on m vectors. Its tape is the source, then σ.
pub(super) struct GradientShear<'a, T> {
    activation: Activation,
    k: MatRef<'a, T>,
    a: &'a [T],
    b: &'a [T],
    sign: T,
    m: usize,
}

impl<'a, T: Float> GradientShear<'a, T> {
    pub fn new(activation: Activation, width: usize, params: &'a [T], sign: T, m: usize) -> Self {
        let (k, rest) = params.split_at(params.len() - 2 * width);
        let (a, b) = rest.split_at(width);
        let k = MatRef::from_column_major_slice(k, width, k.len() / width);
        Self { activation, k, a, b, sign, m }
    }

    fn view<'b>(&self, runs: &'b [T]) -> MatRef<'b, T> {
        MatRef::from_column_major_slice(runs, self.m, runs.len() / self.m)
    }

    /// out (+)= runs·by.
    fn multiply(&self, out: &mut [T], accumulate: Accum, runs: &[T], by: MatRef<'_, T>) {
        let out = MatMut::from_column_major_slice_mut(out, self.m, by.ncols());
        gemm(out, accumulate, self.view(runs), by, T::one());
    }

    /// sign·a ⊙ units.
    fn weigh(&self, out: &mut [T], units: &[T]) {
        out.fill(T::zero());
        add_diagonal(self.a, self.sign, out, units);
    }

    pub fn forward(&self, target: &mut [T], tape: &mut [T], hidden: &mut Hidden<T>) {
        let (source, units) = tape.split_at_mut(target.len());
        self.multiply(units, Accum::Replace, source, self.k.transpose());
        add_shift(self.b, T::one(), units);
        self.activation.apply(units);
        let weighted = hidden.take(units.len());
        self.weigh(weighted, units);
        self.multiply(target, Accum::Add, weighted, self.k);
    }

    /// `target` and `source` are the cotangents of the two halves.
    pub fn backward(
        &self,
        target: &[T],
        source: &mut [T],
        tape: &[T],
        gradient: &mut [T],
        hidden: &mut Hidden<T>,
    ) {
        let (input, units) = tape.split_at(target.len());
        let (width, d) = self.k.shape();
        let (k_gradient, rest) = gradient.split_at_mut(width * d);
        let (a_gradient, b_gradient) = rest.split_at_mut(width);
        let mut add_to_k = |units: &[T], half: &[T]| {
            let sum = MatMut::from_column_major_slice_mut(k_gradient, width, d);
            gemm(sum, Accum::Add, self.view(units).transpose(), self.view(half), T::one());
        };
        let (outer, inner) = hidden.take(2 * units.len()).split_at_mut(units.len());

        self.weigh(inner, units);
        add_to_k(inner, target);
        self.multiply(outer, Accum::Replace, target, self.k.transpose());
        add_row_products(a_gradient, self.sign, outer, units);

        self.weigh(inner, outer);
        self.activation.pull_back(units, inner);
        add_row_sums(b_gradient, T::one(), inner);
        add_to_k(inner, input);
        self.multiply(source, Accum::Add, inner, self.k);
    }
}
