//! Errors, warnings, progress and Ctrl-C, between the crates and Python.

use std::fmt::Display;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use pyo3::prelude::*;
use symparam_answers::question::Objection;
use symparam_core::memory;
use symparam_solver::{Observer, Progress};

/// The time between two looks at Python, each of which may wait for the GIL.
pub const INTERVAL: Duration = Duration::from_millis(100);

fn call<'py>(py: Python<'py>, function: &str, message: String) -> PyResult<Bound<'py, PyAny>> {
    py.import("symparam._messages")?.call_method1(function, (message,))
}

fn exception(function: &str, message: String) -> PyErr {
    Python::attach(|py| call(py, function, message).map_or_else(|error| error, PyErr::from_value))
}

/// The exception for bad input, which is a `MemoryError` too where the input is too large.
pub fn bad(error: impl Display) -> PyErr {
    let message = error.to_string();
    exception(if message.contains(memory::SHORTAGE) { "shortage" } else { "error" }, message)
}

/// That for a start at which a problem cannot be posed, after so many calls. Restarts pass over it.
pub fn undefined(error: impl Display, calls: usize) -> PyErr {
    Python::attach(|py| {
        let made = py.import("symparam._messages").and_then(|module| {
            module.call_method1("UndefinedStartError", (error.to_string(), calls))
        });
        made.map_or_else(|error| error, PyErr::from_value)
    })
}

pub fn objection(objection: Objection) -> PyErr {
    match objection {
        Objection::Refusal(message) => exception("refusal", message),
        Objection::Input(message) => bad(message),
    }
}

/// Keeps a run's warnings and its first exception. Now and then it heeds signals, and tells `bar`.
pub struct Watcher {
    bar: Option<Py<PyAny>>,
    budget: usize,
    looked: Instant,
    warnings: Vec<String>,
    error: Option<PyErr>,
}

impl Observer for Watcher {
    fn begin(&mut self, budget: usize) {
        self.budget = budget;
    }

    fn observe(&mut self, progress: &Progress) -> ControlFlow<()> {
        self.look(Some(progress))
    }

    fn warn(&mut self, message: &str) {
        self.warnings.push(message.to_owned());
    }
}

impl Watcher {
    fn look(&mut self, progress: Option<&Progress>) -> ControlFlow<()> {
        if self.looked.elapsed() >= INTERVAL && self.error.is_none() {
            let show = |py: Python<'_>| match (&self.bar, progress) {
                (Some(bar), Some(now)) => {
                    bar.call1(py, (now.step, self.budget, now.loss)).map(drop)
                }
                _ => Ok(()),
            };
            self.error = Python::attach(|py| py.check_signals().and_then(|()| show(py))).err();
            self.looked = Instant::now();
        }
        if self.error.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    /// Breaks after Ctrl-C, in work that has no steps.
    pub fn heed(&mut self) -> ControlFlow<()> {
        self.look(None)
    }

    pub fn has_failed(&self) -> bool {
        self.error.is_some()
    }
}

/// Runs `work`, and then gives its warnings. A panic becomes an ordinary exception.
pub fn watched<T>(
    py: Python<'_>,
    bar: Option<Py<PyAny>>,
    work: impl FnOnce(&mut Watcher) -> PyResult<T>,
) -> PyResult<T> {
    let mut watcher =
        Watcher { bar, budget: 0, looked: Instant::now(), warnings: Vec::new(), error: None };
    let result = catch_unwind(AssertUnwindSafe(|| work(&mut watcher)))
        .unwrap_or_else(|panic| Err(bad(memory::explain(&*panic))));
    if let Some(error) = watcher.error {
        return Err(error);
    }
    watcher.warnings.into_iter().try_for_each(|warning| call(py, "warn", warning).map(drop))?;
    result
}

/// The same without the GIL.
pub fn detached<T: Send>(
    py: Python<'_>,
    work: impl FnOnce(&mut Watcher) -> PyResult<T> + Send,
) -> PyResult<T> {
    watched(py, None, |watcher| py.detach(|| work(watcher)))
}
