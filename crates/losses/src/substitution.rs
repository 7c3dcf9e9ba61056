//! A sparse Cholesky factor, and solves with it.
//!
//! Most supernodes of a lattice have a few entries, and a call of a dense routine for each, as faer makes
//! it, costs several times their arithmetic. Here they are plain loops, over several right sides at once.
//! What meets only zeros is passed over, so a block of M that a vector does not reach costs little.

use std::ops::Range;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SparseColMatRef;
use faer::sparse::linalg::cholesky::{
    SymbolicCholesky, SymbolicCholeskyRaw, factorize_symbolic_cholesky,
};
use faer::{Mat, MatMut, MatRef, Side};
use symparam_core::linalg::vectorized;

/// The most entries of a factor: 8 GiB.
pub(crate) const MOST_FILL: usize = 1 << 30;

/// The right sides that share a pass over the factor: one vector register of f64.
const LANES: usize = 4;

/// Adjacent columns of the factor that have the same rows below their diagonal block.
struct Supernode<'a> {
    start: usize,
    rows_below: &'a [usize],
    /// The diagonal block and those rows, by columns. Each diagonal entry stands as its reciprocal.
    values: &'a [f64],
    width: usize,
}

/// a − scale·b.
#[inline(always)]
fn less<const W: usize>(a: [f64; W], scale: f64, b: [f64; W]) -> [f64; W] {
    std::array::from_fn(|lane| a[lane] - scale * b[lane])
}

#[inline(always)]
fn is_zero<const W: usize>(rows: &[[f64; W]]) -> bool {
    rows.as_flattened().iter().all(|&entry| entry == 0.0)
}

/// first − Σ scalesᵢ·rowsᵢ, in independent partial sums.
#[inline(always)]
fn less_all<const W: usize>(first: [f64; W], scales: &[f64], rows: &[[f64; W]]) -> [f64; W] {
    const PARTS: usize = 8;
    let ((scales, other_scales), (rows, other_rows)) =
        (scales.as_chunks::<PARTS>(), rows.as_chunks::<PARTS>());
    let first = other_scales
        .iter()
        .zip(other_rows)
        .fold(first, |sum, (&scale, &row)| less(sum, scale, row));
    if scales.is_empty() {
        return first;
    }
    let mut sums = [[0.0; W]; PARTS];
    for (scales, rows) in scales.iter().zip(rows) {
        for part in 0..PARTS {
            sums[part] = less(sums[part], scales[part], rows[part]);
        }
    }
    sums.into_iter().fold(first, |total, sum| less(total, -1.0, sum))
}

impl Supernode<'_> {
    /// Column j from its diagonal entry down.
    #[inline(always)]
    fn column(&self, j: usize) -> &[f64] {
        let height = self.width + self.rows_below.len();
        &self.values[j * height + j..(j + 1) * height]
    }

    /// Copies its rows of x together.
    #[inline(always)]
    fn gather<'r, R: Copy>(&self, x: &[R], room: &'r mut Vec<R>) -> &'r mut [R] {
        room.clear();
        room.extend_from_slice(&x[self.start..][..self.width]);
        room.extend(self.rows_below.iter().map(|&row| x[row]));
        room
    }

    /// Its part of x ← L⁻¹x.
    #[inline(always)]
    fn forward<const W: usize>(&self, x: &mut [[f64; W]], room: &mut Vec<[f64; W]>) {
        if is_zero(&x[self.start..][..self.width]) {
            return;
        }
        if self.width == 1 {
            let solved = x[self.start].map(|entry| entry * self.values[0]);
            x[self.start] = solved;
            for (&row, &scale) in self.rows_below.iter().zip(&self.values[1..]) {
                x[row] = less(x[row], scale, solved);
            }
            return;
        }
        let near = self.gather(x, room);
        for j in 0..self.width {
            let column = self.column(j);
            let solved = near[j].map(|entry| entry * column[0]);
            x[self.start + j] = solved;
            for (row, &scale) in near[j + 1..].iter_mut().zip(&column[1..]) {
                *row = less(*row, scale, solved);
            }
        }
        self.rows_below.iter().zip(&near[self.width..]).for_each(|(&row, &entry)| x[row] = entry);
    }

    /// Its part of x ← L⁻ᵀx.
    #[inline(always)]
    fn backward<const W: usize>(&self, x: &mut [[f64; W]], room: &mut Vec<[f64; W]>) {
        if self.width == 1 {
            let below = self.rows_below.iter().zip(&self.values[1..]);
            let sum = below.fold(x[self.start], |sum, (&row, &scale)| less(sum, scale, x[row]));
            x[self.start] = sum.map(|entry| entry * self.values[0]);
            return;
        }
        let near = self.gather(x, room);
        if is_zero(near) {
            return;
        }
        for j in (0..self.width).rev() {
            let column = self.column(j);
            near[j] =
                less_all(near[j], &column[1..], &near[j + 1..]).map(|entry| entry * column[0]);
            x[self.start + j] = near[j];
        }
    }
}

