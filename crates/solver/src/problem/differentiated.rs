//! A user's function with its derivatives, from the best source that it has.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;

use faer::Mat;
use symparam_core::linalg::product;
use symparam_losses::Function;

use super::differences::{Differences, Spacing};
use crate::Error;
use crate::loss::Counter;
use crate::space::{Position, Tangents};

/// The first misbehaviour of any function of a problem. From then on they are all undefined, so that the
/// run ends.
pub(super) type Fault = Rc<RefCell<Option<Error>>>;

/// How often a function was needed.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Usage {
    pub calls: usize,
    pub jacobians: usize,
}

impl std::ops::Add for Usage {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { calls: self.calls + other.calls, jacobians: self.jacobians + other.jacobians }
    }
}

pub(super) struct Differentiated<'a> {
    function: Rc<dyn Function + 'a>,
    name: String,
    /// The number of its values, once that is known.
    count: Cell<Option<usize>>,
    is_central: bool,
    differences: RefCell<Option<Differences>>,
    /// Counts the calls that differences take.
    calls: Counter,
    /// All its calls, and the times that it has been differentiated.
    pub usage: Cell<Usage>,
    /// Where it was first called, and its values there.
    pub first: OnceCell<(Position, Vec<f64>)>,
    fault: Fault,
}

impl<'a> Differentiated<'a> {
    pub fn new(
        function: Rc<dyn Function + 'a>,
        name: &str,
        is_central: bool,
        calls: Counter,
        fault: Fault,
    ) -> Self {
        Self {
            function,
            name: name.to_owned(),
            count: Cell::new(None),
            is_central,
            differences: RefCell::new(None),
            calls,
            usage: Cell::default(),
            first: OnceCell::new(),
            fault,
        }
    }

    pub fn expecting(self, count: usize) -> Self {
        self.count.set(Some(count));
        self
    }

    /// Whether it has had to take differences.
    pub fn is_differenced(&self) -> bool {
        self.differences.borrow().is_some()
    }

    /// Its intervals there, if it is differenced.
    pub fn spacing(&self, tangents: &Tangents) -> Option<Spacing> {
        self.differences.borrow().as_ref().map(|differences| differences.spacing(tangents))
    }

    /// The same for each plain coordinate.
    pub fn intervals(&self, at: &Position) -> Option<Vec<f64>> {
        let tangents = self.is_differenced().then(|| Tangents::at(at))??;
        Some(tangents.step(&self.spacing(&tangents)?.intervals))
    }

    fn note(&self, calls: usize, jacobians: usize) {
        self.usage.update(|own| own + Usage { calls, jacobians });
    }

    /// Where it is differenced, measures the intervals anew, and takes central differences from now on.
    pub fn refresh(&self, at: &Position) {
        if let Some(tangents) = self.is_differenced().then(|| Tangents::at(at)).flatten() {
            let function = |at: &Position| self.counted_values(at);
            self.differences.replace(Some(Differences::measure(
                &function,
                &tangents,
                &function(at),
                true,
            )));
        }
    }

    /// The values, as one more evaluation of the run.
    pub fn counted_values(&self, at: &Position) -> Vec<f64> {
        self.calls.tick();
        self.values(at)
    }

    fn complain(&self, problem: String) {
        self.fault.borrow_mut().get_or_insert(Error::Input { name: self.name.clone(), problem });
    }

    fn checked(&self, values: Vec<f64>) -> Vec<f64> {
        let count = self.count.get().unwrap_or(values.len());
        self.count.set(Some(count));
        if values.len() != count || count == 0 {
            self.complain(format!("found {} values; expected {}", values.len(), count.max(1)));
        }
        if self.fault.borrow().is_some() { vec![f64::NAN; count] } else { values }
    }

    fn checked_shape(&self, found: Mat<f64>, (rows, columns): (usize, usize)) -> Mat<f64> {
        if found.shape() == (rows, columns) {
            return found;
        }
        self.complain(format!(
            "the derivatives are {}×{}; expected {rows}×{columns}",
            found.nrows(),
            found.ncols()
        ));
        Mat::full(rows, columns, f64::NAN)
    }

    pub fn values(&self, at: &Position) -> Vec<f64> {
        self.note(1, 0);
        let values = self.checked(self.function.values(&at.values()));
        self.first.get_or_init(|| (at.clone(), values.clone()));
        values
    }

    /// The function's own gradients, as columns of entries.
    fn own_gradients(&self, at: &Position) -> Option<(Vec<f64>, Mat<f64>)> {
        let (values, gradients) =
            (!self.is_differenced()).then(|| self.function.gradients(&at.values()))??;
        self.note(1, 1);
        let values = self.checked(values);
        let gradients = self.checked_shape(gradients, (at.entries(), values.len()));
        Some((values, gradients))
    }

    fn differenced(&self, tangents: &Tangents, values: &[f64]) -> Mat<f64> {
        if !values.iter().all(|value| value.is_finite()) {
            return Mat::full(values.len(), tangents.len(), f64::NAN);
        }
        let function = |at: &Position| self.counted_values(at);
        let mut differences = self
            .differences
            .take()
            .unwrap_or_else(|| Differences::measure(&function, tangents, values, self.is_central));
        let jacobian = differences.jacobian(&function, tangents, values);
        self.differences.replace(Some(differences));
        self.note(0, usize::from(jacobian.is_all_finite()));
        jacobian
    }

    /// The values, and the gradient of each in the entries of the variables. For few values.
    pub fn gradients(&self, at: &Position) -> (Vec<f64>, Vec<Vec<Mat<f64>>>) {
        if let Some((values, gradients)) = self.own_gradients(at) {
            return (
                values,
                (0..gradients.ncols()).map(|j| at.split(gradients.col_as_slice(j))).collect(),
            );
        }
        let values = self.values(at);
        let Some(tangents) = Tangents::at(at) else {
            return (vec![f64::NAN; values.len()], vec![at.to_values(); values.len()]);
        };
        let by_rows = self.differenced(&tangents, &values).transpose().to_owned();
        (values, (0..by_rows.ncols()).map(|j| tangents.gradient(by_rows.col_as_slice(j))).collect())
    }

    /// The values, and the function's own derivatives along the basis.
    pub fn own_jacobian(&self, tangents: &Tangents) -> Option<(Vec<f64>, Mat<f64>)> {
        let (at, changes) =
            (&tangents.position, (!self.is_differenced()).then(|| tangents.changes())?);
        if let Some(jacobian) = self.function.derivatives(&at.values(), changes.as_ref()) {
            self.note(0, 1);
            let values = self.values(at);
            let jacobian = self.checked_shape(jacobian, (values.len(), tangents.len()));
            return Some((values, jacobian));
        }
        let (values, gradients) = self.own_gradients(at)?;
        Some((values, product(gradients.transpose(), changes.as_ref())))
    }

    /// The same, or else by differences. For many values.
    pub fn jacobian(&self, tangents: &Tangents) -> (Vec<f64>, Mat<f64>) {
        self.own_jacobian(tangents).unwrap_or_else(|| {
            let values = self.values(&tangents.position);
            let jacobian = self.differenced(tangents, &values);
            (values, jacobian)
        })
    }
}
