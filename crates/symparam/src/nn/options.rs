//! The settings that every module's config has.

use burn::tensor::{DType, Device, Distribution, Tensor};
use serde::{Deserialize, Serialize};

use super::convert::to_values;
use crate::{Error, Result};

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Options {
    pub seed: u64,
    pub dtype: Option<DType>,
    pub fused: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { seed: 0, dtype: None, fused: true }
    }
}

impl Options {
    /// These options for weights that come as f64 values, and must not lose digits unasked.
    pub fn keeping_digits(self, device: &Device) -> Result<Self> {
        let dtype = self.dtype.unwrap_or(DType::F64);
        if !device.supports_dtype(dtype) {
            return Err(Error::Invalid(format!(
                "this device has no {}; accept the rounding with `with_dtype(FloatDType::F32)`",
                dtype.name()
            )));
        }
        Ok(Self { dtype: Some(dtype), ..self })
    }
}

/// A seed of 16 bits from each of four uniform numbers, which every float type but the half ones has.
pub(super) fn draw_seed(device: &Device) -> u64 {
    let drawn = to_values(Tensor::<1>::random([4], Distribution::Default, device));
    drawn.iter().fold(0, |seed, share| (seed << 16) ^ (share * 65536.0) as u64)
}

/// Makes a struct with the field `options` a burn config, with the shared setters.
macro_rules! config {
    ($config:ty) => {
        impl burn::config::Config for $config {}

        impl $config {
            /// Sets the seed of the starting weights. The default is 0, so two modules of one
            /// config start alike, whatever the device's seed.
            #[must_use]
            pub fn with_seed(mut self, seed: u64) -> Self {
                self.options.seed = seed;
                self
            }

            /// Draws that seed from the device, as burn's layers draw their weights. Each call gives
            /// another, and `device.seed` repeats them.
            #[must_use]
            pub fn with_seed_from(self, device: &burn::tensor::Device) -> Self {
                self.with_seed(super::options::draw_seed(device))
            }

            /// Sets the type of the weights; see [precision](crate::nn#precision).
            #[must_use]
            pub fn with_dtype(mut self, dtype: burn::tensor::FloatDType) -> Self {
                self.options.dtype = Some(dtype.into());
                self
            }

            /// Whether to use the fused op where the device has it. The default is to.
            #[must_use]
            pub fn with_fused(mut self, fused: bool) -> Self {
                self.options.fused = fused;
                self
            }
        }
    };
}
pub(super) use config;

/// Setters that replace one field each.
macro_rules! setters {
    ($($(#[$doc:meta])* $name:ident($field:ident: $type:ty);)*) => {$(
        $(#[$doc])*
        #[must_use]
        pub fn $name(self, $field: $type) -> Self {
            Self { $field, ..self }
        }
    )*};
}
pub(super) use setters;
