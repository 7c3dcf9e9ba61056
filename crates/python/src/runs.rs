//! The built-in objectives, as runs of a config on arrays.

use std::path::PathBuf;

use numpy::ToPyArray;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use symparam_trainer::{Config, Report, Run, Stop};

use crate::convert::{Dict, Object, exported, from_keys, numbers};
use crate::messages::{bad, watched};
use crate::params::Params;

/// The fields of a result that its report gives, under SciPy's names.
pub fn fields<'py>(
    py: Python<'py>,
    report: &Report,
    stop: Stop,
    advice: Option<&str>,
) -> PyResult<Dict<'py>> {
    let found = PyDict::new(py);
    let status = [Stop::Converged, Stop::OutOfSteps, Stop::Stalled, Stop::Diverged]
        .iter()
        .position(|&known| known == stop);
    found.set_item("status", status.unwrap_or(99))?;
    found.set_item("success", stop == Stop::Converged)?;
    found.set_item(
        "message",
        advice.map_or(stop.to_string(), |advice| format!("{stop}: {advice}")),
    )?;
    found.set_item("fun", report.loss())?;
    found.set_item("gradient_norm", report.gradient_norm())?;
    found.set_item("nit", report.steps())?;
    found.set_item("nfev", report.evaluations())?;
    found.set_item(
        "history",
        report.history().iter().map(|row| row.loss).collect::<Vec<_>>().to_pyarray(py),
    )?;
    Ok(found)
}

/// Runs the config, whose files are the names of these arrays.
#[pyfunction]
pub fn run<'py>(
    config: &Object<'py>,
    arrays: Vec<(PathBuf, Object<'py>)>,
    bar: Option<Py<PyAny>>,
) -> PyResult<Dict<'py>> {
    let (py, run) = (config.py(), Run::new(from_keys::<Config>("the config", config)?));
    let given = arrays
        .into_iter()
        .map(|(name, array)| Ok((name, numbers(&array)?)))
        .collect::<PyResult<_>>()?;
    let outcome =
        watched(py, bar, |watcher| py.detach(|| run.execute_on(given, watcher)).map_err(bad))?;
    let (report, [whole, columns, offset]) = (outcome.report(), outcome.exported());
    let found = fields(py, report, report.stop(), report.advice())?;
    found.set_item("x", columns.or(whole).map(|x| exported(py, x)))?;
    found.set_item("offset", offset.map(|b| exported(py, b).call_method0("ravel")).transpose()?)?;
    found.set_item("order", outcome.convention().name())?;
    found.set_item("defect", outcome.defect())?;
    found.set_item("params", outcome.params().cloned().map(Params))?;
    found.set_item(
        "eigenvalues",
        outcome.symplectic_eigenvalues().map(|values| values.to_pyarray(py)),
    )?;
    Ok(found)
}
