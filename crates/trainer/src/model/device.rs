//! Where a config's model trains.

use burn::module::{Module, ModuleMapper, Param};
use burn::tensor::{DType, Device, Tensor};
use symparam_solver::names::named_enum;

use crate::{Error, Result};

named_enum! {
    pub(crate) enum Hardware as "device" {
        Cpu = "cpu",
        Flex = "flex",
        Wgpu = "wgpu",
    }
}

/// The best adapter there is. burn panics at the first tensor where there is none, so they are listed first.
#[cfg(feature = "wgpu")]
fn adapter() -> Result<Device, &'static str> {
    match Device::enumerate(burn::tensor::DeviceType::Wgpu).is_empty() {
        true => Err(
            "is wgpu, but no adapter was found; install a Vulkan, Metal or DirectX driver, or remove the key",
        ),
        false => Ok(Device::wgpu(burn::tensor::DeviceKind::DefaultDevice)),
    }
}

#[cfg(not(feature = "wgpu"))]
fn adapter() -> Result<Device, &'static str> {
    Err("is wgpu, which this build lacks; build it with `--features wgpu`")
}

impl Hardware {
    /// The device with autodiff, and the type to train in. Few GPUs have f64, and those are slow in it.
    pub fn open(self) -> Result<(Device, DType)> {
        Ok(match self {
            Self::Cpu | Self::Flex => (Device::flex().autodiff(), DType::F64),
            Self::Wgpu => (
                adapter().map_err(|problem| Error::setting("device", problem))?.autodiff(),
                DType::F32,
            ),
        })
    }
}

/// The module on another device and in another type. It trains if that device has autodiff.
pub(super) fn moved<M: Module>(module: M, device: &Device, dtype: DType) -> M {
    struct Move(Device, DType);

    impl ModuleMapper for Move {
        fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
            param.map(|weights| Tensor::from_data(weights.into_data(), (&self.0, self.1)))
        }
    }

    let module = module.valid().map(&mut Move(device.clone().inner(), dtype));
    if device.is_autodiff() { module.train() } else { module }
}
