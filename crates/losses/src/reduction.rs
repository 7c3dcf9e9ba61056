//! A smaller problem with the same minima as the distance to a tall target A.
//!
//! A passive matrix K keeps both the form and the norm, so ‖K·Y − A‖ = ‖Y − KᵀA‖. With the rows of a
//! matrix written as q + ip, K is a unitary matrix.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::householder;
use faer::linalg::solvers::Qr;
use faer::{Conj, Mat, MatMut, MatRef, c64};
use symparam_core::columns;
use symparam_core::linalg::{hermitian_eigen, polar_factor, product, scale_columns};

use crate::{Metric, Nearest, Objective};

/// An objective that stands in for another, of the same k.
#[doc(hidden)]
pub trait Reduction: Objective {
    /// Its own columns for the other's, with a loss that is no higher. Nothing where they would lose
    /// their form to rounding.
    fn lower(&self, x: MatRef<'_, f64>) -> Option<Mat<f64>>;
    /// The other's columns for its own, with the same loss.
    fn lift(&self, y: MatRef<'_, f64>) -> Mat<f64>;
}

/// A passive matrix mixes positions with momenta, and the smaller would lose its digits. So their sizes may
/// differ by this factor at most.
const IMBALANCE: f64 = 100.0;

/// q + ip.
fn joined(x: MatRef<'_, f64>) -> Mat<c64> {
    let (q, p) = x.split_at_row(x.nrows() / 2);
    faer::zip!(q, p).map(|faer::unzip!(q, p)| c64::new(*q, *p))
}

fn parted(z: &Mat<c64>) -> Mat<f64> {
    let mut x = Mat::zeros(2 * z.nrows(), z.ncols());
    let (q, p) = x.split_at_row_mut(z.nrows());
    faer::zip!(q, p, z).for_each(|faer::unzip!(q, p, z)| (*q, *p) = (z.re, z.im));
    x
}

fn adjoint(z: &Mat<c64>) -> Mat<c64> {
    z.adjoint().to_owned()
}

/// The K·from that is nearest to `to`.
fn turned(from: &Mat<c64>, to: &Mat<c64>) -> Option<Mat<c64>> {
    let turn = polar_factor(product(to.as_ref(), adjoint(from).as_ref()).as_ref())?;
    Some(product(turn.as_ref(), from.as_ref()))
}

fn has_like_units(a: MatRef<'_, f64>) -> bool {
    let (mut squares, d) = (faer::Col::<f64>::ones(a.nrows()), a.nrows() / 2);
    for column in a.col_iter() {
        faer::zip!(&mut squares, column).for_each(|faer::unzip!(sum, entry)| *sum += entry * entry);
    }
    (0..d).all(|q| (squares[q] / squares[d + q]).ln().abs() <= 2.0 * IMBALANCE.ln())
}

/// That of the distance to this target plus a constant, if it has one.
pub(crate) fn of_distance(a: MatRef<'_, f64>, constant: f64) -> Option<Box<dyn Reduction>> {
    (a.nrows() / 2 > a.ncols() && has_like_units(a)).then_some(())?;
    let qr = joined(a).qr();
    let small = parted(&qr.thin_R().to_owned());
    // A symplectic target is its own answer, to the last digit.
    (columns::two_sided_defect(small.as_ref()) > symparam_core::DEFAULT_TOLERANCE).then_some(())?;
    Some(Box::new(InSpan { qr, small: Nearest::new(small.as_ref()).ok()?, constant }))
}

/// The distance within the span of a tall A and JA, which has 2k planes. The nearest X has X − A = J·X·Ω,
/// and so lies in it.
struct InSpan {
    /// A = Q·R.
    qr: Qr<c64>,
    /// The distance to R.
    small: Nearest,
    constant: f64,
}

impl Objective for InSpan {
    fn d(&self) -> usize {
        self.small.d()
    }

    fn pairs(&self) -> usize {
        self.small.pairs()
    }

    fn evaluate(&self, y: MatRef<'_, f64>, gradient: MatMut<'_, f64>) -> f64 {
        self.small.evaluate(y, gradient) + self.constant
    }

    fn start_columns(&self) -> Option<Mat<f64>> {
        self.small.start_columns()
    }

    fn lower_bound(&self) -> Option<f64> {
        Some(self.constant)
    }

    fn hessian(&self, y: MatRef<'_, f64>, step: MatRef<'_, f64>) -> Option<Mat<f64>> {
        self.small.hessian(y, step)
    }

    fn metric(&self, y: MatRef<'_, f64>) -> Option<Metric> {
        self.small.metric(y)
    }
}

impl Reduction for InSpan {
    /// Any root of the columns' Gram matrix is a passive image of them.
    fn lower(&self, x: MatRef<'_, f64>) -> Option<Mat<f64>> {
        let z = joined(x);
        let (values, vectors) =
            hermitian_eigen(product(adjoint(&z).as_ref(), z.as_ref()).as_ref())?;
        let root = scale_columns(vectors.as_ref(), |j| values[j].max(0.0).sqrt().into());
        let lowered = parted(&turned(&adjoint(&root), &joined(self.small.target()))?);
        let (lowered, defect) = columns::polish(lowered.as_ref());
        (defect <= columns::DRIFT).then_some(lowered)
    }

    fn lift(&self, y: MatRef<'_, f64>) -> Mat<f64> {
        let (basis, coefficients) = (self.qr.Q_basis(), self.qr.Q_coeff());
        let mut z = joined(y);
        z.resize_with(basis.nrows(), y.ncols(), |_, _| c64::ZERO);
        let mut scratch = MemBuffer::new(
            householder::apply_block_householder_sequence_on_the_left_in_place_scratch::<c64>(
                basis.nrows(),
                coefficients.nrows(),
                y.ncols(),
            ),
        );
        householder::apply_block_householder_sequence_on_the_left_in_place_with_conj(
            basis,
            coefficients,
            Conj::No,
            z.as_mut(),
            faer::get_global_parallelism(),
            MemStack::new(&mut scratch),
        );
        parted(&z)
    }
}
