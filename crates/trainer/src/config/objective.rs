//! The `[objective]` table.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use symparam_answers::problem::{Kind, Samples};

use super::whole_number;
use crate::{Error, OrderChoice, Result};

/// The names of the matrices within their files.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(
    untagged,
    expecting = "expected a name in quotes, a row's number, or a list with a name for each file"
)]
enum Variables {
    Same(String),
    Row(u64),
    Each(Vec<String>),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct ObjectiveConfig {
    pub kind: Kind,
    matrix: Option<PathBuf>,
    matrices: Option<Vec<PathBuf>>,
    inputs: Option<PathBuf>,
    outputs: Option<PathBuf>,
    pub sigma: Option<PathBuf>,
    variable: Option<Variables>,
    pub offset: Option<bool>,
    pub samples: Option<Samples>,
    pub order: Option<OrderChoice>,
    pub planes: Option<Vec<f64>>,
    #[serde(default, deserialize_with = "whole_number")]
    pub k: Option<usize>,
    pub weights: Option<Vec<f64>>,
    pub loss: Option<String>,
    pub f_scale: Option<f64>,
}

impl ObjectiveConfig {
    pub const KEYS: &[&str] = &[
        "kind", "matrix", "matrices", "inputs", "outputs", "sigma", "offset", "samples", "order",
        "planes", "k", "weights", "variable", "loss", "f_scale",
    ];

    pub fn nearest(matrix: PathBuf, order: OrderChoice) -> Self {
        let (matrices, inputs, outputs, sigma, offset, samples, planes, k, weights) =
            Default::default();
        Self {
            kind: Kind::Nearest,
            matrix: Some(matrix),
            order: Some(order),
            matrices,
            inputs,
            outputs,
            sigma,
            variable: None,
            offset,
            samples,
            planes,
            k,
            weights,
            loss: None,
            f_scale: None,
        }
    }

    pub fn paths_mut(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let single = [&mut self.matrix, &mut self.inputs, &mut self.outputs, &mut self.sigma]
            .into_iter()
            .flatten();
        single.chain(self.matrices.iter_mut().flatten())
    }

    pub fn set_variable(&mut self, name: Option<&str>) {
        self.variable = name.map(|name| Variables::Same(name.to_owned()));
    }

    /// The name to look for in the file at this place of [`Self::paths_mut`].
    pub fn variable(&self, file: usize) -> Option<String> {
        let name = match self.variable.as_ref()? {
            Variables::Same(name) => name.clone(),
            Variables::Row(number) => number.to_string(),
            Variables::Each(names) => names.get(file)?.clone(),
        };
        (!name.is_empty()).then_some(name)
    }

    pub fn validate(&self) -> Result<()> {
        let (required, optional): (&[&str], &[&str]) = match self.kind {
            Kind::Mean if self.matrices.is_some() => (&["matrices"], &["matrix", "k"]),
            Kind::Nearest => (&["matrix"], &["sigma", "loss", "f_scale"]),
            Kind::Brockett => (&["matrix"], &["k", "weights"]),
            Kind::Psd => (&["matrix"], &["k", "samples"]),
            Kind::Regression => (&["inputs", "outputs"], &["samples", "offset", "loss", "f_scale"]),
            _ => (&["matrix"], &["k"]),
        };
        let given = [
            ("inputs", self.inputs.is_some()),
            ("outputs", self.outputs.is_some()),
            ("matrix", self.matrix.is_some()),
            ("matrices", self.matrices.as_ref().is_some_and(|list| !list.is_empty())),
            ("samples", self.samples.is_some()),
            ("sigma", self.sigma.is_some()),
            ("offset", self.offset.is_some()),
            ("k", self.k.is_some()),
            ("weights", self.weights.is_some()),
            ("loss", self.loss.is_some()),
            ("f_scale", self.f_scale.is_some()),
        ];
        for (key, is_given) in given {
            if is_given != required.contains(&key) && !optional.contains(&key) {
                let fault =
                    if is_given { "has no meaning for" } else { "is missing; it is needed by" };
                return Err(Error::setting(key, format!("{fault} the objective {}", self.kind)));
            }
        }
        let files = self.clone().paths_mut().count();
        if let Some(Variables::Each(names)) = &self.variable
            && names.len() != files
        {
            return Err(Error::setting(
                "variable",
                format!("has {} names; expected one for each of the {files} files", names.len()),
            ));
        }
        Ok(())
    }
}
