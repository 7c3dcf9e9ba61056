//! A Python function as the solver's.

use std::cell::{Cell, RefCell};

use faer::{Mat, MatMut, MatRef};
use numpy::{
    IntoPyArray, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use symparam_losses::{Function, Objective, entries};

use crate::convert::Object;
use crate::variables::Layout;

/// The package's ways to call a user's function. Each takes the flat numbers of all variables. Those to
/// derivatives return None where its framework cannot differentiate it so.
#[derive(FromPyObject)]
pub struct Calls<'py> {
    values: Object<'py>,
    /// Returns the values, and their gradients as rows.
    gradients: Option<Object<'py>>,
    /// Also takes steps as rows. Returns the values, and the derivatives along the steps as rows.
    derivatives: Option<Object<'py>>,
    /// Also takes the values, and returns what `gradients` does. It alone does not call the function.
    jacobian: Option<Object<'py>>,
}

/// Once any function of a problem has raised, or this one has spent its budget, it is undefined
/// everywhere, so that the step ends without another call.
pub struct PythonFunction<'a, 'py> {
    values: &'a Object<'py>,
    gradients: Cell<Option<&'a Object<'py>>>,
    derivatives: Cell<Option<&'a Object<'py>>>,
    jacobian: Option<&'a Object<'py>>,
    layout: &'a Layout,
    error: &'a RefCell<Option<PyErr>>,
    budget: usize,
    /// The calls that were asked for, which may be beyond the budget.
    asked: Cell<usize>,
    /// Those that gave derivatives.
    jacobians: Cell<usize>,
    /// The number of values that it had last.
    count: Cell<usize>,
    /// The numbers at which `derivatives` was called last, and the values that came with them.
    spare: RefCell<Option<[Vec<f64>; 2]>>,
    /// The same for the last call, if that was for values alone and `jacobian` can use them.
    latest: RefCell<Option<[Vec<f64>; 2]>>,
}

/// Values, and rows of derivatives.
type Differentiated<'py> = (PyReadonlyArray1<'py, f64>, PyReadonlyArray2<'py, f64>);

impl<'a, 'py> PythonFunction<'a, 'py> {
    pub fn new(
        calls: &'a Calls<'py>,
        layout: &'a Layout,
        error: &'a RefCell<Option<PyErr>>,
        budget: usize,
    ) -> Self {
        Self {
            values: &calls.values,
            gradients: Cell::new(calls.gradients.as_ref()),
            derivatives: Cell::new(calls.derivatives.as_ref()),
            jacobian: calls.jacobian.as_ref(),
            layout,
            error,
            budget,
            asked: Cell::new(0),
            jacobians: Cell::new(0),
            count: Cell::new(1),
            spare: RefCell::new(None),
            latest: RefCell::new(None),
        }
    }

    pub fn has_gradients(&self) -> bool {
        self.gradients.get().is_some()
    }

    pub fn is_spent(&self) -> bool {
        self.asked.get() > self.budget
    }

    /// The calls that were made.
    pub fn calls(&self) -> usize {
        self.asked.get().min(self.budget)
    }

    /// Those that gave derivatives, if it has its own.
    pub fn jacobians(&self) -> Option<usize> {
        self.has_gradients().then(|| self.jacobians.get())
    }

