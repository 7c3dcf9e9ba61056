//! What the package needs to join runs: the ranking of restarts, and what one run hands to the next.

use std::sync::Arc;

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use symparam_solver::study::{self, Standing};

use crate::convert::{Dict, Object};
use crate::messages::bad;
use crate::runs::Options;

/// Their number, once all the options are checked.
#[pyfunction]
pub fn restarts(options: Options<'_>) -> PyResult<usize> {
    Ok(options.settings()?.plan().map_err(bad)?.restarts)
}

/// A start's result, and the number of starts that it stands for.
type Counted = (Py<PyAny>, usize);

#[pyclass]
pub struct Ranking(study::Ranking<Py<PyAny>>);

#[pymethods]
impl Ranking {
    #[new]
    fn new() -> Self {
        Self(study::Ranking::default())
    }

    /// The figures are a start's loss, the resolution of that, and whether it has converged.
    fn add(&mut self, figures: (f64, f64, bool), result: Py<PyAny>) {
        let (loss, resolution, has_converged) = figures;
        self.0.add(Standing { loss, resolution, has_converged }, result);
    }

    fn minima(&self, py: Python<'_>) -> Vec<Counted> {
        self.0.minima().iter().map(|own| (own.result.clone_ref(py), own.count)).collect()
    }

    fn best(&self, py: Python<'_>) -> Option<Counted> {
        self.0.best().map(|own| (own.result.clone_ref(py), own.count))
    }
}

/// What a run has learned of its loss. It pickles as named arrays, and is empty where those are not its own.
#[pyclass(frozen, module = "symparam._core")]
pub struct Memory(pub Arc<symparam_solver::Memory>);

#[pymethods]
impl Memory {
    #[new]
    fn new(stored: &Dict<'_>) -> Self {
        let entry = |(name, values): (Object<'_>, Object<'_>)| {
            let values = values.extract::<PyReadonlyArray1<'_, f64>>().ok()?;
            Some((name.extract().ok()?, values.as_array().to_vec()))
        };
        let entries = stored.iter().filter_map(entry).collect();
        Self(Arc::new(symparam_solver::Memory::from_entries(&entries)))
    }

    fn __reduce__<'py>(own: &Bound<'py, Self>) -> PyResult<(Object<'py>, (Dict<'py>,))> {
        let stored = PyDict::new(own.py());
        for (name, values) in own.get().0.to_entries() {
            stored.set_item(name, values.into_pyarray(own.py()))?;
        }
        Ok((own.get_type().into_any(), (stored,)))
    }
}
