//! How a file lists its coordinates, and the way between that and the canonical xxpp form.

use std::f64::consts::FRAC_1_SQRT_2;
use std::fmt;

use faer::{Mat, MatRef, c64};

use crate::field::{Algebra, Prime, Real};
use crate::{DEFAULT_TOLERANCE, Error, Order, Result};

/// The name of the basis a₁..a_d, a₁†..a_d†.
pub(crate) const LADDER: &str = "aadag";

/// What a matrix stands for, which says how it follows a change of coordinates P.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// A linear map, or some column pairs of one: P·H·P⁻¹.
    Map,
    /// A covariance matrix: P·M·P\*.
    Covariance,
    /// Vectors, one in each column: P·X.
    Vectors,
}

/// The coordinates of a user's matrix: their [`Order`] or the basis a, a†, and the weights Wᵢ of
/// their form Σ Wᵢ dqᵢ ∧ dpᵢ.
///
/// Momentum i is multiplied by Wᵢ on the way in, and divided by it on the way out.
///
/// ```
/// # use symparam_core as symparam;
/// use symparam::{Convention, Order, Random, Role, defect};
///
/// let flipped = Convention::from(Order::Xpxp).with_planes(&[1.0, 1.0, -1.0])?;
/// let exported = flipped.export(Role::Map, Random::new(0).symplectic(3, 1.0).as_ref())?;
/// assert!(defect(Order::Xpxp.to_xxpp(exported.as_ref()).as_ref())? > 0.1);
/// assert!(defect(flipped.import(Role::Map, exported.as_ref())?.as_ref())? < 1e-14);
/// # Ok::<(), symparam::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Default)]
pub struct Convention {
    order: Order,
    ladder: bool,
    planes: Vec<f64>,
}

impl From<Order> for Convention {
    fn from(order: Order) -> Self {
        Self { order, ..Self::default() }
    }
}

/// Row i of the unitary T with (a, a†) = T·(q, p), as its entries for qᵢ and pᵢ.
fn ladder_row(i: usize, d: usize) -> [c64; 2] {
    [c64::from(FRAC_1_SQRT_2), c64::new(0.0, if i < d { FRAC_1_SQRT_2 } else { -FRAC_1_SQRT_2 })]
}

/// T·A, or T\*·A on the way back.
fn ladder_rows(a: MatRef<'_, c64>, back: bool) -> Mat<c64> {
    let d = a.nrows() / 2;
    Mat::from_fn(a.nrows(), a.ncols(), |i, j| {
        let column = [0, d].map(|row| ladder_row(row, d)[i / d].conj());
        let [first, second] = if back { column } else { ladder_row(i, d) };
        first * a[(i % d, j)] + second * a[(d + i % d, j)]
    })
}

fn ladder_change(role: Role, a: MatRef<'_, c64>, back: bool) -> Mat<c64> {
    let rows = ladder_rows(a, back);
    match role {
        Role::Vectors => rows,
        _ => ladder_rows(rows.adjoint().to_owned().as_ref(), back).adjoint().to_owned(),
    }
}

impl Convention {
    /// The complex basis a₁..a_d, a₁†..a_d†, with a = (q + ip)/√2: `aadag`.
    pub fn ladder() -> Self {
        Self { ladder: true, ..Self::default() }
    }

    /// Sets the weight of each plane. No weights mean all 1.
    ///
    /// # Errors
    /// A weight is zero or not finite.
    pub fn with_planes(self, planes: &[f64]) -> Result<Self> {
        match planes.iter().find(|weight| !weight.is_normal()) {
            Some(weight) => Err(Error::Invalid(format!(
                "a plane has the weight {weight}; expected finite numbers other than 0"
            ))),
            None => Ok(Self { planes: planes.to_vec(), ..self }),
        }
    }

    /// Sets the order of real coordinates, in place of any other or the basis a, a†.
    #[must_use]
    pub fn with_order(self, order: Order) -> Self {
        Self { order, ladder: false, ..self }
    }

    /// The order of the real coordinates; xxpp for the basis a, a†.
    pub fn order(&self) -> Order {
        self.order
    }

    /// Whether the basis is a, a†.
    pub fn is_ladder(&self) -> bool {
        self.ladder
    }

    /// The weights as they were given; none where all are 1 by default.
    pub fn planes(&self) -> &[f64] {
        &self.planes
    }

    /// Whether the order alone describes it.
    pub fn is_plain(&self) -> bool {
        !self.ladder && self.planes.iter().all(|&weight| weight == 1.0)
    }

    /// `xxpp`, `xpxp` or `aadag`.
    pub fn name(&self) -> String {
        if self.ladder { LADDER.to_owned() } else { self.order.to_string() }
    }

