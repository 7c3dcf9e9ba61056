//! Eigenproblems of up to 16 rows, in arrays of a fixed size. At these sizes faer's routines spend most of
//! their time on setting up, and take three to five times as long.
//!
//! The methods are those of Golub and Van Loan, chapter 8. A matrix is padded with zeros, so that
//! every inner loop runs over whole vector registers.

use std::array::from_fn;

use faer::{Mat, MatRef, c64};

use super::{SkewPairs, vectorized};

/// The most rows.
pub(super) const LARGEST: usize = 16;
/// QL steps for one eigenvalue, or sweeps of Jacobi's method. Fewer than ten are usual.
const MOST_STEPS: usize = 60;

type Square<const N: usize> = [[f64; N]; N];

fn identity<const N: usize>() -> Square<N> {
    from_fn(|i| from_fn(|j| f64::from(i == j)))
}

/// (a, b) ← (c·a − s·b, s·a + c·b), for the runs with these numbers.
#[inline(always)]
fn rotate<const N: usize>(runs: &mut Square<N>, [i, j]: [usize; 2], [c, s]: [f64; 2]) {
    let (a, b) = (runs[i], runs[j]);
    runs[i] = from_fn(|k| c * a[k] - s * b[k]);
    runs[j] = from_fn(|k| s * a[k] + c * b[k]);
}

/// A complex vector, with its real and imaginary parts apart.
#[derive(Clone, Copy)]
struct Vector<const N: usize> {
    re: [f64; N],
    im: [f64; N],
}

impl<const N: usize> Vector<N> {
    const ZERO: Self = Self { re: [0.0; N], im: [0.0; N] };

    #[inline(always)]
    fn new(len: usize, entry: impl Fn(usize) -> c64) -> Self {
        let mut vector = Self::ZERO;
        for i in 0..len {
            c64 { re: vector.re[i], im: vector.im[i] } = entry(i);
        }
        vector
    }

    #[inline(always)]
    fn at(&self, i: usize) -> c64 {
        c64::new(self.re[i], self.im[i])
    }

    /// self += scale·x.
    #[inline(always)]
    fn add(&mut self, scale: c64, x: &Self) {
        self.re = from_fn(|i| self.re[i] + (scale.re * x.re[i] - scale.im * x.im[i]));
        self.im = from_fn(|i| self.im[i] + (scale.re * x.im[i] + scale.im * x.re[i]));
    }
}

/// A Hermitian matrix as Q·T·Qᴴ, with T tridiagonal and Q a product of reflections I − v·vᴴ.
struct Tridiagonal<const N: usize> {
    n: usize,
    diagonal: [f64; N],
    /// The entries below it.
    links: [c64; N],
    reflections: [Vector<N>; N],
}

impl<const N: usize> Tridiagonal<N> {
    /// For an n×n matrix whose largest entries are near 1. If they are all imaginary, Q is real.
    #[inline(always)]
    fn of(n: usize, entry: impl Fn(usize, usize) -> c64) -> Self {
        let mut columns = [Vector::<N>::ZERO; N];
        for (j, column) in columns[..n].iter_mut().enumerate() {
            *column = Vector::new(n, |i| entry(i, j));
        }
        let (mut diagonal, mut links) = ([0.0; N], [c64::ZERO; N]);
        for k in 0..n {
            let (done, rest) = columns[..n].split_at_mut(k + 1);
            let v = &mut done[k];
            diagonal[k] = v.re[k];
            let head = if k + 1 < n { v.at(k + 1) } else { c64::ZERO };
            let tail: f64 = (k + 2..n).map(|i| v.at(i).norm_sqr()).sum();
            if tail <= f64::EPSILON.powi(4) {
                (links[k], *v) = (head, Vector::ZERO);
                continue;
            }
            let (size, length) = (head.norm_sqr().sqrt(), (head.norm_sqr() + tail).sqrt());
            let phase = if size > f64::EPSILON * length { head / size } else { c64::I };
            let scale = (length * (length + size)).sqrt().recip();
            links[k] = -phase * length;
            c64 { re: v.re[k + 1], im: v.im[k + 1] } = head - links[k];
            for part in [&mut v.re, &mut v.im] {
                *part = from_fn(|i| if i > k { scale * part[i] } else { 0.0 });
            }
            let mut w = Vector::ZERO;
            for (j, column) in (k + 1..).zip(&*rest) {
                w.add(v.at(j), column);
            }
            let overlap: f64 = (k + 1..n).map(|i| (v.at(i).conj() * w.at(i)).re).sum();
            w.add((-0.5 * overlap).into(), v);
            for (j, column) in (k + 1..).zip(rest) {
                column.add(-w.at(j).conj(), v);
                column.add(-v.at(j).conj(), &w);
            }
        }
        Self { n, diagonal, links, reflections: columns }
    }

