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

/// The package's three ways to call a user's function. Each takes the flat numbers of all variables.
#[derive(FromPyObject)]
pub struct Calls<'py> {
    values: Object<'py>,
    /// Returns the values, and their gradients as rows.
    gradients: Option<Object<'py>>,
    /// Also takes steps as rows, and returns the derivatives along them as rows.
    derivatives: Option<Object<'py>>,
}

/// Once any function of a problem has raised, or this one has spent its budget, it is undefined
/// everywhere, so that the step ends without another call.
pub struct PythonFunction<'a, 'py> {
    calls: &'a Calls<'py>,
    layout: &'a Layout,
    error: &'a RefCell<Option<PyErr>>,
    pub budget: Cell<usize>,
    /// The calls that were asked for, which may be beyond the budget.
    pub asked: Cell<usize>,
    /// The number of values that it had last.
    count: Cell<usize>,
}

impl<'a, 'py> PythonFunction<'a, 'py> {
    pub fn new(
        calls: &'a Calls<'py>,
        layout: &'a Layout,
        error: &'a RefCell<Option<PyErr>>,
    ) -> Self {
        Self {
            calls,
            layout,
            error,
            budget: Cell::new(usize::MAX),
            asked: Cell::new(0),
            count: Cell::new(1),
        }
    }

    pub fn has_gradients(&self) -> bool {
        self.calls.gradients.is_some()
    }

    pub fn is_spent(&self) -> bool {
        self.asked.get() > self.budget.get()
    }

    fn attempt<T>(
        &self,
        x: &[MatRef<'_, f64>],
        call: impl FnOnce(Object<'py>) -> PyResult<T>,
    ) -> Option<T> {
        if self.is_spent() || self.error.borrow().is_some() {
            return None;
        }
        let numbers = self.layout.export_values(x).into_pyarray(self.calls.values.py()).into_any();
        call(numbers).map_err(|error| self.error.replace(Some(error))).ok()
    }

    fn counted(&self, values: Option<Vec<f64>>) -> Vec<f64> {
        let values = values.unwrap_or_else(|| vec![f64::NAN; self.count.get()]);
        self.count.set(values.len());
        values
    }
}

impl Function for PythonFunction<'_, '_> {
    fn values(&self, x: &[MatRef<'_, f64>]) -> Vec<f64> {
        self.asked.update(|asked| asked + 1);
        self.counted(self.attempt(x, |x| {
            Ok(self.calls.values.call1((x,))?.extract::<PyReadonlyArray1<'_, f64>>()?.to_vec()?)
        }))
    }

    fn gradients(&self, x: &[MatRef<'_, f64>]) -> Option<(Vec<f64>, Mat<f64>)> {
        let (call, len) = (self.calls.gradients.as_ref()?, self.layout.len());
        self.asked.update(|asked| asked + 1);
        let found = self.attempt(x, |x| {
            let (values, rows): (PyReadonlyArray1<'_, f64>, PyReadonlyArray2<'_, f64>) =
                call.call1((x,))?.extract()?;
            let mut gradients = Mat::zeros(len, rows.shape()[0]);
            for (at, row) in rows.as_slice()?.chunks_exact(len).enumerate() {
                self.layout.import_gradient(row, gradients.col_as_slice_mut(at));
            }
            Ok((values.to_vec()?, gradients))
        });
        let (values, gradients) = found.unzip();
        Some((
            self.counted(values),
            gradients.unwrap_or_else(|| Mat::full(len, self.count.get(), f64::NAN)),
        ))
    }

    fn derivatives(&self, x: &[MatRef<'_, f64>], steps: MatRef<'_, f64>) -> Option<Mat<f64>> {
        let (call, count) = (self.calls.derivatives.as_ref()?, steps.ncols());
        let found = self.attempt(x, |x| {
            let rows: Vec<f64> = steps
                .col_iter()
                .flat_map(|step| self.layout.export(step.iter().copied()))
                .collect();
            let rows = rows.into_pyarray(call.py()).reshape([count, steps.nrows()])?;
            let found: PyReadonlyArray2<'_, f64> = call.call1((x, rows))?.extract()?;
            Ok(MatRef::from_column_major_slice(
                found.as_slice()?,
                found.shape()[1],
                found.shape()[0],
            )
            .to_owned())
        });
        Some(found.unwrap_or_else(|| Mat::full(self.count.get(), count, f64::NAN)))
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
