//! Losses f(H) over symplectic matrices.
//!
//! | objective | f(H), with X the first k column pairs of H |
//! |---|---|
//! | [`Nearest`] | ‖H − A‖², or ‖X − A‖² for a 2d×2k A |
//! | [`WeightedNearest`] | Σ((H − A)/σ)² |
//! | [`Mean`] | Σ‖H − Aᵢ‖² / N |
//! | [`Trace`] | tr(XᵀMX), or Brockett's weighted form |
//! | [`Psd`] | ‖S − XX⁺S‖² |
//! | [`Regression`] | ‖H·inputs − outputs‖², with or without an offset |
//! | [`RobustNearest`], [`RobustRegression`] | those fits under a [`Robust`] loss, which plays down outliers |
//! | [`Closure`] | any burn closure |
//!
//! A [`Function`] is a loss, residuals or constraints of several variables, and a [`TensorFunction`] is
//! one written in burn.
//!
//! All matrices are in xxpp order. [`gradient_error`] checks a hand-written gradient, and
//! [`problems`] makes cases with known answers.

mod closure;
mod tensor_function;

pub use closure::Closure;
pub use symparam_losses::{
    Curvature, Error, Function, Mean, Metric, Nearest, Objective, Operator, Psd, Regression,
    Result, Robust, RobustLoss, RobustNearest, RobustRegression, Trace, WeightedNearest,
    gradient_error, problems,
};
pub use tensor_function::TensorFunction;
