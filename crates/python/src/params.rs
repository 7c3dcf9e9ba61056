//! The class `Params`.

use std::path::PathBuf;

use numpy::{PyArray1, ToPyArray};
use pyo3::prelude::*;
use pyo3::types::PyType;
use symparam_answers::question::Exported;
use symparam_core::field::Real;
use symparam_core::{Factorizer, Role};
use symparam_matrix_io::{read_text, replace_file};

use crate::convert::{Object, argument, array, convention, exported, reader};
use crate::messages::{bad, detached};

/// The 2d² + 3d parameters of H = U(diag v)·L(S4)·U(S3)·L(S2)·U(S1).
///
/// `values` is v and then S1 to S4, each by the rows of its lower triangle. Any values give a
/// symplectic matrix. They describe it in xxpp order; `order` and `planes` say how it goes out.
///
/// >>> import symparam as sp
/// >>> sp.Params([0, 2, 0, 0, 0]).matrix()
/// array([[1., 2.],
///        [0., 1.]])
#[pyclass(frozen, eq, module = "symparam")]
#[derive(PartialEq)]
pub struct Params(pub symparam_core::Params);

#[pymethods]
impl Params {
    #[new]
    #[pyo3(signature = (values, *, order = "xxpp", planes = None))]
    fn new(values: Vec<f64>, order: &str, planes: Option<Vec<f64>>) -> PyResult<Self> {
        let d = (values.len() / 2).isqrt().max(1);
        let convention = convention(order, &planes.unwrap_or_default())?;
        symparam_core::Params::new(d, values)
            .and_then(|params| params.with_convention(convention))
            .map(Self)
            .map_err(bad)
    }

    /// Half the size of H.
    #[getter]
    fn d(&self) -> usize {
        self.0.d()
    }

    /// The order in which H goes out.
    #[getter]
    fn order(&self) -> String {
        self.0.convention().name()
    }

    /// A copy of all the numbers.
    #[getter]
    fn values<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        self.0.values().to_pyarray(py)
    }

    /// The diagonal of the leftmost shear.
    #[getter]
    fn v<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        self.0.v().to_pyarray(py)
    }

    /// S1, S2, S3 and S4.
    #[getter]
    fn blocks<'py>(&self, py: Python<'py>) -> [Object<'py>; 4] {
        self.0.blocks().map(|block| array(py, block.as_ref()))
    }

    /// The bias of the layer that they came from, in xxpp order.
    #[getter]
    fn bias<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyArray1<f64>>> {
        self.0.bias().map(|bias| bias.to_pyarray(py))
    }

    /// H, in its own order or in another.
    #[pyo3(signature = (*, order = None))]
    fn matrix<'py>(&self, py: Python<'py>, order: Option<&str>) -> PyResult<Object<'py>> {
        let order = order.unwrap_or("auto").parse().map_err(bad)?;
        let found = detached(py, |_| Exported::of_params(&self.0, order, &[]).map_err(bad))?;
        Ok(exported(py, &found))
    }

    /// New, small parameters for the same matrix, with the same order and bias.
    ///
    /// >>> import numpy as np, symparam as sp
    /// >>> params = sp.Params([0, 50, 0, -48, 0])
    /// >>> new = params.refactored()
    /// >>> np.allclose(new.matrix(), params.matrix()) and bool(abs(new.values).max() < 5)
    /// True
    fn refactored(&self, py: Python<'_>) -> PyResult<Self> {
        detached(py, |_| self.0.refactored().map(Self).map_err(bad))
    }

    /// The text of a params.json.
    fn to_json(&self) -> String {
        self.0.to_json()
    }

    /// From the text of a params.json.
    #[classmethod]
    fn from_json(_: &Bound<'_, PyType>, text: &str) -> PyResult<Self> {
        symparam_core::Params::from_json(text).map(Self).map_err(bad)
    }

    /// Writes a params.json, which the command line and the burn layer read.
    fn save(&self, path: PathBuf) -> PyResult<()> {
        replace_file(&path, |out| out.write_all(self.0.to_json().as_bytes())).map_err(bad)
    }

    /// Reads a params.json.
    #[staticmethod]
    fn load(path: PathBuf) -> PyResult<Self> {
        let found = symparam_core::Params::from_json(&read_text(&path).map_err(bad)?);
        found.map(Self).map_err(|error| bad(format!("{}: {error}", path.display())))
    }

    fn __reduce__<'py>(own: &Bound<'py, Self>) -> PyResult<(Object<'py>, (String,))> {
        Ok((own.get_type().getattr("from_json")?, (own.get().to_json(),)))
    }

    fn __repr__(&self) -> String {
        format!("<Params d={} order={}>", self.d(), self.order())
    }
}

/// Algorithm 1 on a result, or nothing where it finds no accurate factors.
#[pyfunction]
pub fn params_of(
    x: &Object<'_>,
    order: &str,
    planes: Vec<f64>,
    seed: u64,
) -> PyResult<Option<Params>> {
    let (file, convention) = (argument(reader(), "x", x)?, convention(order, &planes)?);
    detached(x.py(), |_| {
        let h = match file.is_complex() {
            true => convention.import(Role::Map, file.complex().as_ref()),
            false => convention.import(Role::Map, file.real().map_err(bad)?.as_ref()),
        };
        let five = h.and_then(|h| Factorizer::new(Real).with_seed(seed).five(h.as_ref()));
        let params = five.and_then(|five| {
            symparam_core::Params::from_factors(&five)?.with_convention(convention)
        });
        Ok(params.ok().map(Params))
    })
}
