//! Which built-in objective is wanted, and how its arrays are to be read.

use faer::MatRef;
use serde::Deserialize;
use symparam_core::Convention;
use symparam_losses::{Regression, Robust, RobustRegression};
use symparam_matrix_io::{Expect, Reader};
use symparam_solver::names::{self, named_enum, whole_number};

use super::measured::Measured;
use super::{Error, Result};
use crate::OrderChoice;

named_enum! {
    pub enum Kind as "objective" {
        Nearest = "nearest",
        Mean = "mean",
        Trace = "trace",
        Brockett = "brockett",
        Psd = "psd",
        Regression = "regression",
    }
}

named_enum! {
    /// Where an array of vectors has its samples.
    pub enum Samples as "layout" {
        Columns = "columns",
        Rows = "rows",
    }
}

impl Kind {
    /// The reader that admits the shapes which this objective takes.
    pub fn reader(self) -> Reader {
        match self {
            Self::Nearest => Reader::new(Expect::Square).with_columns(),
            Self::Mean => Reader::new(Expect::Stack).with_columns(),
            Self::Psd | Self::Regression => Reader::new(Expect::Vectors),
            Self::Trace | Self::Brockett => {
                Reader::new(Expect::Square).with_sparse().with_covariance()
            }
        }
    }
}

/// All that defines a built-in objective, but for its arrays.
#[derive(Debug, Clone, Deserialize)]
pub struct Request {
    pub kind: Kind,
    pub order: OrderChoice,
    #[serde(default)]
    pub planes: Vec<f64>,
    #[serde(default, deserialize_with = "whole_number")]
    pub k: Option<usize>,
    pub weights: Option<Vec<f64>>,
    #[serde(default)]
    pub offset: bool,
    pub samples: Option<Samples>,
    /// The name of a robust loss, and its scale.
    pub loss: Option<String>,
    pub f_scale: Option<f64>,
    /// Whether a result in k < d column pairs is completed to a whole matrix.
    pub complete: Option<bool>,
    /// Whether Algorithm 1 is left to the caller, who may not need it.
    #[serde(default)]
    pub defers_params: bool,
    /// Whether the pairs of a regression are for a nonlinear model, so that no matrix need fit them.
    #[serde(default)]
    pub is_nonlinear: bool,
    /// The largest d of a dense matrix that may be formed.
    pub max_d: usize,
}

impl Request {
    /// Nothing for plain squares.
    pub fn robust(&self) -> Result<Option<Robust>> {
        Ok(names::robust(self.loss.as_deref(), self.f_scale)?)
    }

    pub(super) fn regression(
        &self,
        [x, y]: [MatRef<'_, f64>; 2],
        robust: Option<Robust>,
    ) -> symparam_losses::Result<Measured> {
        let Some(robust) = robust else {
            let build = if self.offset { Regression::with_offset } else { Regression::new };
            return Ok(Measured::Pairs(Box::new(build(x, y)?), x.ncols()));
        };
        let build = if self.offset { RobustRegression::with_offset } else { RobustRegression::new };
        Ok(Measured::RobustPairs(Box::new(build(x, y, robust)?), robust))
    }

    pub fn validate(&self) -> Result<()> {
        self.robust()?;
        let planes = Convention::default().with_planes(&self.planes);
        planes.map_err(|error| Error::setting("planes", format!("cannot be used: {error}")))?;
        match (self.k, &self.weights) {
            (Some(k), Some(weights)) if k != weights.len() => Err(Error::setting(
                "weights",
                format!("has {} numbers; expected k = {k}", weights.len()),
            )),
            _ => Ok(()),
        }
    }
}
