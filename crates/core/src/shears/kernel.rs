//! The kernel: a product of shears and its pullback, in block form.
//!
//! The state of m vectors is stored coordinate by coordinate: 2d runs of m numbers. Each half is
//! then a contiguous column-major m×d matrix, a full shear is one wide GEMM, and small shears
//! vectorize along the batch. Started from the identity, the state is H in row-major order.

use faer::prelude::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef};

use super::linear::{self, SMALL, grow};
use super::nonlinear::{self, Hidden};
use super::{Shear, Shears, Side, Term};
use crate::linalg::{Float, axpy, gemm};
use crate::packed;

/// The buffers of one forward pass and its pullback. They grow on first use and are then reused.
#[derive(Debug)]
pub struct Workspace<T> {
    /// For each shear that goes through GEMM, its signed block S.
    blocks: Vec<Mat<T>>,
    /// The cotangent of one such block. It is folded into the gradient while it is in the cache.
    block_cotangent: Mat<T>,
    /// What the pullback needs of each shear: the half that it read, and its activations.
    pub(super) tape: Vec<T>,
    /// The state of one panel of a batch.
    pub(super) panel: Vec<T>,
    hidden: Hidden<T>,
}

impl<T> Default for Workspace<T> {
    fn default() -> Self {
        Self {
            blocks: Vec::new(),
            block_cotangent: Mat::new(),
            tape: Vec::new(),
            panel: Vec::new(),
            hidden: Hidden::default(),
        }
    }
}

/// A run of the shears over m vectors.
#[derive(Clone, Copy)]
pub(super) struct Pass<'a, T> {
    pub shears: &'a Shears,
    pub params: &'a [T],
    pub m: usize,
    /// How many leading shears are left out.
    pub skip: usize,
    /// Where this run's part of the tape starts.
    pub tape_start: usize,
}

impl Shear {
    fn sign<T: Float>(&self) -> T {
        if self.negated { -T::one() } else { T::one() }
    }

    /// The size of its dense block, or 0 where it needs none.
    fn block_size(&self, d: usize) -> usize {
        match self.term {
            Term::Symmetric { skip } if d - skip > SMALL => d - skip,
            _ => 0,
        }
    }

    /// The numbers taped for each vector.
    pub(super) fn tape_width(&self, d: usize) -> usize {
        match self.term {
            Term::Shift => 0,
            Term::Symmetric { .. } | Term::Diagonal | Term::Activation(_) => d,
            Term::Gradient { width, .. } => d + width,
        }
    }
}

impl Shears {
    /// The numbers taped for each vector when the first `skip` shears are left out.
    pub(super) fn tape_width(&self, skip: usize) -> usize {
        self.list[skip..].iter().map(|shear| shear.tape_width(self.d)).sum()
    }

    /// The side of the first shear, where the first two make [I, S1; S2, I + S2·S1] or its
    /// mirror image. Forming that directly spares the products with zero and identity blocks.
    fn opening(&self) -> Option<Side> {
        let [first, second, ..] = self.list[..] else { return None };
        let full = first.term == Term::FULL && second.term == Term::FULL;
        (full && self.d > SMALL && first.side != second.side).then_some(first.side)
    }
}

/// The changed and the read half of a state.
fn halves<T>(state: &mut [T], side: Side) -> (&mut [T], &mut [T]) {
    let (q, p) = state.split_at_mut(state.len() / 2);
    side.select(q, p)
}

/// A half of a matrix's state as two d×d blocks: the columns on `side`'s changed and read half.
fn quarters<T>(half: &mut [T], d: usize, side: Side) -> (MatMut<'_, T>, MatMut<'_, T>) {
    let (q, p) = MatMut::from_column_major_slice_mut(half, 2 * d, d).split_at_row_mut(d);
    side.select(q, p)
}

/// Makes a block size×size, unless it is so already.
fn resize<T: Float>(block: &mut Mat<T>, size: usize) {
    if block.nrows() != size {
        *block = Mat::zeros(size, size);
    }
}

impl<T: Float> Workspace<T> {
    /// The numbers that the tape has room for.
    pub fn tape_len(&self) -> usize {
        self.tape.len()
    }

    /// Writes the matrix of a linear product into `rows`, row by row.
    pub fn matrix(&mut self, shears: &Shears, params: &[T], rows: &mut [T]) {
        let d = shears.d;
        self.unpack(shears, params);
        let pass = Pass::of_matrix(shears, params);
        grow(&mut self.tape, pass.m * shears.tape_width(pass.skip));
        if let Some(side) = shears.opening() {
            let (s1, s2) = (self.blocks[0].as_ref(), self.blocks[1].as_ref());
            let (first, second) = halves(rows, side);
            let columns = first.chunks_exact_mut(2 * d).zip(second.chunks_exact_mut(2 * d));
            for (j, (first, second)) in columns.enumerate() {
                let ((unit, first), (second, corner)) = (halves(first, side), halves(second, side));
                first.copy_from_slice(packed::column(s1, j));
                second.copy_from_slice(packed::column(s2, j));
                for identity in [unit, corner] {
                    identity.fill(T::zero());
                    identity[j] = T::one();
                }
            }
            gemm(quarters(second, d, side).1, Accum::Add, s1, s2, T::one());
        } else {
            rows.fill(T::zero());
            rows.iter_mut().step_by(2 * d + 1).for_each(|entry| *entry = T::one());
        }
        self.forward(pass, rows);
    }

