//! A function of several variables, written in burn.

use burn::tensor::Tensor;
use faer::{Mat, MatRef};
use symparam::nn::to_matrix;
use symparam_losses::entries;

use crate::{Closure, Function};

/// A [`Function`] written as a burn closure of the variables' tensors, and differentiated by
/// burn-autodiff. Make its constants with [`Closure::constant`].
///
/// burn has reverse mode alone, which costs a pass for each value. So where there are more than twice
/// as many values as entries, as in a fit to many samples, a solver takes differences instead.
///
/// ```
/// use symparam_objectives::{Function, TensorFunction};
///
/// let photons = TensorFunction::new(|x| (x[0].clone().square().sum() - 2.0) / 4.0);
/// assert_eq!(photons.values(&[faer::Mat::identity(2, 2).as_ref()]), [0.0]);
/// ```
pub struct TensorFunction<'a>(Box<Body<'a>>);

type Body<'a> = dyn Fn(&[Tensor<2>]) -> Tensor<1> + 'a;

impl<'a> TensorFunction<'a> {
    /// The closure gets one f64 tensor for each variable, and returns the values.
    pub fn new(function: impl Fn(&[Tensor<2>]) -> Tensor<1> + 'a) -> Self {
        Self(Box::new(function))
    }
}

impl std::fmt::Debug for TensorFunction<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("TensorFunction").finish_non_exhaustive()
    }
}

fn numbers(values: Tensor<1>) -> Vec<f64> {
    values.into_data().try_into_vec_as().expect("every float type converts to f64")
}

impl Function for TensorFunction<'_> {
    fn values(&self, x: &[MatRef<'_, f64>]) -> Vec<f64> {
        numbers(self.0(&x.iter().copied().map(Closure::constant).collect::<Vec<_>>()))
    }

    fn gradients(&self, x: &[MatRef<'_, f64>]) -> Option<(Vec<f64>, Mat<f64>)> {
        let forward = || {
            let tensors: Vec<_> = x.iter().map(|&x| Closure::constant(x).require_grad()).collect();
            (self.0(&tensors), tensors)
        };
        let (first, len) = (forward(), x.iter().map(|x| x.nrows() * x.ncols()).sum());
        let values = numbers(first.0.clone());
        if values.len() > 2 * len {
            return None;
        }
        let mut gradients = Mat::zeros(len, values.len());
        // A backward pass uses its graph up.
        let passes = std::iter::once(first).chain(std::iter::repeat_with(forward));
        for (at, (output, tensors)) in (0..values.len()).zip(passes) {
            let found = output.is_tracked().then(|| output.narrow(0, at, 1).backward());
            let mut column = gradients.col_as_slice_mut(at);
            for (tensor, x) in tensors.iter().zip(x) {
                let own = column.split_off_mut(..x.nrows() * x.ncols())?;
                if let Some(gradient) = found.as_ref().and_then(|found| tensor.grad(found)) {
                    own.iter_mut()
                        .zip(entries(to_matrix(gradient).as_ref()))
                        .for_each(|(own, entry)| *own = entry);
                }
            }
        }
        Some((values, gradients))
    }
}
