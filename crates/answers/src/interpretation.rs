//! The convention in which a user's matrix is read: what was asked for, and what the data shows.

use faer::{Mat, MatRef, c64};
use symparam_core::field::Real;
use symparam_core::{Convention, Diagnosis, Order, Role};

use crate::{OrderChoice, OrderSource, warnings};

/// A [`Convention`], how it was known, and what else the matrix may mean.
#[derive(Debug, Clone)]
pub struct Interpretation {
    convention: Convention,
    source: OrderSource,
    /// Whether the file's format has settled the order.
    is_implied: bool,
    diagnosis: Option<Diagnosis>,
}

/// The real parts, if that is all there is.
pub fn as_real<T: Copy + Into<c64>>(a: MatRef<'_, T>) -> Option<Mat<f64>> {
    let is_real = a.col_iter().all(|column| column.iter().all(|&z| z.into().im == 0.0));
    is_real.then(|| Mat::from_fn(a.nrows(), a.ncols(), |i, j| a[(i, j)].into().re))
}

impl Interpretation {
    /// The user's choice. For [`OrderChoice::Auto`], `detect` is given the conventions of xxpp and
    /// xpxp, and says which the data shows.
    ///
    /// # Errors
    /// A weight is zero or not finite.
    pub fn new(
        choice: OrderChoice,
        planes: &[f64],
        detect: impl FnOnce(&dyn Fn(Order) -> Convention) -> Option<Order>,
    ) -> symparam_core::Result<Self> {
        let weighted = Convention::default().with_planes(planes)?;
        let (order, source) =
            choice.resolve(|| detect(&|order| weighted.clone().with_order(order)));
        let convention = match choice {
            OrderChoice::Aadag => Convention::ladder().with_planes(planes)?,
            _ => weighted.with_order(order),
        };
        Ok(Self { convention, source, is_implied: false, diagnosis: None })
    }

    /// For a matrix that should be real in q and p. Left to itself, a complex one is in the basis
    /// a, a†, and a real one in the order in which it is (nearly) symplectic.
    ///
    /// # Errors
    /// Those of [`Self::new`].
    pub fn of_matrix<T: Copy + Into<c64>>(
        a: MatRef<'_, T>,
        choice: OrderChoice,
        planes: &[f64],
    ) -> symparam_core::Result<Self> {
        if choice == OrderChoice::Auto && as_real(a).is_none() {
            let found = Self::new(OrderChoice::Aadag, planes, |_| None)?;
            return Ok(Self { source: OrderSource::Detected, ..found });
        }
        Self::new(choice, planes, |of| {
            Order::detect_by(Real, |order| of(order).import(Role::Map, a).ok())
        })
    }

    /// [`Self::of_matrix`] for a map, which is diagnosed if its defect is above the tolerance.
    /// An order that was not given becomes that of the diagnosis.
    ///
    /// # Errors
    /// Those of [`Self::new`].
    pub fn of_map<T: Copy + Into<c64>>(
        a: MatRef<'_, T>,
        choice: OrderChoice,
        planes: &[f64],
        tolerance: f64,
    ) -> symparam_core::Result<Self> {
        let mut found = Self::of_matrix(a, choice, planes)?;
        found.diagnosis = Diagnosis::find(a, &found.convention, tolerance);
        if let (Some(diagnosis), OrderChoice::Auto) = (&found.diagnosis, choice) {
            if !found.convention.is_ladder() {
                found.convention = found.convention.with_order(diagnosis.convention().order());
            }
            found.source = OrderSource::Detected;
            let settled = diagnosis.scale() == 1.0 && !diagnosis.is_binary();
            if settled && diagnosis.convention().flags() == found.convention.flags() {
                found.diagnosis = None;
            }
        }
        Ok(found)
    }

    /// What `find` makes of the user's choice, or of xpxp where there is none and the file's format
    /// [implies that](symparam_matrix_io::MatrixFile::is_interleaved).
    ///
    /// # Errors
    /// Those of `find`.
    pub fn implied(
        choice: OrderChoice,
        is_interleaved: bool,
        find: impl FnOnce(OrderChoice) -> symparam_core::Result<Self>,
    ) -> symparam_core::Result<Self> {
        match choice == OrderChoice::Auto && is_interleaved {
            true => Ok(Self {
                source: OrderSource::Detected,
                is_implied: true,
                ..find(OrderChoice::Xpxp)?
            }),
            false => find(choice),
        }
    }

    /// The warning for a real covariance matrix, as it stands in its file, whose order was guessed
    /// and matters.
    pub fn order_warning(&self, m: MatRef<'_, f64>) -> Option<String> {
        (self.is_guessed() && warnings::order_matters(m)).then(|| self.guess())
    }

    /// Whether neither the user nor the file's format has named the order.
    pub(crate) fn is_guessed(&self) -> bool {
        self.source != OrderSource::Given && !self.is_implied
    }

    pub(crate) fn guess(&self) -> String {
        format!(
            "the order was guessed to be {}, and the other gives other symplectic eigenvalues; \
             set the order to xxpp or xpxp",
            self.convention.name()
        )
    }

    /// The same with the other of the orders xxpp and xpxp.
    #[doc(hidden)]
    pub fn in_other_order(&self) -> Self {
        let other = if self.convention.order() == Order::Xxpp { Order::Xpxp } else { Order::Xxpp };
        let convention = self.convention.clone().with_order(other);
        Self { convention, source: OrderSource::Assumed, is_implied: false, diagnosis: None }
    }

    /// The convention to read the matrix in.
    pub fn convention(&self) -> &Convention {
        &self.convention
    }

    /// How its order was known.
    pub fn source(&self) -> OrderSource {
        self.source
    }

    /// Another reading, in which a map that is not symplectic in this one is so.
    pub fn diagnosis(&self) -> Option<&Diagnosis> {
        self.diagnosis.as_ref()
    }
}
