//! The `[model]` table.

use serde::{Deserialize, Serialize};

use super::whole_number;
use crate::model::{Activation, Architecture, Kind};
use crate::{Error, Result};

const BATCH_SIZE: usize = 64;
const HELD_OUT: f64 = 0.1;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct ModelConfig {
    kind: Kind,
    #[serde(default, deserialize_with = "whole_number")]
    layers: Option<usize>,
    #[serde(default, deserialize_with = "whole_number")]
    width: Option<usize>,
    #[serde(default, deserialize_with = "whole_number")]
    sublayers: Option<usize>,
    activation: Option<Activation>,
    #[serde(default, deserialize_with = "whole_number")]
    batch_size: Option<usize>,
    held_out: Option<f64>,
}

impl ModelConfig {
    pub const KEYS: &[&str] =
        &["kind", "layers", "width", "sublayers", "activation", "batch_size", "held_out"];

    pub fn architecture(&self) -> Architecture {
        let (layers, width) = match self.kind {
            Kind::Linear => (0, 0),
            Kind::La => (self.layers.unwrap_or(30), self.sublayers.unwrap_or(3)),
            Kind::G => (self.layers.unwrap_or(6), self.width.unwrap_or(30)),
        };
        Architecture {
            kind: self.kind,
            layers,
            width,
            activation: self.activation.unwrap_or(Activation::Tanh),
        }
    }

    pub fn batch_size(&self) -> usize {
        self.batch_size.unwrap_or(BATCH_SIZE)
    }

    pub fn held_out(&self) -> f64 {
        self.held_out.unwrap_or(HELD_OUT)
    }

    /// With the default of every key that its kind reads, and no other key.
    pub fn filled_in(self) -> Self {
        let (Architecture { kind, layers, width, activation }, is_net) =
            (self.architecture(), self.kind != Kind::Linear);
        Self {
            kind,
            layers: is_net.then_some(layers),
            width: (kind == Kind::G).then_some(width),
            sublayers: (kind == Kind::La).then_some(width),
            activation: is_net.then_some(activation),
            batch_size: Some(self.batch_size()),
            held_out: Some(self.held_out()),
        }
    }

    pub fn validate(&self) -> Result<()> {
        let counts = |table: &Self| {
            [
                ("layers", table.layers),
                ("width", table.width),
                ("sublayers", table.sublayers),
                ("activation", table.activation.map(|_| 1)),
                ("batch_size", table.batch_size),
            ]
        };
        for ((key, given), (_, read)) in counts(self).into_iter().zip(counts(&self.filled_in())) {
            match (given, read) {
                (Some(_), None) => {
                    return Err(Error::setting(
                        key,
                        format!("has no meaning for the model {}", self.kind),
                    ));
                }
                (Some(0), _) => return Err(Error::setting(key, "is 0; expected at least 1")),
                _ => {}
            }
        }
        match self.held_out() {
            0.0..1.0 => Ok(()),
            share => Err(Error::setting(
                "held_out",
                format!("is {share}; expected a share, at least 0 and below 1"),
            )),
        }
    }
}