/// Why a matrix has no factor.
pub(crate) enum Failure {
    Memory,
    /// It would have this many entries.
    Fill(usize),
    ZeroPivot,
}

/// Adjacent supernodes that no other is linked to.
#[derive(Debug)]
struct Block {
    supernodes: Range<usize>,
    rows: Range<usize>,
    /// Where it is diagonal, as the masses of a lattice are, its part of M⁻¹. Else nothing.
    inverse: Vec<f64>,
}

/// The L of P·M·Pᵀ = L·S·Lᵀ, where S is a diagonal of signs.
#[derive(Debug)]
pub(crate) struct Factor {
    symbolic: SymbolicCholesky<usize>,
    values: Vec<f64>,
    /// The places of S's negative entries. M has as many negative eigenvalues.
    negative: Vec<usize>,
    blocks: Vec<Block>,
}

impl Factor {
    /// From M's lower triangle. P only keeps it sparse, so M should be definite but for a few eigenvalues.
    pub fn of(m: SparseColMatRef<'_, usize, f64>) -> Result<Self, Failure> {
        let symbolic = factorize_symbolic_cholesky(
            m.symbolic(),
            Side::Lower,
            Default::default(),
            Default::default(),
        )
        .map_err(|_| Failure::Memory)?;
        let (fill, par) = (symbolic.len_val(), faer::get_global_parallelism());
        if fill > MOST_FILL {
            return Err(Failure::Fill(fill));
        }
        let mut values = Vec::new();
        values.try_reserve_exact(fill).map_err(|_| Failure::Memory)?;
        values.resize(fill, 0.0);
        let need = symbolic.factorize_numeric_ldlt_scratch::<f64>(par, Default::default());
        let mut scratch = MemBuffer::try_new(need).map_err(|_| Failure::Memory)?;
        let stack = MemStack::new(&mut scratch);
        symbolic
            .factorize_numeric_ldlt(
                &mut values,
                m,
                Side::Lower,
                Default::default(),
                par,
                stack,
                Default::default(),
            )
            .map_err(|_| Failure::ZeroPivot)?;
        let mut factor = Self { symbolic, values, negative: Vec::new(), blocks: Vec::new() };
        factor.absorb_pivots();
        factor.blocks = factor.find_blocks();
        Ok(factor)
    }

    /// Turns faer's L·D·Lᵀ, which has D in the place of L's diagonal of ones, into L·S·Lᵀ.
    fn absorb_pivots(&mut self) {
        let mut first = 0;
        for index in 0..self.supernodes() {
            let Supernode { start, width, values, .. } = self.supernode(index);
            let height = values.len() / width;
            for j in 0..width {
                let column = &mut self.values[first + j..first + height];
                let root = column[0].abs().sqrt();
                self.negative.extend((column[0] < 0.0).then_some(start + j));
                column.iter_mut().for_each(|entry| *entry *= root);
                column[0] = root.recip();
                first += height;
            }
        }
    }

