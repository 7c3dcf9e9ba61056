//! The errors of a fit, on the flat numbers of its variables.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};

use faer::Mat;
use numpy::{IntoPyArray, PyReadwriteArray2};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use symparam_answers::problem;
use symparam_losses::entries;
use symparam_solver::{Observer, Uncertainty};

use crate::convert::Object;
use crate::function::{Calls, PythonFunction};
use crate::messages::{INTERVAL, Watcher, bad, detached, watched};
use crate::variables::Layout;

const NONLINEAR: &str = "these draws are wider than the range in which the fit is linear, or reach a bound, \
                         so the spread of a function of them may be far from its error; error(function) gives that";

/// The errors of up to so many entries are found at once.
const QUICK: usize = 400;

/// Their SVD takes seconds at large d, and cannot be broken off. It gets a thread, which Ctrl-C leaves behind.
fn find_unless_interrupted(errors: Arc<problem::Errors>, watcher: &mut Watcher) -> PyResult<()> {
    let (sender, finished) = channel();
    let thread = std::thread::spawn(move || _ = sender.send(errors.uncertainty().is_ok()));
    while finished.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
        if watcher.heed().is_break() {
            return Err(PyKeyboardInterrupt::new_err(()));
        }
    }
    thread.join().map_err(|panic| std::panic::resume_unwind(panic))
}

pub enum Source {
    /// Those of a user's residuals.
    Found(Uncertainty),
    /// Those of a built-in objective, which are found when they are first needed.
    BuiltIn(Arc<problem::Errors>),
}

#[pyclass(frozen)]
pub struct Errors {
    pub source: Source,
    pub layout: Layout,
}

impl Errors {
    fn uncertainty(&self, py: Python<'_>) -> PyResult<&Uncertainty> {
        match &self.source {
            Source::Found(found) => Ok(found),
            Source::BuiltIn(errors) => detached(py, |watcher| {
                if self.layout.len() > QUICK {
                    find_unless_interrupted(errors.clone(), watcher)?;
                }
                errors.uncertainty().map_err(bad)
            }),
        }
    }

    fn flat(&self, values: &[Mat<f64>]) -> Vec<f64> {
        self.layout.export(values.iter().flat_map(|x| entries(x.as_ref())))
    }
}

#[pymethods]
impl Errors {
    fn std<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>> {
        let signed = self.flat(self.uncertainty(py)?.deviations());
        Ok(signed.into_iter().map(f64::abs).collect::<Vec<_>>().into_pyarray(py).into_any())
    }

    /// Fills each row with a draw.
    fn sample(
        &self,
        py: Python<'_>,
        mut rows: PyReadwriteArray2<'_, f64>,
        seed: u64,
    ) -> PyResult<()> {
        let (uncertainty, rows) = (self.uncertainty(py)?, rows.as_slice_mut()?);
        detached(py, |watcher| {
            if !uncertainty.is_linear() {
                watcher.warn(NONLINEAR);
            }
            for (row, values) in
                rows.chunks_exact_mut(self.layout.len()).zip(uncertainty.draws(seed))
            {
                row.copy_from_slice(&self.flat(&values));
                if watcher.heed().is_break() {
                    break;
                }
            }
            Ok(())
        })
    }

    /// One standard deviation of each value of a function.
    fn error<'py>(&self, py: Python<'py>, calls: Calls<'py>) -> PyResult<Object<'py>> {
        let (uncertainty, raised) = (self.uncertainty(py)?, RefCell::new(None));
        watched(py, None, |_| {
            let found =
                uncertainty.error(&PythonFunction::new(&calls, &self.layout, &raised, usize::MAX));
            raised.take().map_or_else(|| Ok(found.map_err(bad)?.into_pyarray(py).into_any()), Err)
        })
    }

    /// Each tune of a built-in fit with its error. Both are NaN for a plane that does not turn.
    fn tunes(&self, py: Python<'_>) -> PyResult<Option<Vec<(f64, f64)>>> {
        let Source::BuiltIn(errors) = &self.source else { return Ok(None) };
        let tunes = detached(py, |_| Ok(errors.tunes()))?;
        Ok(tunes.map(|tunes| {
            tunes.into_iter().map(|tune| tune.unwrap_or((f64::NAN, f64::NAN))).collect()
        }))
    }
}