    /// The gradient in the parameters, from that in the last [`Self::matrix`], which is destroyed.
    pub fn matrix_pullback(
        &mut self,
        shears: &Shears,
        params: &[T],
        cotangent: &mut [T],
        gradient: &mut [T],
    ) {
        let (d, pass) = (shears.d, Pass::of_matrix(shears, params));
        gradient.fill(T::zero());
        self.backward(pass, cotangent, gradient);
        if let Some(side) = shears.opening() {
            let (first, second) = halves(cotangent, side);
            let (second, corner) = quarters(second, d, side);
            let (s1, s2) = (self.blocks[0].as_ref(), self.blocks[1].as_ref());
            let terms = [(quarters(first, d, side).1, corner.rb(), s2), (second, s1, corner.rb())];
            for ((mut sum, a, b), shear) in terms.into_iter().zip(&shears.list) {
                gemm(sum.rb_mut(), Accum::Add, a, b, T::one());
                packed::add_folded(&mut gradient[shear.range(d)], shear.sign(), sum.rb());
            }
        }
    }

    pub(super) fn unpack(&mut self, shears: &Shears, params: &[T]) {
        if shears.d > SMALL {
            self.blocks.resize_with(shears.list.len(), Mat::new);
            for (block, shear) in self.blocks.iter_mut().zip(&shears.list) {
                resize(block, shear.block_size(shears.d));
                packed::unpack(&params[shear.range(shears.d)], shear.sign(), block.as_mut());
            }
        }
    }

    /// Runs the shears over the state, and tapes them.
    pub(super) fn forward(&mut self, pass: Pass<'_, T>, state: &mut [T]) {
        let (d, m) = (pass.shears.d, pass.m);
        let mut at = pass.tape_start;
        for (index, shear) in pass.shears.list.iter().enumerate().skip(pass.skip) {
            let (params, sign) = (&pass.params[shear.range(d)], shear.sign::<T>());
            let (target, source) = halves(state, shear.side);
            let tape = &mut self.tape[at..][..m * shear.tape_width(d)];
            at += tape.len();
            if let Some(copy) = tape.get_mut(..m * d) {
                copy.copy_from_slice(source);
            }
            match shear.term {
                Term::Symmetric { skip } => {
                    let (target, source) = (&mut target[skip * m..], &source[skip * m..]);
                    self.add_symmetric(index, d - skip, params, sign, target, source);
                }
                Term::Diagonal => linear::add_diagonal(params, sign, target, source),
                Term::Shift => linear::add_shift(params, sign, target),
                Term::Activation(activation) => {
                    activation.apply(tape);
                    linear::add_diagonal(params, sign, target, tape);
                }
                Term::Gradient { activation, width } => {
                    let shear = nonlinear::GradientShear::new(activation, width, params, sign, m);
                    shear.forward(target, tape, &mut self.hidden);
                }
            }
        }
    }

    /// Pulls the cotangent of the state back through the shears, and adds to `gradient`.
    pub(super) fn backward(&mut self, pass: Pass<'_, T>, cotangent: &mut [T], gradient: &mut [T]) {
        let (d, m) = (pass.shears.d, pass.m);
        if d > SMALL {
            resize(&mut self.block_cotangent, d);
        }
        let mut at = pass.tape_start + m * pass.shears.tape_width(pass.skip);
        for (index, shear) in pass.shears.list.iter().enumerate().skip(pass.skip).rev() {
            let (params, sign) = (&pass.params[shear.range(d)], shear.sign::<T>());
            let gradient = &mut gradient[shear.range(d)];
            let (target, source) = halves(cotangent, shear.side);
            at -= m * shear.tape_width(d);
            let tape = &self.tape[at..][..m * shear.tape_width(d)];
            match shear.term {
                Term::Symmetric { skip } => {
                    let (size, target, tape) = (d - skip, &target[skip * m..], &tape[skip * m..]);
                    if size > SMALL {
                        let view = |half| MatRef::from_column_major_slice(half, m, size);
                        let mut outer = self.block_cotangent.get_mut(..size, ..size);
                        gemm(
                            outer.rb_mut(),
                            Accum::Replace,
                            view(tape).transpose(),
                            view(target),
                            T::one(),
                        );
                        packed::add_folded(gradient, sign, outer.rb());
                    } else {
                        linear::add_small_outer(size, gradient, sign, target, tape);
                    }
                    self.add_symmetric(index, size, params, sign, &mut source[skip * m..], target);
                }
                Term::Diagonal => {
                    linear::add_row_products(gradient, sign, target, tape);
                    linear::add_diagonal(params, sign, source, target);
                }
                Term::Shift => linear::add_row_sums(gradient, sign, target),
                Term::Activation(activation) => {
                    linear::add_row_products(gradient, sign, target, tape);
                    let inner = self.hidden.copy_of(target);
                    activation.pull_back(tape, inner);
                    for (i, &a) in params.iter().enumerate() {
                        axpy(&mut source[i * m..][..m], sign * a, &inner[i * m..][..m]);
                    }
                }
                Term::Gradient { activation, width } => {
                    let shear = nonlinear::GradientShear::new(activation, width, params, sign, m);
                    shear.backward(target, source, tape, gradient, &mut self.hidden);
                }
            }
        }
    }

    /// target += source·S for shear `index`.
    fn add_symmetric(
        &self,
        index: usize,
        size: usize,
        params: &[T],
        sign: T,
        target: &mut [T],
        source: &[T],
    ) {
        if size <= SMALL {
            return linear::add_small(size, params, sign, target, source);
        }
        let m = target.len() / size;
        let target = MatMut::from_column_major_slice_mut(target, m, size);
        let source = MatRef::from_column_major_slice(source, m, size);
        gemm(target, Accum::Add, source, self.blocks[index].as_ref(), T::one());
    }
}

impl<'a, T> Pass<'a, T> {
    fn of_matrix(shears: &'a Shears, params: &'a [T]) -> Self {
        let skip = if shears.opening().is_some() { 2 } else { 0 };
        Self { shears, params, m: 2 * shears.d, skip, tape_start: 0 }
    }
}
