//! A user's function with its derivatives, from the best source that it has.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use faer::Mat;
use symparam_core::linalg::product;
use symparam_losses::Function;

use super::differences::Differences;
use crate::Error;
use crate::loss::Counter;
use crate::space::{Position, Tangents};

/// The first misbehaviour of any function of a problem. From then on they are all undefined, so that the
/// run ends.
pub(super) type Fault = Rc<RefCell<Option<Error>>>;

pub(super) struct Differentiated<'a> {
    function: &'a dyn Function,
    name: String,
    /// The number of its values, once that is known.
    count: Cell<Option<usize>>,
    is_central: Cell<bool>,
    differences: RefCell<Option<Differences>>,
    /// Counts the calls that differences take.
    calls: Counter,
    fault: Fault,
}

impl<'a> Differentiated<'a> {
    pub fn new(
        function: &'a dyn Function,
        name: &str,
        is_central: bool,
        calls: Counter,
        fault: Fault,
    ) -> Self {
        let (name, is_central) = (name.to_owned(), Cell::new(is_central));
        Self {
            function,
            name,
            count: Cell::new(None),
            is_central,
            differences: RefCell::new(None),
            calls,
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

    /// Takes central differences from now on.
    pub fn refine(&self) {
        self.is_central.set(true);
        self.differences.borrow_mut().iter_mut().for_each(Differences::refine);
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

    fn counted_values(&self, at: &Position) -> Vec<f64> {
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
        self.checked(self.function.values(&at.values()))
    }

    /// The function's own gradients, as columns of entries.
    fn own_gradients(&self, at: &Position) -> Option<(Vec<f64>, Mat<f64>)> {
        let (values, gradients) =
            (!self.is_differenced()).then(|| self.function.gradients(&at.values()))??;
        let values = self.checked(values);
        let gradients = self.checked_shape(gradients, (at.entries(), values.len()));
        Some((values, gradients))
    }

    fn differenced(&self, tangents: &Tangents, values: &[f64]) -> Mat<f64> {
        if !values.iter().all(|value| value.is_finite()) {
            return Mat::full(values.len(), tangents.len(), f64::NAN);
        }
        let function = |at: &Position| self.counted_values(at);
        let mut differences = self.differences.take().unwrap_or_else(|| {
            Differences::measure(&function, tangents, values, self.is_central.get())
        });
        let jacobian = differences.jacobian(&function, tangents, values);
        self.differences.replace(Some(differences));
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

    /// The values, and their derivatives along the basis. For many values.
    pub fn jacobian(&self, tangents: &Tangents) -> (Vec<f64>, Mat<f64>) {
        let at = &tangents.position;
        if !self.is_differenced() {
            let changes = tangents.changes();
            if let Some(jacobian) = self.function.derivatives(&at.values(), changes.as_ref()) {
                let values = self.values(at);
                let jacobian = self.checked_shape(jacobian, (values.len(), tangents.len()));
                return (values, jacobian);
            }
            if let Some((values, gradients)) = self.own_gradients(at) {
                return (values, product(gradients.transpose(), changes.as_ref()));
            }
        }
        let values = self.values(at);
        let jacobian = self.differenced(tangents, &values);
        (values, jacobian)
    }
}