    /// The options of the command line that select it.
    pub fn flags(&self) -> String {
        let planes = self.weights().map(|list| format!(" --planes {list}"));
        format!("--order {}{}", self.name(), planes.unwrap_or_default())
    }

    /// The weights with all their digits, unless all are 1.
    fn weights(&self) -> Option<String> {
        let show = |weight: &f64| match weight.abs() {
            1e-4..1e6 => weight.to_string(),
            _ => format!("{weight:e}"),
        };
        let list = self.planes.iter().map(show).collect::<Vec<_>>().join(",");
        self.planes.iter().any(|&weight| weight != 1.0).then_some(list)
    }

    pub(crate) fn check_shape(&self, role: Role, (rows, columns): (usize, usize)) -> Result<()> {
        if rows % 2 == 1 || (role != Role::Vectors && (columns % 2 == 1 || columns > rows)) {
            return Err(Error::Shape { rows, columns });
        }
        match self.planes.len() {
            count if count == 0 || 2 * count == rows => Ok(()),
            count => Err(Error::Invalid(format!(
                "planes has {count} weights; expected one for each of the {} planes",
                rows / 2
            ))),
        }
    }

    /// Whether each entry keeps its place and its size.
    fn moves_nothing(&self) -> bool {
        self.order == Order::Xxpp && self.planes.is_empty()
    }

    /// The factor on coordinate c of an xxpp vector of this length, on the way in.
    fn weight(&self, c: usize, len: usize) -> f64 {
        c.checked_sub(len / 2).and_then(|plane| self.planes.get(plane)).copied().unwrap_or(1.0)
    }

    /// The factor on entry (i, j) of an xxpp matrix of this shape, on the way in.
    fn factor(&self, role: Role, (rows, columns): (usize, usize), i: usize, j: usize) -> f64 {
        let (row, column) = (self.weight(i, rows), self.weight(j, columns));
        match role {
            Role::Map => row / column,
            Role::Covariance => row * column,
            Role::Vectors => row,
        }
    }

    /// Where entry (i, j) of an xxpp matrix of this shape stands in this order.
    fn place(
        &self,
        role: Role,
        (rows, columns): (usize, usize),
        i: usize,
        j: usize,
    ) -> (usize, usize) {
        let column = if role == Role::Vectors { j } else { self.order.position(j, columns) };
        (self.order.position(i, rows), column)
    }

    /// A matrix of the complex fields, in canonical coordinates and xxpp order.
    ///
    /// # Errors
    /// A size is odd, or the weights are for another number of planes.
    pub fn import_complex(&self, role: Role, a: MatRef<'_, c64>) -> Result<Mat<c64>> {
        let shape = a.shape();
        self.check_shape(role, shape)?;
        let changed = self.ladder.then(|| ladder_change(role, a, true));
        let a = changed.as_ref().map_or(a, Mat::as_ref);
        Ok(Mat::from_fn(shape.0, shape.1, |i, j| {
            a[self.place(role, shape, i, j)] * self.factor(role, shape, i, j)
        }))
    }

    /// The real matrix nearest to [`Self::import_complex`], and the share of its norm that was
    /// imaginary.
    ///
    /// # Errors
    /// Those of [`Self::import_complex`].
    pub fn project(&self, role: Role, a: MatRef<'_, c64>) -> Result<(Mat<f64>, f64)> {
        let z = self.import_complex(role, a)?;
        let part = |of: fn(c64) -> f64| Mat::from_fn(z.nrows(), z.ncols(), |i, j| of(z[(i, j)]));
        Ok((part(|z| z.re), part(|z| z.im).norm_l2() / z.norm_l2().max(f64::MIN_POSITIVE)))
    }

    /// A real matrix, or a complex one in the basis a, a†, in canonical coordinates and xxpp order.
    ///
    /// # Errors
    /// Those of [`Self::import_complex`], and a result that is not real.
    pub fn import<T: Copy + Into<c64>>(&self, role: Role, a: MatRef<'_, T>) -> Result<Mat<f64>> {
        let (shape, entry) = (a.shape(), |place: (usize, usize)| -> c64 { a[place].into() });
        let is_real = || a.col_iter().all(|column| column.iter().all(|&z| z.into().im == 0.0));
        if !self.ladder && is_real() {
            self.check_shape(role, shape)?;
            if self.moves_nothing() {
                return Ok(faer::zip!(a).map(|faer::unzip!(z)| (*z).into().re));
            }
            return Ok(Mat::from_fn(shape.0, shape.1, |i, j| {
                entry(self.place(role, shape, i, j)).re * self.factor(role, shape, i, j)
            }));
        }
        match self.project(role, Mat::from_fn(shape.0, shape.1, |i, j| entry((i, j))).as_ref())? {
            (real, share) if share <= DEFAULT_TOLERANCE => Ok(real),
            (_, share) => Err(Error::Invalid(format!(
                "in the order {} it is not real in q and p: a share of {share:.1e} is imaginary; \
                 the part for a† must be the conjugate of that for a{}",
                self.name(),
                if role == Role::Covariance {
                    ". A Hamiltonian at a generic k needs --form bogoliubov"
                } else {
                    ""
                }
            ))),
        }
    }

