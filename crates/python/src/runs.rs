//! The built-in objectives, as runs of a config on arrays.

use std::path::PathBuf;

use numpy::ToPyArray;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use symparam_trainer::{Config, Report, Run, Stop};

use crate::convert::{Dict, Object, exported, from_keys, numbers, put};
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
    put(&found, "status", status.unwrap_or(99))?;
    put(&found, "success", stop == Stop::Converged)?;
    put(&found, "message", advice.map_or(stop.to_string(), |advice| format!("{stop}: {advice}")))?;
    put(&found, "fun", report.loss())?;
    put(&found, "gradient_norm", report.gradient_norm())?;
    put(&found, "nit", report.steps())?;
    put(&found, "nfev", report.evaluations())?;
    put(
        &found,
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
    put(&found, "x", columns.or(whole).map(|x| exported(py, x)))?;
    put(&found, "offset", offset.map(|b| exported(py, b).call_method0("ravel")).transpose()?)?;
    put(&found, "order", outcome.convention().name())?;
    put(&found, "defect", outcome.defect())?;
    put(&found, "params", outcome.params().cloned().map(Params))?;
    put(
        &found,
        "eigenvalues",
        outcome.symplectic_eigenvalues().map(|values| values.to_pyarray(py)),
    )?;
    Ok(found)
}
