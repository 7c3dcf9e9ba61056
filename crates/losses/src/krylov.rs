//! The symplectic eigenvectors of M's smallest symplectic eigenvalues, by Lanczos' method.
//!
//! M⁻¹J is skew-adjoint in the inner product of M, and has the eigenvalues ±i/ν. In Lanczos' basis Q,
//! with QᵀMQ = I, it is the tridiagonal skew matrix QᵀJQ. That links even vectors to odd ones alone,
//! by a bidiagonal matrix whose singular values are the 1/ν.
//!
//! One run can miss a mode: it sees one of several equal modes, and beside a much softer one the others
//! drown in its rounding. So the modes that a run resolves are locked, and fresh runs search the rest
//! of the space until one finds nothing lower.

use faer::{Accum, Mat, MatRef, Scale};
use symparam_core::Random;
use symparam_core::linalg::{SkewPairs, axpy, form, gemm, inner, product, turn};

use crate::Operator;

/// The most vectors in the basis, for each wanted mode. The solver goes on from what they reach.
pub(crate) const DEPTH: usize = 40;
/// A run resolves the eigenvalues up to this multiple of its least.
const RANGE: f64 = 1e3;
/// Eigenvalues that differ by less than this share are equal, and a mode with this residual is exact.
const EQUAL: f64 = 1e-10;
/// A mode above those that were found need not be exact. Once its residual is this share of its
/// distance from them, a lower one would have shown, but for a chance of the square of this.
const CLEAR: f64 = 1e-3;
/// Overlaps of the basis vectors up to this are left, since they cannot show in an exact mode.
const ORTHOGONAL: f64 = 1e-2 * EQUAL;
/// A run is looked at whenever its basis has grown by one part in this many.
const LOOKS: usize = 16;

/// The modes that were found, in no order.
struct Locked {
    values: Vec<f64>,
    /// The two columns X of each, side by side, with XᵀMX = ν·I.
    columns: Mat<f64>,
}

impl Locked {
    /// Removes from a vector its part in their planes.
    fn deflate(&self, vector: &mut Mat<f64>) {
        if !self.values.is_empty() {
            let part = product(self.columns.transpose(), turn(vector.as_ref()).as_ref());
            let turned = Mat::from_fn(part.nrows(), 1, |i, _| {
                if i % 2 == 0 { part[(i + 1, 0)] } else { -part[(i - 1, 0)] }
            });
            gemm(vector.as_mut(), Accum::Add, self.columns.as_ref(), turned.as_ref(), 1.0);
        }
    }

    /// Adds the modes that span these columns, which are orthonormal in M.
    fn add(&mut self, span: &Mat<f64>) -> Option<()> {
        let pairs = SkewPairs::of(form(span.as_ref()))?;
        let (old, count) = (self.columns.ncols(), pairs.values.len());
        let all = pairs.normalized(&(0..count).collect::<Vec<_>>());
        let change = Mat::from_fn(2 * count, 2 * count, |i, j| all[(i, j % 2 * count + j / 2)]);
        self.columns.resize_with(span.nrows(), old + 2 * count, |_, _| 0.0);
        gemm(
            self.columns.subcols_mut(old, 2 * count),
            Accum::Replace,
            span.as_ref(),
            change.as_ref(),
            1.0,
        );
        self.values.extend(pairs.values.iter().map(|value| value.recip()));
        Some(())
    }

    /// The indices of the k least, ascending, if there are as many.
    fn least(&self, k: usize) -> Option<Vec<usize>> {
        let mut order: Vec<usize> = (0..self.values.len()).collect();
        order.sort_by(|&a, &b| self.values[a].total_cmp(&self.values[b]));
        order.get(..k).map(<[usize]>::to_vec)
    }
}

/// The best modes in the span of a basis.
struct Ritz {
    /// The 1/ν, descending.
    values: Vec<f64>,
    /// Each mode's coefficients of the even vectors, and of the odd ones.
    vectors: [Mat<f64>; 2],
    /// The link that leads out of the basis.
    last_link: f64,
}

impl Ritz {
    /// From the links after an even number of vectors.
    fn of(links: &[f64]) -> Option<Self> {
        let size = links.len() / 2;
        let bidiagonal = Mat::from_fn(size, size, |i, j| match i.wrapping_sub(j) {
            0 => -links[2 * i],
            1 => links[2 * i - 1],
            _ => 0.0,
        });
        let svd = bidiagonal.thin_svd().ok()?;
        Some(Self {
            values: svd.S().column_vector().iter().copied().collect(),
            vectors: [svd.U().to_owned(), svd.V().to_owned()],
            last_link: *links.last()?,
        })
    }

    fn residual(&self, mode: usize) -> f64 {
        (self.last_link * self.vectors[1][(self.values.len() - 1, mode)]).abs()
    }

    /// How many are resolved, and among the k least beside the locked ones.
    fn wanted(&self, k: usize, locked: &Locked) -> usize {
        let is_wanted = |&(mode, &value): &(usize, &f64)| {
            let lower =
                locked.values.iter().filter(|&&nu| nu * value * (1.0 - EQUAL) <= 1.0).count();
            mode + lower < k && value * RANGE >= self.values[0]
        };
        self.values.iter().enumerate().take_while(is_wanted).count()
    }