    /// The entries (row, column, value) of a sparse n×n matrix, in canonical coordinates and xxpp order.
    ///
    /// # Errors
    /// Those of [`Self::import_complex`], and the basis a, a†.
    pub fn import_sparse(
        &self,
        role: Role,
        n: usize,
        entries: &[(usize, usize, f64)],
    ) -> Result<Vec<(usize, usize, f64)>> {
        self.check_shape(role, (n, n))?;
        if self.ladder {
            return Err(Error::Invalid("a sparse matrix must be in the order xxpp or xpxp".into()));
        }
        let import = |&(i, j, value): &(usize, usize, f64)| {
            let (i, j) = (self.order.index(i, n), self.order.index(j, n));
            (i, j, value * self.factor(role, (n, n), i, j))
        };
        Ok(entries.iter().map(import).collect())
    }

    /// A map over a prime field, in canonical coordinates and xxpp order.
    ///
    /// # Errors
    /// The matrix is not 2d×2d and reduced, the basis is a, a†, or a weight is no unit of the field.
    pub fn import_modular(&self, field: Prime, a: MatRef<'_, u64>) -> Result<Mat<u64>> {
        let (n, p) = (2 * field.validate(a)?, field.modulus());
        self.check_shape(Role::Map, a.shape())?;
        let weights: Vec<f64> = (0..n).map(|c| self.weight(c, n).rem_euclid(p as f64)).collect();
        if self.ladder || weights.iter().any(|&weight| weight.fract() != 0.0 || weight == 0.0) {
            return Err(Error::Invalid(format!(
                "modulo {p} the order is xxpp or xpxp, and the planes are integers that {p} does not divide"
            )));
        }
        let inverses: Vec<u64> =
            weights.iter().map(|&weight| field.reciprocal(weight as u64)).collect();
        Ok(Mat::from_fn(n, n, |i, j| {
            let factor = field.multiply(weights[i] as u64, inverses[j]);
            field.multiply(a[self.place(Role::Map, (n, n), i, j)], factor)
        }))
    }

    /// A canonical xxpp matrix in this order and with these planes. For the basis a, a† that is its
    /// form in q and p; [`Self::export_complex`] goes on from there.
    ///
    /// # Errors
    /// A size is odd, or the weights are for another number of planes.
    pub fn export(&self, role: Role, h: MatRef<'_, f64>) -> Result<Mat<f64>> {
        let shape = h.shape();
        self.check_shape(role, shape)?;
        if self.moves_nothing() {
            return Ok(h.to_owned());
        }
        let mut out = Mat::zeros(shape.0, shape.1);
        for (i, j) in (0..shape.1).flat_map(|j| (0..shape.0).map(move |i| (i, j))) {
            out[self.place(role, shape, i, j)] = h[(i, j)] / self.factor(role, shape, i, j);
        }
        Ok(out)
    }

    /// A canonical xxpp matrix in this convention, the basis a, a† included.
    ///
    /// # Errors
    /// Those of [`Self::export`].
    pub fn export_complex(&self, role: Role, h: MatRef<'_, f64>) -> Result<Mat<c64>> {
        let real = self.export(role, h)?;
        let z = Mat::from_fn(real.nrows(), real.ncols(), |i, j| c64::from(real[(i, j)]));
        Ok(if self.ladder { ladder_change(role, z.as_ref(), false) } else { z })
    }

    /// The way back from [`Self::import_complex`]. It is linear, so each part takes it alone.
    #[doc(hidden)]
    pub fn export_parts(&self, role: Role, a: MatRef<'_, c64>) -> Result<Mat<c64>> {
        let part = |of: fn(c64) -> f64| {
            self.export_complex(
                role,
                Mat::from_fn(a.nrows(), a.ncols(), |i, j| of(a[(i, j)])).as_ref(),
            )
        };
        Ok(part(|z| z.re)? + part(|z| z.im)? * faer::Scale(c64::I))
    }

    /// The defect of a real map that is read in this convention.
    pub(crate) fn defect(&self, a: MatRef<'_, f64>) -> f64 {
        let h = self.import(Role::Map, a).ok().filter(|h| h.is_all_finite());
        h.map_or(f64::INFINITY, |h| Real.defect(h.as_ref()))
    }
}

impl fmt::Display for Convention {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let planes = self.weights().map(|list| format!(" with the planes {list}"));
        f.pad(&(self.name() + &planes.unwrap_or_default()))
    }
}
