//! The way in for burn modules: a loss closure, burn's autodiff, and Adam or SGD.

mod adam;
mod checkpoints;
mod flat;
mod host;
mod optimizer;
mod rounds;
mod training;
mod weights;

use burn::module::Module;
use burn::tensor::Tensor;

use crate::{Observer, Report, Result, Settings};
pub use checkpoints::Checkpoints;
pub use rounds::train_in_rounds;
use symparam_solver::driver::Driver;
pub(crate) use training::{Hints, Training};

/// Trains a module on a loss with Adam or SGD, and returns its best iterate.
///
/// # Errors
/// A setting is out of range, the optimizer is another, or the module is not on an autodiff device.
pub fn train<M: Module>(
    module: M,
    mut loss: impl FnMut(&M) -> Tensor<1>,
    settings: &Settings,
    observer: &mut dyn Observer,
) -> Result<(M, Report)> {
    train_batches(module, 1, 1, |module, _| loss(module), settings, observer)
}

/// Trains a module on shuffled minibatches. `loss` gets the indices of a batch's samples, and
/// returns their mean loss.
///
/// A step of the loop is an epoch: the budget, the schedule and the stop rules count epochs. After
/// each, the loss over all samples is evaluated on `module.valid()`, and that picks the best
/// iterate. The gradient norm is the root mean square over the epoch's batches. No gradient over all
/// samples is taken, so such a run converges by `target_loss` alone.
///
/// # Errors
/// Those of [`train`], and no samples or an empty batch.
pub fn train_batches<M: Module>(
    module: M,
    samples: usize,
    batch_size: usize,
    loss: impl FnMut(&M, &[usize]) -> Tensor<1>,
    settings: &Settings,
    observer: &mut dyn Observer,
) -> Result<(M, Report)> {
    let plan = settings.plan()?;
    let (mut training, mut driver) =
        (Training::new(&module, samples, batch_size, loss, plan)?, Driver::new(plan));
    driver.advance(&mut training, observer);
    Ok((weights::revive(training.best().clone()), driver.report(&training)))
}
