//! A user's own loss.

use burn::tensor::{Device, Tensor};
use faer::{Mat, MatMut, MatRef};
use symparam::nn::{to_matrix, to_tensor};
use symparam_losses::{Objective, on_columns};

/// A loss written as a burn closure of H, and differentiated by burn-autodiff.
///
/// H comes as an f64 tensor on flex. Make the closure's constants with [`Closure::constant`], or
/// in f64 some other way.
///
/// ```
/// use symparam_objectives::{Closure, Objective};
///
/// let j = Closure::constant(symparam::j(2).as_ref());
/// let loss = Closure::new(2, move |h| (h - j.clone()).square().sum());
/// assert_eq!(loss.value(faer::Mat::identity(4, 4).as_ref()), 8.0);
/// ```
pub struct Closure<'a> {
    d: usize,
    k: usize,
    lower_bound: Option<f64>,
    loss: Box<dyn Fn(Tensor<2>) -> Tensor<1> + 'a>,
    device: Device,
}

impl<'a> Closure<'a> {
    /// The loss of a 2d×2d matrix. The closure returns a tensor of one element.
    pub fn new(d: usize, loss: impl Fn(Tensor<2>) -> Tensor<1> + 'a) -> Self {
        Self::of_columns(d, d, loss)
    }

    /// The loss of the 2d×2k matrix X of k column pairs, with XᵀJX = J: first k columns of
    /// positions, then their k partners.
    pub fn of_columns(d: usize, k: usize, loss: impl Fn(Tensor<2>) -> Tensor<1> + 'a) -> Self {
        Self { d, k, lower_bound: None, loss: Box::new(loss), device: Device::flex().autodiff() }
    }

    /// Gives the closure its H on this autodiff device.
    #[doc(hidden)]
    #[must_use]
    pub fn on_device(self, device: Device) -> Self {
        Self { device, ..self }
    }

    /// Declares a value that the loss is never below, such as 0 for a sum of squares. A solver then
    /// knows a start at that value for a minimum, and a large matrix for no divergence.
    #[must_use]
    pub fn with_lower_bound(self, bound: f64) -> Self {
        Self { lower_bound: Some(bound), ..self }
    }

    /// A matrix as a tensor of the type and on the device that H has.
    pub fn constant(matrix: MatRef<'_, f64>) -> Tensor<2> {
        to_tensor(matrix, &Device::flex().autodiff())
    }
}

impl std::fmt::Debug for Closure<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Closure").field("d", &self.d).finish_non_exhaustive()
    }
}

impl Objective for Closure<'_> {
    fn d(&self) -> usize {
        self.d
    }

    fn pairs(&self) -> usize {
        self.k
    }

    /// # Panics
    /// The closure returns more than one element.
    fn evaluate(&self, h: MatRef<'_, f64>, gradient: MatMut<'_, f64>) -> f64 {
        on_columns(h, gradient, self.k, |x| {
            let tensor = to_tensor(x.as_ref(), &self.device).require_grad();
            let loss = (self.loss)(tensor.clone());
            let value = loss.clone().into_scalar();
            // A loss that does not depend on H has no graph to go back through.
            let found = loss.is_tracked().then(|| tensor.grad(&loss.backward())).flatten();
            (value, found.map_or_else(|| Mat::zeros(x.nrows(), x.ncols()), to_matrix))
        })
    }

    fn lower_bound(&self) -> Option<f64> {
        self.lower_bound
    }
}