    /// The rows of Q·Z, from the entries of Z.
    #[inline(always)]
    fn lift(&self, entry: impl Fn(usize, usize) -> c64) -> [Vector<N>; N] {
        let (n, mut rows) = (self.n, [Vector::ZERO; N]);
        for (i, row) in rows[..n].iter_mut().enumerate() {
            *row = Vector::new(n, |j| entry(i, j));
        }
        for (k, v) in self.reflections[..n.saturating_sub(2)].iter().enumerate().rev() {
            let mut overlaps = Vector::ZERO;
            for (i, row) in (k + 1..).zip(&rows[k + 1..n]) {
                overlaps.add(v.at(i).conj(), row);
            }
            for (i, row) in (k + 1..).zip(&mut rows[k + 1..n]) {
                row.add(-v.at(i), &overlaps);
            }
        }
        rows
    }
}

/// Makes `values` the eigenvalues of a real tridiagonal matrix with entries near 1, by implicit QL steps
/// with Wilkinson's shift. Returns the eigenvectors.
#[inline(always)]
fn diagonalize<const N: usize>(values: &mut [f64], mut links: [f64; N]) -> Option<Square<N>> {
    let (n, mut vectors) = (values.len(), identity());
    for first in 0..n {
        for step in 0.. {
            let last = (first..n - 1).find(|&i| links[i].abs() <= f64::EPSILON).unwrap_or(n - 1);
            if last == first {
                break;
            }
            (step < MOST_STEPS).then_some(())?;
            let gap = 0.5 * (values[first + 1] - values[first]) / links[first];
            let shift =
                values[first] - links[first] / (gap + (gap * gap + 1.0).sqrt().copysign(gap));
            let (mut pivot, mut carried, [mut c, mut s]) = (values[last] - shift, 0.0, [1.0; 2]);
            for i in (first..last).rev() {
                let (bulge, link) = (s * links[i], c * links[i]);
                // The root and the quotients do not wait for each other.
                let square = bulge * bulge + pivot * pivot;
                let length = square.sqrt();
                links[i + 1] = length;
                [c, s] = if square.is_normal() {
                    [pivot / square * length, bulge / square * length]
                } else {
                    [1.0, 0.0]
                };
                let below = values[i + 1] - carried;
                let change = (values[i] - below) * s + 2.0 * c * link;
                carried = s * change;
                values[i + 1] = below + carried;
                pivot = c * change - link;
                rotate(&mut vectors, [i, i + 1], [c, s]);
            }
            values[first] -= carried;
            (links[first], links[last]) = (pivot, 0.0);
        }
    }
    Some(vectors)
}

/// The singular values, with signs, of the d×d matrix with these rows and with entries near 1, and its left
/// and right singular vectors. It is Jacobi's two-sided method, whose vectors stay orthogonal for any values.
#[inline(always)]
fn singular_pairs<const N: usize>(
    d: usize,
    mut rows: Square<N>,
) -> Option<([f64; N], [Square<N>; 2])> {
    let (mut left, mut right) = (identity(), identity());
    for _ in 0..MOST_STEPS {
        let mut is_diagonal = true;
        for (i, j) in (0..d).flat_map(|j| (0..j).map(move |i| (i, j))) {
            let [a, b, c, e] = [rows[i][i], rows[i][j], rows[j][i], rows[j][j]];
            if b.abs().max(c.abs()) <= f64::EPSILON {
                continue;
            }
            is_diagonal = false;
            // The block is a turn plus a reflection. The two rotations take the angle out of each.
            let half_angle = |x: f64, y: f64| {
                let (x, y) = if x < 0.0 { (-x, -y) } else { (x, y) };
                let z = c64::new(x + (x * x + y * y).sqrt(), y);
                let square = z.norm_sqr();
                if square > f64::EPSILON.powi(4) { z / square.sqrt() } else { c64::ONE }
            };
            let (turn, reflection) = (half_angle(a + e, c - b), half_angle(a - e, c + b));
            let [of_rows, of_columns] =
                [reflection * turn, reflection * turn.conj()].map(|z| [z.re, -z.im]);
            rotate(&mut rows, [i, j], of_rows);
            rotate(&mut left, [i, j], of_rows);
            rotate(&mut right, [i, j], of_columns);
            let [c, s] = of_columns;
            for row in &mut rows[..d] {
                (row[i], row[j]) = (c * row[i] - s * row[j], s * row[i] + c * row[j]);
            }
            (rows[i][j], rows[j][i]) = (0.0, 0.0);
        }
        if is_diagonal {
            return Some((from_fn(|i| rows[i][i]), [left, right]));
        }
    }
    None
}

/// The places of the first `len` keys, by ascending key.
fn sorted<const N: usize>(len: usize, keys: [f64; N]) -> [usize; N] {
    let mut order = from_fn(|at| at);
    order[..len].sort_unstable_by(|&a, &b| keys[a].total_cmp(&keys[b]));
    order
}