    /// Makes a call that costs so many of the function.
    fn attempt<T>(
        &self,
        calls: usize,
        numbers: Vec<f64>,
        call: impl FnOnce(Object<'py>) -> PyResult<T>,
    ) -> Option<T> {
        self.asked.update(|asked| asked + calls);
        if self.is_spent() || self.error.borrow().is_some() {
            return None;
        }
        let numbers = numbers.into_pyarray(self.values.py()).into_any();
        call(numbers).map_err(|error| self.error.replace(Some(error))).ok()
    }

    /// Calls one of the ways to derivatives, and drops it if it is closed. The inner option is that of
    /// [`Self::attempt`].
    fn differentiate<T>(
        &self,
        way: &Cell<Option<&'a Object<'py>>>,
        (calls, numbers): (usize, Vec<f64>),
        call: impl FnOnce(&Object<'py>, Object<'py>) -> PyResult<Object<'py>>,
        read: impl FnOnce(&[f64], [usize; 2]) -> T,
    ) -> Option<Option<(Vec<f64>, T)>> {
        let function = way.get()?;
        let found = self.attempt(calls, numbers, |x| {
            let Some((values, rows)) =
                call(function, x)?.extract::<Option<Differentiated<'_>>>()?
            else {
                return Ok(None);
            };
            self.jacobians.update(|count| count + 1);
            Ok(Some((values.to_vec()?, read(rows.as_slice()?, [rows.shape()[0], rows.shape()[1]]))))
        });
        if let Some(None) = found {
            way.set(None);
            return None;
        }
        Some(found.flatten())
    }

    fn counted(&self, values: Option<Vec<f64>>) -> Vec<f64> {
        let values = values.unwrap_or_else(|| vec![f64::NAN; self.count.get()]);
        self.count.set(values.len());
        values
    }
}

impl<'py> Function for PythonFunction<'_, 'py> {
    fn values(&self, x: &[MatRef<'_, f64>]) -> Vec<f64> {
        let numbers = self.layout.export_values(x);
        let kept = self.jacobian.map(|_| numbers.clone());
        let values = match self.spare.take() {
            Some([there, values]) if there == numbers => Some(values),
            _ => self.attempt(1, numbers, |x| {
                Ok(self.values.call1((x,))?.extract::<PyReadonlyArray1<'_, f64>>()?.to_vec()?)
            }),
        };
        self.latest.replace(kept.and_then(|there| Some([there, values.clone()?])));
        self.counted(values)
    }

    fn gradients(&self, x: &[MatRef<'_, f64>]) -> Option<(Vec<f64>, Mat<f64>)> {
        let len = self.layout.len();
        let read = |rows: &[f64], [count, _]: [usize; 2]| {
            let mut gradients = Mat::zeros(len, count);
            for (at, row) in rows.chunks_exact(len).enumerate() {
                self.layout.import_gradient(row, gradients.col_as_slice_mut(at));
            }
            gradients
        };
        let numbers = self.layout.export_values(x);
        let known = self.jacobian.zip(self.latest.take().filter(|[there, _]| *there == numbers));
        let calls = usize::from(known.is_none());
        let call = |function: &Object<'py>, x| match known {
            Some((jacobian, [_, values])) => {
                jacobian.call1((x, values.into_pyarray(function.py())))
            }
            None => function.call1((x,)),
        };
        let (values, gradients) =
            self.differentiate(&self.gradients, (calls, numbers), call, read)?.unzip();
        Some((
            self.counted(values),
            gradients.unwrap_or_else(|| Mat::full(len, self.count.get(), f64::NAN)),
        ))
    }

    fn derivatives(&self, x: &[MatRef<'_, f64>], steps: MatRef<'_, f64>) -> Option<Mat<f64>> {
        let call = |function: &Object<'py>, x| {
            let rows: Vec<f64> = steps
                .col_iter()
                .flat_map(|step| self.layout.export(step.iter().copied()))
                .collect();
            let rows = rows.into_pyarray(function.py()).reshape([steps.ncols(), steps.nrows()])?;
            function.call1((x, rows))
        };
        let read = |rows: &[f64], [steps, count]: [usize; 2]| {
            MatRef::from_column_major_slice(rows, count, steps).to_owned()
        };
        let numbers = self.derivatives.get().map(|_| self.layout.export_values(x))?;
        let (values, found) =
            self.differentiate(&self.derivatives, (1, numbers), call, read)?.unzip();
        self.spare.replace(values.map(|values| [self.layout.export_values(x), values]));
        Some(found.unwrap_or_else(|| Mat::full(self.count.get(), steps.ncols(), f64::NAN)))
    }
}

/// A loss of one matrix of this shape, with a gradient, for the charts and sets that take an objective.
pub struct OneMatrix<'a> {
    pub loss: &'a dyn Function,
    pub shape: (usize, usize),
    pub lower_bound: Option<f64>,
}

impl Objective for OneMatrix<'_> {
    fn d(&self) -> usize {
        self.shape.0 / 2
    }

    fn pairs(&self) -> usize {
        self.shape.1 / 2
    }

    fn evaluate(&self, x: MatRef<'_, f64>, mut gradient: MatMut<'_, f64>) -> f64 {
        let Some((values, found)) = self.loss.gradients(&[x]) else { return f64::NAN };
        let found: Vec<f64> = entries(found.as_ref()).collect();
        gradient.copy_from(MatRef::from_column_major_slice(&found, self.shape.0, self.shape.1));
        values[0]
    }

    fn lower_bound(&self) -> Option<f64> {
        self.lower_bound
    }
}
