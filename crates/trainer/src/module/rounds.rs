//! The paper's method on its own module.

use std::cell::RefCell;

use burn::tensor::Tensor;
use symparam::Set;
use symparam::nn::Symplectic;
use symparam_objectives::Closure;

use super::weights::Survey;
use crate::{Chart, Error, Observer, Report, Result, Settings, Solver, Start};

/// Trains the paper's module on a loss of its matrix H, and returns its best iterate.
///
/// [`train`](super::train) keeps one set of parameters, and often stalls from d = 5 on. This finds new ones
/// for the same matrix [every few steps](Settings::with_refactor_every), and also takes L-BFGS. H comes in the
/// module's type and on its device. The chart is the five-factor one, whatever the settings say.
///
/// ```
/// use burn::prelude::*;
/// use symparam::nn::{SymplecticConfig, to_tensor};
/// use symparam_trainer::{Settings, train_in_rounds};
///
/// let device = Device::flex().autodiff();
/// let target = to_tensor(symparam::j(2).as_ref(), &device);
/// let module = SymplecticConfig::new(2).init_from(faer::Mat::identity(4, 4).as_ref(), &device)?;
/// let loss = |h: Tensor<2>| (h - target.clone()).square().sum();
/// let (module, report) = train_in_rounds(module, loss, &Settings::adam(), &mut ())?;
/// assert!(loss(module.forward()).into_scalar::<f64>() < 1e-16);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// A setting is out of range or names a subset, a weight is not finite, or the module is not on an
/// autodiff device.
pub fn train_in_rounds(
    module: Symplectic,
    loss: impl FnMut(Tensor<2>) -> Tensor<1>,
    settings: &Settings,
    observer: &mut dyn Observer,
) -> Result<(Symplectic, Report)> {
    Survey::of(&module)?;
    let (_, set) = settings.seed_and_set();
    if set != Set::General {
        return Err(Error::setting(
            "set",
            format!("is {set}; the module ranges over the general one"),
        ));
    }
    let unusable = |error| Error::setting("module", format!("is unusable: {error}"));
    let (start, weights) = (module.to_params().map_err(unusable)?, module.weights());
    let (dtype, loss) = (weights.dtype(), RefCell::new(loss));
    let objective =
        Closure::new(module.d(), |h| loss.borrow_mut()(h.cast(dtype))).on_device(weights.device());
    let settings = settings.clone().with_chart(Chart::FiveFactor);
    let solution = Solver::new(&objective, &settings, Start::Params(start))?.run(observer);
    let best = solution.params().map_err(unusable)?;
    Ok((module.with_values(best.values()), solution.report().clone()))
}
