//! The built-in objectives.

use std::path::Path;
use std::sync::Arc;

use numpy::ndarray::Array2;
use numpy::{IntoPyArray, ToPyArray};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use symparam_answers::problem::{Data, Kind, Misfit, Problem, Request, StartInput};
use symparam_answers::question::Exported;
use symparam_core::Set;
use symparam_matrix_io::read_text;
use symparam_solver::study::Standing;
use symparam_solver::{Reason, Report, Settings, Start, Stop};

use crate::convert::{Dict, Object, argument, exported, from_keys, put};
use crate::errors::{Errors, Source};
use crate::messages::{bad, watched};
use crate::params::Params;
use crate::variables::Layout;

/// The fields of a result that its report gives, under SciPy's names.
pub fn fields<'py>(
    py: Python<'py>,
    report: &Report,
    (reason, stop): (Reason, Stop),
    advice: Option<&str>,
) -> PyResult<Dict<'py>> {
    let found = PyDict::new(py);
    let status = [Stop::Converged, Stop::OutOfSteps, Stop::Stalled, Stop::Diverged]
        .iter()
        .position(|&known| known == stop);
    put(&found, "status", status.unwrap_or(99))?;
    put(&found, "reason", reason.to_string())?;
    put(&found, "success", stop == Stop::Converged)?;
    put(&found, "message", advice.map_or(stop.to_string(), |advice| format!("{stop}: {advice}")))?;
    put(&found, "fun", report.loss())?;
    put(&found, "gradient_norm", report.gradient_norm())?;
    let Standing { loss, resolution, .. } = Standing::of(report);
    put(&found, "standing", (loss, resolution))?;
    put(&found, "nit", report.steps())?;
    put(&found, "nfev", report.evaluations())?;
    put(
        &found,
        "history",
        report.history().iter().map(|row| row.loss).collect::<Vec<_>>().to_pyarray(py),
    )?;
    Ok(found)
}

/// The solver's options, as the package has sorted them.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Options<'py> {
    optimizer: Object<'py>,
    set: String,
    seed: u64,
    /// The start that is to run: 0 is the user's, and the others are those of the restarts.
    pub start: usize,
}

impl Options<'_> {
    pub fn settings(&self) -> PyResult<Settings> {
        let set: Set = symparam_solver::names::set(&self.set).map_err(bad)?;
        let settings = from_keys::<Settings>("the options", &self.optimizer)?;
        Ok(settings.with_seed(self.seed).with_set(set))
    }
}

/// An array, the name of a start, or that of a file with a matrix or with parameters.
fn start(request: &Request, x0: &Object<'_>) -> PyResult<StartInput> {
    let reader = Kind::Nearest.reader().with_max_d(request.max_d);
    let Ok(word) = x0.extract::<String>() else {
        return request.start(&argument(reader, "x0", x0)?).map(StartInput::Matrix).map_err(bad);
    };
    let path = Path::new(&word);
    match word.to_lowercase().as_str() {
        "auto" => return Ok(StartInput::Known(Start::Auto, None)),
        "identity" => return Ok(StartInput::Known(Start::Identity, None)),
        "random" => return Ok(StartInput::Known(Start::Random, None)),
        _ if path.is_file() => {}
        _ => return Err(bad(format!("x0 is {word:?}; expected a matrix, identity or random"))),
    }
    match read_text(path).ok().and_then(|text| symparam_core::Params::from_json(&text).ok()) {
        Some(params) => Ok(StartInput::Known(Start::Params(params), Some(path.to_owned()))),
        None => {
            request.start(&reader.read(path).map_err(bad)?).map(StartInput::Matrix).map_err(bad)
        }
    }
}

/// Solves the objective that `request` names, on these named arrays.
#[pyfunction]
pub fn run<'py>(
    request: &Object<'py>,
    arrays: Vec<(String, Object<'py>)>,
    x0: &Object<'py>,
    options: Options<'py>,
    bar: Option<Py<PyAny>>,
) -> PyResult<Dict<'py>> {
    let (py, settings, only) = (request.py(), options.settings()?, Some(options.start));
    let request: Request = from_keys("the objective", request)?;
    let reader = request.kind.reader().with_max_d(request.max_d);
    let fit = watched(py, bar, |watcher| {
        let mut data = Data::default();
        for (name, array) in &arrays {
            data.push(&request, &argument(reader, name, array)?, watcher).map_err(bad)?;
        }
        data.start = start(&request, x0)?;
        py.detach(|| Problem::solve(&request, &data, &settings, only, watcher)).map_err(bad)
    })?;
    let found =
        fields(py, &fit.report, (fit.report.reason(), fit.report.stop()), fit.report.advice())?;
    let offset = fit.offset.map(|b| exported(py, &b).call_method0("ravel")).transpose()?;
    let x = fit.columns.or(fit.whole);
    let errors = |(errors, x): (_, &Exported)| {
        Layout::of_matrix(&fit.convention, x.real.shape())
            .map(|layout| Errors { source: Source::BuiltIn(Arc::new(errors)), layout })
    };
    put(&found, "errors", fit.errors.zip(x.as_ref()).map(errors).transpose()?)?;
    put(&found, "x", x.map(|x| exported(py, &x)))?;
    put(&found, "offset", offset)?;
    if let Some(Misfit { chi2, freedom, outliers }) = fit.misfit {
        put(&found, "chi2", chi2)?;
        put(&found, "dof", freedom)?;
        let array = |marks: faer::Mat<bool>| {
            Array2::from_shape_fn(marks.shape(), |place| marks[place]).into_pyarray(py)
        };
        put(&found, "outliers", outliers.map(array))?;
    }
    put(&found, "order", fit.convention.name())?;
    put(&found, "defect", fit.defect)?;
    put(&found, "params", fit.params.map(Params))?;
    put(&found, "eigenvalues", fit.eigenvalues.map(|values| values.to_pyarray(py)))?;
    Ok(found)
}
