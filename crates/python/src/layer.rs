//! The burn layer, whose weights the PyTorch parametrization shares.

use std::path::PathBuf;

use burn::module::{Module, ModuleMapper, Param};
use burn::store::{ModuleSnapshot, SafetensorsStore};
use burn::tensor::{Device, FloatDType, Tensor, TensorData};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use symparam::Order;
use symparam::nn::{Init, SymplecticLinear, SymplecticLinearConfig};
use symparam_matrix_io::replace_file;

use crate::convert::{Object, argument, reader};
use crate::matrices::{check_size, question};
use crate::messages::{bad, detached, objection};
use crate::params::Params;

type Weights<'py> = Bound<'py, PyArray1<f64>>;

/// Trades a layer's one weight vector for this one, unless that is empty.
struct Exchange(Vec<f64>);

impl ModuleMapper for Exchange {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let own =
            param.val().into_data().try_into_vec_as().expect("every float type converts to f64");
        match std::mem::replace(&mut self.0, own) {
            new if new.is_empty() => param,
            new => param.map(|old| {
                Tensor::from_data(TensorData::new(new, old.shape()), (&old.device(), old.dtype()))
            }),
        }
    }
}

/// The configuration of a `SymplecticLinear`, which converts its flat weights.
#[pyclass(frozen)]
pub struct Layer {
    config: SymplecticLinearConfig,
    order: Order,
}

impl Layer {
    /// The weights of the layer that `make` returns.
    fn weights<'py>(
        py: Python<'py>,
        make: impl FnOnce() -> PyResult<SymplecticLinear> + Send,
    ) -> PyResult<Weights<'py>> {
        let found = detached(py, |_| {
            let mut exchange = Exchange(Vec::new());
            make()?.map(&mut exchange);
            Ok(exchange.0)
        })?;
        Ok(found.into_pyarray(py))
    }

    fn holding(&self, weights: Vec<f64>, dtype: FloatDType) -> PyResult<SymplecticLinear> {
        let layer = self.config.clone().with_dtype(dtype).init(&Device::flex());
        match layer.num_params() {
            count if count == weights.len() => Ok(layer.map(&mut Exchange(weights))),
            count => Err(bad(format!("found {} weights; the layer has {count}", weights.len()))),
        }
    }
}

#[pymethods]
impl Layer {
    #[new]
    fn new(d: i64, shears: Option<i64>, order: &str, bias: bool, seed: u64) -> PyResult<Self> {
        let (order, [d, _]): (Order, _) = (order.parse().map_err(bad)?, check_size(d, d)?);
        let config = SymplecticLinearConfig::new(d)
            .with_order(order)
            .with_bias(bias)
            .with_seed(seed)
            .with_dtype(FloatDType::F64);
        match shears {
            None => Ok(Self { config, order }),
            Some(count @ 1..=1000) => {
                Ok(Self { config: config.with_shears(count as usize), order })
            }
            Some(count) => Err(bad(format!(
                "shears is {count}; expected 1 to 1000, or None for the paper's form"
            ))),
        }
    }

    fn initial<'py>(&self, py: Python<'py>, is_random: bool) -> PyResult<Weights<'py>> {
        let init = if is_random { Init::Random } else { Init::Identity };
        Self::weights(py, || Ok(self.config.clone().with_init(init).init(&Device::flex())))
    }

    fn of_matrix<'py>(&self, h: &Object<'py>, tolerance: f64) -> PyResult<Weights<'py>> {
        let file = argument(reader(), "weight", h)?;
        let reading = (self.order.to_string(), Vec::new(), tolerance, "real".to_owned());
        Self::weights(h.py(), || {
            let h = question(&file, &reading)?.admit(&mut ()).map_err(objection)?.found;
            self.config
                .init_from(self.order.from_xxpp(h.as_ref()).as_ref(), &Device::flex())
                .map_err(bad)
        })
    }

    fn of_params<'py>(&self, py: Python<'py>, params: &Params) -> PyResult<Weights<'py>> {
        Self::weights(py, || self.config.init_from_params(&params.0, &Device::flex()).map_err(bad))
    }

    fn params(&self, py: Python<'_>, weights: Vec<f64>) -> PyResult<Params> {
        detached(py, |_| {
            self.holding(weights, FloatDType::F64)?.to_params().map(Params).map_err(bad)
        })
    }

    fn save(
        &self,
        py: Python<'_>,
        path: PathBuf,
        weights: Vec<f64>,
        is_single: bool,
    ) -> PyResult<()> {
        detached(py, |_| {
            let layer =
                self.holding(weights, if is_single { FloatDType::F32 } else { FloatDType::F64 })?;
            let mut store = SafetensorsStore::from_bytes(None);
            let bytes =
                layer.save_into(&mut store).and_then(|()| store.get_bytes()).map_err(bad)?;
            replace_file(&path, |out| out.write_all(&bytes)).map_err(bad)
        })
    }

    fn load<'py>(&self, py: Python<'py>, path: PathBuf) -> PyResult<Weights<'py>> {
        Self::weights(py, || {
            let (name, mut layer) = (path.display(), self.config.init(&Device::flex()));
            let bytes = std::fs::read(&path)
                .map_err(|error| bad(format!("{name}: cannot be read: {error}")))?;
            let loaded = layer.load_from(&mut SafetensorsStore::from_bytes(Some(bytes)));
            loaded.map(|_| layer).map_err(|error| {
                bad(format!(
                    "{name}: it holds no layer of this size, order, depth and bias: {error}"
                ))
            })
        })
    }
}
