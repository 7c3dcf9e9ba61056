//! NumPy's arrays and Python's plain values, to and from ours.

use std::path::Path;

use faer::{MatRef, c64};
use numpy::ndarray::Array2;
use numpy::{
    Element, IntoPyArray, PyArrayDyn, PyArrayMethods, PyReadonlyArray1, PyUntypedArrayMethods,
};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyList, PyString};
use serde_json::Value;
use serde_path_to_error::Segment;
use symparam_answers::question::Exported;
use symparam_answers::{Interpretation, OrderChoice};
use symparam_core::{Convention, memory};
use symparam_matrix_io::{Expect, InMemory, MatrixFile, Reader};

use crate::messages::bad;

pub type Object<'py> = Bound<'py, PyAny>;
pub type Dict<'py> = Bound<'py, PyDict>;

/// Any work on an array holds at least so many copies of it.
const COPIES: usize = 4;

/// A copy of an aligned array of float64 or complex128 in C's order, or of a sparse matrix as its
/// shape, rows, columns and values. The package makes those of all that users pass.
pub fn numbers(array: &Object<'_>) -> PyResult<InMemory> {
    let require = |numbers: usize| match memory::has_room(numbers.saturating_mul(COPIES)) {
        true => Ok(()),
        false => Err(bad(format!("the work on {numbers} numbers {}", memory::SHORTAGE))),
    };
    if let Ok(real) = array.cast::<PyArrayDyn<f64>>() {
        require(real.len())?;
        return Ok(InMemory::Dense(real.shape().to_vec(), [real.to_vec()?, Vec::new()]));
    }
    if let Ok(complex) = array.cast::<PyArrayDyn<c64>>() {
        require(2 * complex.len())?;
        let entries = complex.try_readonly()?;
        let entries = entries.as_slice()?;
        let parts =
            [entries.iter().map(|z| z.re).collect(), entries.iter().map(|z| z.im).collect()];
        return Ok(InMemory::Dense(complex.shape().to_vec(), parts));
    }
    type Indices<'py> = PyReadonlyArray1<'py, usize>;
    let (shape, rows, columns, values): (
        [usize; 2],
        Indices<'_>,
        Indices<'_>,
        PyReadonlyArray1<'_, f64>,
    ) = array.extract()?;
    require(3 * values.len())?;
    let entries = rows.as_slice()?.iter().zip(columns.as_slice()?).zip(values.as_slice()?);
    Ok(InMemory::Sparse(shape, entries.map(|((&i, &j), &value)| (i, j, value)).collect()))
}

/// A reader of square matrices. What is in memory already needs no limit.
pub fn reader() -> Reader {
    Reader::new(Expect::Square).with_max_d(usize::MAX)
}

/// The argument of this name, if the reader takes it.
pub fn argument(reader: Reader, name: &str, array: &Object<'_>) -> PyResult<MatrixFile> {
    reader.take(Path::new(name), numbers(array)?).map_err(bad)
}

pub fn array<'py, T: Element + Copy>(py: Python<'py>, a: MatRef<'_, T>) -> Object<'py> {
    Array2::from_shape_fn(a.shape(), |place| a[place]).into_pyarray(py).into_any()
}

pub fn exported<'py>(py: Python<'py>, a: &Exported) -> Object<'py> {
    a.ladder.as_ref().map_or_else(|| array(py, a.real.as_ref()), |a| array(py, a.as_ref()))
}

/// The convention of a matrix that is made here, so that no data could tell its order.
pub fn convention(order: &str, planes: &[f64]) -> PyResult<Convention> {
    let order: OrderChoice = order.parse().map_err(bad)?;
    Ok(Interpretation::new(order, planes, |_| None).map_err(bad)?.convention().clone())
}

pub fn to_python<'py>(py: Python<'py>, value: &Value) -> PyResult<Object<'py>> {
    match value {
        Value::Null => Ok(py.None().into_bound(py)),
        Value::Bool(value) => value.into_bound_py_any(py),
        Value::Number(number) if number.is_u64() => number.as_u64().into_bound_py_any(py),
        Value::Number(number) => number.as_f64().into_bound_py_any(py),
        Value::String(text) => text.into_bound_py_any(py),
        Value::Array(items) => items
            .iter()
            .map(|item| to_python(py, item))
            .collect::<PyResult<Vec<_>>>()?
            .into_bound_py_any(py),
        Value::Object(_) => dict(py, value).map(Bound::into_any),
    }
}

/// Sets a key that will serve as a keyword, which Python finds far sooner if it is interned.
pub fn put<'py>(dict: &Dict<'py>, key: &str, value: impl IntoPyObject<'py>) -> PyResult<()> {
    dict.set_item(PyString::intern(dict.py(), key), value)
}

/// A JSON object as a dict.
pub fn dict<'py>(py: Python<'py>, keys: &Value) -> PyResult<Dict<'py>> {
    let dict = PyDict::new(py);
    for (key, value) in keys.as_object().into_iter().flatten() {
        put(&dict, key, to_python(py, value)?)?;
    }
    Ok(dict)
}

/// The value of this key of a config. A key that is None is left out.
pub fn to_json(key: &str, value: &Object<'_>) -> PyResult<Value> {
    if let Ok(dict) = value.cast::<PyDict>() {
        let pair = |(key, value): (Object<'_>, Object<'_>)| {
            let key: String = key.extract()?;
            to_json(&key, &value).map(|value| (key, value))
        };
        return dict
            .iter()
            .filter(|(_, value)| !value.is_none())
            .map(pair)
            .collect::<PyResult<_>>()
            .map(Value::Object);
    }
    if let Ok(list) = value.cast::<PyList>() {
        return list.iter().map(|item| to_json(key, &item)).collect();
    }
    let plain = value.cast::<PyBool>().ok().map(|flag| flag.is_true().into());
    let plain =
        plain.or_else(|| value.cast::<PyString>().ok().map(|text| text.to_string_lossy().into()));
    let plain = plain.or_else(|| value.extract::<u64>().ok().map(Value::from));
    let plain = plain.or_else(|| {
        value.extract::<f64>().ok().filter(|number| number.is_finite()).map(Value::from)
    });
    plain.ok_or_else(|| bad(format!("{key} is {value}; expected a finite number or a name")))
}

/// A part of a config, from its keys. An error names the innermost key at fault.
pub fn from_keys<T: serde::de::DeserializeOwned>(key: &str, value: &Object<'_>) -> PyResult<T> {
    serde_path_to_error::deserialize(to_json(key, value)?).map_err(|error| {
        let innermost = error.path().iter().rev().find_map(|segment| match segment {
            Segment::Map { key } => Some(key.as_str()),
            _ => None,
        });
        bad(format!("{}: {}", innermost.unwrap_or(key), error.inner()))
    })
}
