//! The weights of burn's linear layer, which the PyTorch parametrization shares, and their safetensors.

use std::path::PathBuf;

use half::{bf16, f16};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};
use symparam_core::columns::Completion;
use symparam_core::layer::{Init, Layout, stored_name};
use symparam_matrix_io::replace_file;

use crate::convert::{Object, argument, reader};
use crate::matrices::{check_size, question};
use crate::messages::{bad, detached, objection};
use crate::params::Params;

type Weights<'py> = Bound<'py, PyArray1<f64>>;

/// The numbers of a tensor of floats.
fn numbers(tensor: &TensorView<'_>) -> Result<Vec<f64>, String> {
    fn each<const N: usize>(bytes: &[u8], read: impl Fn([u8; N]) -> f64) -> Vec<f64> {
        bytes.as_chunks().0.iter().map(|&entry| read(entry)).collect()
    }
    match tensor.dtype() {
        Dtype::F64 => Ok(each(tensor.data(), f64::from_le_bytes)),
        Dtype::F32 => Ok(each(tensor.data(), |entry| f32::from_le_bytes(entry).into())),
        Dtype::F16 => Ok(each(tensor.data(), |entry| f16::from_le_bytes(entry).into())),
        Dtype::BF16 => Ok(each(tensor.data(), |entry| bf16::from_le_bytes(entry).into())),
        other => Err(format!("its tensor has the type {other}")),
    }
}

/// Converts the flat weights of a `SymplecticLinear`.
#[pyclass(frozen)]
pub struct Layer {
    layout: Layout,
    seed: u64,
}

impl Layer {
    /// That of its one tensor: the module's field, and then the weights' own name.
    fn name(&self) -> String {
        format!("shears.{}", stored_name(&self.layout.kind(), self.layout.d, self.layout.order))
    }

    fn check_count(&self, found: usize) -> Result<(), String> {
        let count = self.layout.product().len;
        if found == count {
            Ok(())
        } else {
            Err(format!("found {found} weights; the layer has {count}"))
        }
    }

    fn read(&self, bytes: &[u8]) -> Result<Vec<f64>, String> {
        let file = SafeTensors::deserialize(bytes).map_err(|error| error.to_string())?;
        let tensor = file.tensor(&self.name()).map_err(|error| error.to_string())?;
        match *tensor.shape() {
            [count] => self.check_count(count).and_then(|()| numbers(&tensor)),
            _ => Err(format!("its tensor has the shape {:?}", tensor.shape())),
        }
    }
}

#[pymethods]
impl Layer {
    #[new]
    fn new(d: i64, shears: Option<i64>, order: &str, bias: bool, seed: u64) -> PyResult<Self> {
        let (order, [d, _]) = (order.parse().map_err(bad)?, check_size(d, d)?);
        let shears = match shears {
            None => None,
            Some(count @ 1..=1000) => Some(count as usize),
            Some(count) => {
                return Err(bad(format!(
                    "shears is {count}; expected 1 to 1000, or None for the paper's form"
                )));
            }
        };
        Ok(Self { layout: Layout { d, shears, bias, order }, seed })
    }

    fn initial<'py>(&self, py: Python<'py>, is_random: bool) -> PyResult<Weights<'py>> {
        let init = if is_random { Init::Random } else { Init::Identity };
        Ok(detached(py, |_| Ok(self.layout.initial(init, self.seed)))?.into_pyarray(py))
    }

    fn of_matrix<'py>(&self, h: &Object<'py>, tolerance: f64) -> PyResult<Weights<'py>> {
        let (file, order) = (argument(reader().with_columns(), "weight", h)?, self.layout.order);
        let reading = (order.to_string(), Vec::new(), tolerance, "real".to_owned());
        let found = detached(h.py(), |_| {
            let h = question(&file, &reading)?.admit(&mut ()).map_err(objection)?.found;
            let h = if h.ncols() < h.nrows() {
                Completion::of(h.as_ref()).map_err(bad)?.matrix()
            } else {
                h
            };
            self.layout.of_matrix(order.from_xxpp(h.as_ref()).as_ref(), self.seed).map_err(bad)
        })?;
        Ok(found.into_pyarray(h.py()))
    }

    fn of_params<'py>(&self, py: Python<'py>, params: &Params) -> PyResult<Weights<'py>> {
        Ok(detached(py, |_| self.layout.of_params(&params.0).map_err(bad))?.into_pyarray(py))
    }

    fn params(&self, py: Python<'_>, weights: Vec<f64>) -> PyResult<Params> {
        self.check_count(weights.len()).map_err(bad)?;
        detached(py, |_| self.layout.to_params(weights).map(Params).map_err(bad))
    }

    fn refactored<'py>(&self, py: Python<'py>, weights: Vec<f64>) -> PyResult<Weights<'py>> {
        self.check_count(weights.len()).map_err(bad)?;
        Ok(detached(py, |_| self.layout.refactored(weights).map_err(bad))?.into_pyarray(py))
    }

    fn save(
        &self,
        py: Python<'_>,
        path: PathBuf,
        weights: Vec<f64>,
        is_single: bool,
    ) -> PyResult<()> {
        self.check_count(weights.len()).map_err(bad)?;
        detached(py, |_| {
            let (dtype, data): (_, Vec<u8>) = match is_single {
                true => (
                    Dtype::F32,
                    weights.iter().flat_map(|&weight| (weight as f32).to_le_bytes()).collect(),
                ),
                false => {
                    (Dtype::F64, weights.iter().flat_map(|weight| weight.to_le_bytes()).collect())
                }
            };
            let tensor = TensorView::new(dtype, vec![weights.len()], &data).map_err(bad)?;
            let bytes = safetensors::serialize([(self.name(), tensor)], None).map_err(bad)?;
            replace_file(&path, |out| out.write_all(&bytes)).map_err(bad)
        })
    }

    fn load<'py>(&self, py: Python<'py>, path: PathBuf) -> PyResult<Weights<'py>> {
        let found = detached(py, |_| {
            let name = path.display();
            let bytes = std::fs::read(&path)
                .map_err(|error| bad(format!("{name}: cannot be read: {error}")))?;
            self.read(&bytes).map_err(|problem| {
                bad(format!(
                    "{name}: it holds no layer of this size, order, depth and bias: {problem}"
                ))
            })
        })?;
        Ok(found.into_pyarray(py))
    }
}
