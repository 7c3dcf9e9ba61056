//! The kernel on a batch of vectors stored one after another, as tensors hold them.

use super::kernel::Pass;
use super::linear::grow;
use super::{Shears, Workspace};
use crate::Order;
use crate::linalg::{Float, vectorized};
use crate::packed::{TILE, mirrored};

/// Vectors that go through all shears together. A panel stays in cache, fills whole GEMM tiles,
/// and is no power of two long, which would make its runs collide in the cache.
const PANEL: usize = 240;

impl<T: Float> Workspace<T> {
    /// Applies the product to each vector of `input`. The pullback needs `record`.
    pub fn apply(
        &mut self,
        shears: &Shears,
        params: &[T],
        order: Order,
        input: &[T],
        output: &mut [T],
        record: bool,
    ) {
        let (n, width) = (2 * shears.d, shears.tape_width(0));
        let count = input.len() / n;
        self.unpack(shears, params);
        grow(&mut self.tape, width * if record { count } else { count.min(PANEL) });
        self.for_panels(n, order, input, output, |workspace, first, state| {
            let tape_start = if record { first * width } else { 0 };
            let pass = Pass { shears, params, m: state.len() / n, skip: 0, tape_start };
            workspace.forward(pass, state);
        });
    }

    /// Writes the gradient in the input of the last [`Self::apply`], and adds that in the parameters.
    pub fn apply_pullback(
        &mut self,
        shears: &Shears,
        params: &[T],
        order: Order,
        cotangent: &[T],
        input_gradient: &mut [T],
        gradient: &mut [T],
    ) {
        let (n, width) = (2 * shears.d, shears.tape_width(0));

        self.for_panels(n, order, cotangent, input_gradient, |workspace, first, state| {
            let pass =
                Pass { shears, params, m: state.len() / n, skip: 0, tape_start: first * width };
            workspace.backward(pass, state, gradient);
        });
    }

    /// Calls `work` with the index of each panel's first vector and its state.
    fn for_panels(
        &mut self,
        n: usize,
        order: Order,
        input: &[T],
        output: &mut [T],
        mut work: impl FnMut(&mut Self, usize, &mut [T]),
    ) {
        let mut panel = std::mem::take(&mut self.panel);
        grow(&mut panel, input.len().min(PANEL * n));
        let panels = input.chunks(PANEL * n).zip(output.chunks_mut(PANEL * n));
        for (index, (input, output)) in panels.enumerate() {
            let state = &mut panel[..input.len()];
            gather(n, order, input, state);
            work(self, index * PANEL, state);
            scatter(n, order, state, output);
        }
        self.panel = panel;
    }
}

/// Calls `tile` with the first vector and the first position of each whole tile of m vectors of length
/// n, and `entry` with each that is left over.
#[inline(always)]
fn for_tiles<S: ?Sized>(
    [m, n]: [usize; 2],
    out: &mut S,
    tile: impl Fn(&mut S, usize, usize),
    entry: impl Fn(&mut S, usize, usize),
) {
    let (vectors, positions) = (m - m % TILE, n - n % TILE);
    vectorized(
        #[inline(always)]
        || {
            for k in (0..vectors).step_by(TILE) {
                for position in (0..positions).step_by(TILE) {
                    tile(out, k, position);
                }
            }
            for position in 0..n {
                for k in if position < positions { vectors } else { 0 }..m {
                    entry(out, k, position);
                }
            }
        },
    );
}

/// Copies the tile whose rows start at `from` into the rows that start at `to`, transposed.
#[inline(always)]
fn transpose<T: Float>(
    source: &[T],
    from: impl Fn(usize) -> usize,
    target: &mut [T],
    to: impl Fn(usize) -> usize,
) {
    let tile = mirrored(std::array::from_fn(|k| &source[from(k)..]), 0);
    for (k, row) in tile.iter().enumerate() {
        target[to(k)..][..TILE].copy_from_slice(row);
    }
}

fn gather<T: Float>(n: usize, order: Order, vectors: &[T], state: &mut [T]) {
    let m = vectors.len() / n;
    let run = |position: usize| order.index(position, n) * m;
    for_tiles(
        [m, n],
        state,
        #[inline(always)]
        |state, k, position| {
            transpose(vectors, |i| (k + i) * n + position, state, |i| run(position + i) + k)
        },
        |state, k, position| state[run(position) + k] = vectors[k * n + position],
    );
}

fn scatter<T: Float>(n: usize, order: Order, state: &[T], vectors: &mut [T]) {
    let m = vectors.len() / n;
    let run = |position: usize| order.index(position, n) * m;
    for_tiles(
        [m, n],
        vectors,
        #[inline(always)]
        |vectors, k, position| {
            transpose(state, |i| run(position + i) + k, vectors, |i| (k + i) * n + position)
        },
        |vectors, k, position| vectors[k * n + position] = state[run(position) + k],
    );
}