    /// Whether more steps would change nothing: the wanted modes are exact, or it is clear that there are none.
    fn has_settled(&self, k: usize, locked: &Locked) -> bool {
        let is_exact = |mode: usize| self.residual(mode) <= EQUAL * self.values[mode];
        match (self.wanted(k, locked), locked.least(k)) {
            (0, Some(least)) => {
                let distance = locked.values[least[k - 1]].recip() - self.values[0];
                is_exact(0) || self.residual(0) <= CLEAR * distance
            }
            (wanted, _) => (0..wanted).all(is_exact),
        }
    }

    /// Orthonormal columns that span the first modes.
    fn span(&self, basis: MatRef<'_, f64>, count: usize) -> Mat<f64> {
        let size = 2 * self.values.len();
        let coefficients = Mat::from_fn(size, 2 * count, |i, j| {
            if i % 2 == j % 2 { self.vectors[i % 2][(i / 2, j / 2)] } else { 0.0 }
        });
        product(basis.subcols(0, size), coefficients.as_ref())
    }
}

/// Vectors that are orthonormal in M's inner product.
struct Basis {
    vectors: Mat<f64>,
    /// Their sum with random weights. One product with it shows whether a new vector overlaps any of them.
    sketch: Mat<f64>,
    /// Whether the last vector did. The recurrence hands that on to the next.
    overlapped: bool,
}

impl Basis {
    fn with_room(n: usize, most: usize) -> Self {
        let mut vectors = Mat::with_capacity(n, most);
        vectors.resize_with(n, 0, |_, _| 0.0);
        Self { vectors, sketch: Mat::zeros(n, 1), overlapped: false }
    }

    fn push(&mut self, vector: &Mat<f64>, random: &mut Random) {
        let entries = vector.col_as_slice(0);
        self.vectors.resize_with(entries.len(), self.vectors.ncols() + 1, |i, _| entries[i]);
        axpy(self.sketch.col_as_slice_mut(0), random.normal(), entries);
    }

    /// Removes what rounding has left of the basis in a vector, and returns the vector's length.
    fn orthogonalize(&mut self, m: &dyn Operator, vector: &mut Mat<f64>) -> f64 {
        let image = m.apply(vector.as_ref());
        let length = |vector: &Mat<f64>| inner(vector, &image).max(0.0).sqrt();
        let overlaps = inner(&self.sketch, &image).abs() > ORTHOGONAL * length(vector);
        if std::mem::replace(&mut self.overlapped, overlaps) || overlaps {
            let parts = product(self.vectors.transpose(), image.as_ref());
            gemm(vector.as_mut(), Accum::Add, self.vectors.as_ref(), parts.as_ref(), -1.0);
        }
        length(vector)
    }
}

/// The span of those of the k least modes that one run finds beside the locked ones, if there are any.
fn lanczos(m: &dyn Operator, k: usize, locked: &Locked) -> Option<Mat<f64>> {
    let n = m.size();
    let most = (DEPTH * k).min(n - locked.columns.ncols());
    // Deflating before the solve keeps a soft mode from swamping the vector, and after it removes rounding.
    let step = |mut vector: Mat<f64>| {
        locked.deflate(&mut vector);
        let mut next = m.solve(turn(vector.as_ref()).as_ref());
        locked.deflate(&mut next);
        next
    };
    let (mut basis, mut random) =
        (Basis::with_room(n, most), Random::new(locked.values.len() as u64));
    // Every mode has a part in the positions alone. Where M does not couple them to the momenta, each
    // vector from such a start is half zero, and its solve meets one block of M.
    let mut vector = step(Mat::from_fn(n, 1, |i, _| if i < n / 2 { random.normal() } else { 0.0 }));
    let mut length = basis.orthogonalize(m, &mut vector);
    let (mut links, mut look) = (Vec::new(), 0);
    while links.len() < most && length > 0.0 {
        let at = links.len();
        vector *= Scale(length.recip());
        basis.push(&vector, &mut random);
        vector = step(vector);
        if at > 0 {
            axpy(vector.col_as_slice_mut(0), length, basis.vectors.col_as_slice(at - 1));
        }
        let before = std::mem::replace(&mut length, basis.orthogonalize(m, &mut vector));
        links.push(length);
        if links.len() % 2 == 0 && (links.len() >= look || length * RANGE < before) {
            if Ritz::of(&links)?.has_settled(k, locked) {
                break;
            }
            look = links.len() + links.len() / LOOKS;
        }
    }
    let found = Ritz::of(links.get(..links.len() / 2 * 2).filter(|even| !even.is_empty())?)?;
    Some(found.wanted(k, locked))
        .filter(|&count| count > 0)
        .map(|count| found.span(basis.vectors.as_ref(), count))
}

/// 2d×2k symplectic columns, by ascending eigenvalue.
pub(crate) fn smallest(m: &dyn Operator, k: usize) -> Option<Mat<f64>> {
    let mut locked = Locked { values: Vec::new(), columns: Mat::zeros(m.size(), 0) };
    // Each run but the last adds one of the k least modes, or more.
    for _ in 0..=k {
        let Some(span) = lanczos(m, k, &locked) else { break };
        locked.add(&span)?;
    }
    let (least, mut x) = (locked.least(k)?, Mat::zeros(m.size(), 2 * k));
    for j in 0..2 * k {
        x.col_mut(j).copy_from(locked.columns.col(2 * least[j % k] + j / k));
    }
    Some(x)
}