    fn find_blocks(&self) -> Vec<Block> {
        let (mut blocks, mut reach) = (Vec::<Block>::new(), 0);
        for index in 0..self.supernodes() {
            let Supernode { start, width, values, rows_below } = self.supernode(index);
            let (is_linked, end) = (start < reach, start + width);
            let is_alone = !is_linked && values.len() == 1;
            let last = blocks
                .last_mut()
                .filter(|last| is_linked || (is_alone && !last.inverse.is_empty()));
            match last {
                Some(last) => (last.supernodes.end, last.rows.end) = (index + 1, end),
                None => blocks.push(Block {
                    supernodes: index..index + 1,
                    rows: start..end,
                    inverse: Vec::new(),
                }),
            }
            if let Some(last) = blocks.last_mut().filter(|_| is_alone) {
                last.inverse.push(values[0] * values[0]);
            }
            reach = rows_below.iter().fold(reach, |reach, row| reach.max(row + 1));
        }
        blocks
    }

    pub fn negative_eigenvalues(&self) -> usize {
        self.negative.len()
    }

    fn supernodes(&self) -> usize {
        match self.symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(columns) => columns.ncols(),
            SymbolicCholeskyRaw::Supernodal(nodes) => nodes.n_supernodes(),
        }
    }

    #[inline(always)]
    fn supernode(&self, index: usize) -> Supernode<'_> {
        match self.symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(columns) => {
                let (first, end) = (columns.col_ptr()[index], columns.col_ptr()[index + 1]);
                let rows_below = &columns.row_idx()[first + 1..end];
                Supernode { start: index, rows_below, values: &self.values[first..end], width: 1 }
            }
            SymbolicCholeskyRaw::Supernodal(nodes) => {
                let (node, starts) = (nodes.supernode(index), nodes.col_ptr_for_val());
                Supernode {
                    start: node.start(),
                    rows_below: node.pattern(),
                    values: &self.values[starts[index]..starts[index + 1]],
                    width: nodes.supernode_end()[index] - node.start(),
                }
            }
        }
    }

    /// out = M⁻¹b, for at most W columns.
    fn solve_lanes<const W: usize>(&self, b: MatRef<'_, f64>, mut out: MatMut<'_, f64>) {
        let places = self.symbolic.perm().map(|order| order.arrays().1);
        let place = |i: usize| places.map_or(i, |places| places[i]);
        let (mut x, mut room) = (vec![[0.0; W]; b.nrows()], Vec::new());
        for (lane, column) in b.col_iter().enumerate() {
            column.iter().enumerate().for_each(|(i, &entry)| x[place(i)][lane] = entry);
        }
        vectorized(
            #[inline(always)]
            || {
                let blocks = self.blocks.iter().filter(|block| !is_zero(&x[block.rows.clone()]));
                let (diagonal, others): (Vec<_>, Vec<_>) =
                    blocks.partition(|block| !block.inverse.is_empty());
                for block in diagonal {
                    for (row, inverse) in x[block.rows.clone()].iter_mut().zip(&block.inverse) {
                        *row = row.map(|entry| entry * inverse);
                    }
                }
                for block in &others {
                    for index in block.supernodes.clone() {
                        self.supernode(index).forward(&mut x, &mut room);
                    }
                }
                self.negative.iter().for_each(|&at| x[at] = x[at].map(|entry| -entry));
                for block in &others {
                    for index in block.supernodes.clone().rev() {
                        self.supernode(index).backward(&mut x, &mut room);
                    }
                }
            },
        );
        for (lane, column) in out.as_mut().col_iter_mut().enumerate() {
            column.iter_mut().enumerate().for_each(|(i, entry)| *entry = x[place(i)][lane]);
        }
    }

    /// M⁻¹b.
    pub fn solve(&self, b: MatRef<'_, f64>) -> Mat<f64> {
        let mut x = Mat::zeros(b.nrows(), b.ncols());
        for first in (0..b.ncols()).step_by(LANES) {
            match LANES.min(b.ncols() - first) {
                1 => self.solve_lanes::<1>(b.subcols(first, 1), x.subcols_mut(first, 1)),
                count => {
                    self.solve_lanes::<LANES>(b.subcols(first, count), x.subcols_mut(first, count))
                }
            }
        }
        x
    }
}