#[inline(always)]
fn hermitian<const N: usize>(a: MatRef<'_, c64>, size: f64) -> Option<(Vec<f64>, Mat<c64>)> {
    let (n, unit) = (a.nrows(), size.recip());
    let form =
        Tridiagonal::<N>::of(n, |i, j| unit * if i >= j { a[(i, j)] } else { a[(j, i)].conj() });
    // A phase for each row makes the links real.
    let (links, mut phases) = (form.links.map(|link| link.norm_sqr().sqrt()), [c64::ONE; N]);
    for k in 1..n {
        if links[k - 1] > f64::EPSILON {
            phases[k] = phases[k - 1] * (form.links[k - 1] / links[k - 1]);
        }
    }
    let mut values = form.diagonal;
    let vectors = diagonalize(&mut values[..n], links)?;
    let order = sorted(n, values);
    let rows = form.lift(|i, j| phases[i] * vectors[order[j]][i]);
    Some((
        order[..n].iter().map(|&at| size * values[at]).collect(),
        Mat::from_fn(n, n, |i, j| rows[i].at(j)),
    ))
}

/// `D` is half of `N`.
#[inline(always)]
fn skew<const N: usize, const D: usize>(t: MatRef<'_, f64>, size: f64) -> Option<SkewPairs> {
    let (n, d, unit) = (t.nrows(), t.nrows() / 2, size.recip());
    let form = Tridiagonal::<N>::of(n, |i, j| c64::new(0.0, unit * t[(i, j)]));
    let links = from_fn(|i| {
        from_fn(|j| match i.wrapping_sub(j) {
            0 => -form.links[2 * i].im,
            1 => form.links[2 * i - 1].im,
            _ => 0.0,
        })
    });
    let (values, [left, right]) = singular_pairs::<D>(d, links)?;
    let order = sorted(d, values.map(|value| -value.abs()));
    let rows = form.lift(|i, j| match (i % 2, j < d) {
        (0, true) => left[order[j]][i / 2].into(),
        (1, false) => (values[order[j - d]].signum() * right[order[j - d]][i / 2]).into(),
        _ => c64::ZERO,
    });
    Some(SkewPairs {
        values: order[..d].iter().map(|&at| size * values[at].abs()).collect(),
        vectors: Mat::from_fn(n, n, |i, j| rows[i].re[j]),
    })
}

/// [`symmetric_eigen`](super::symmetric_eigen) of a complex matrix.
pub fn hermitian_eigen(a: MatRef<'_, c64>) -> Option<(Vec<f64>, Mat<c64>)> {
    if a.nrows() > LARGEST {
        return super::symmetric_eigen(a);
    }
    let size =
        super::largest(a.col_iter().flat_map(|column| column.iter().flat_map(|z| [z.re, z.im])));
    let size = size.is_finite().then_some(size.max(f64::MIN_POSITIVE))?;
    vectorized(
        #[inline(always)]
        || match a.nrows() {
            ..=4 => hermitian::<4>(a, size),
            5..=8 => hermitian::<8>(a, size),
            _ => hermitian::<LARGEST>(a, size),
        },
    )
}

/// [`SkewPairs::of`] a matrix of even size, whose largest entry is `size`.
pub(super) fn skew_pairs(t: MatRef<'_, f64>, size: f64) -> Option<SkewPairs> {
    vectorized(
        #[inline(always)]
        || match t.nrows() {
            ..=4 => skew::<4, 2>(t, size),
            5..=8 => skew::<8, 4>(t, size),
            _ => skew::<LARGEST, 8>(t, size),
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Random;
    use crate::linalg::scale_columns;

    #[test]
    fn hermitian_matrices_give_their_known_spectrum() {
        let mut random = Random::new(0);
        let spectra: [fn(usize) -> f64; 5] = [
            |j| j as f64 - 2.5,
            |j| (j / 3) as f64,
            |_| 1e-200,
            |j| 1e150 * 1e3_f64.powi(j as i32 - 16),
            |j| 1.0 + 1e-14 * j as f64,
        ];
        for (n, wanted) in (1..=LARGEST + 1).flat_map(|n| spectra.map(|wanted| (n, wanted))) {
            let dense = Mat::from_fn(n, n, |_, _| c64::new(random.normal(), random.normal()));
            for q in [dense.qr().compute_Q(), Mat::identity(n, n)] {
                let a = scale_columns(q.as_ref(), |j| wanted(j).into()) * q.adjoint();
                let ((values, v), limit) =
                    (hermitian_eigen(a.as_ref()).unwrap(), 1e-14 * a.norm_l2());
                assert!((0..n).all(|j| (values[j] - wanted(j)).abs() <= limit), "{n}: {values:?}");
                assert!(
                    (&a * &v - scale_columns(v.as_ref(), |j| values[j].into())).norm_l2() <= limit
                );
                assert!((v.adjoint() * &v - Mat::<c64>::identity(n, n)).norm_max() < 1e-14);
            }
        }
    }
}
