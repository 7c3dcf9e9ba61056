//! The distance to a matrix whose entries have error bars.

use faer::{Mat, MatMut, MatRef, unzip, zip};

use crate::error::LARGEST;
use crate::{Error, Function, Metric, Nearest, Objective, Result, entries, on_columns};

/// Σ((H − A)/σ)²: the likeliest symplectic matrix for a measured A with the error bars σ.
/// It is made by [`Nearest::with_sigma`].
#[derive(Debug, Clone)]
pub struct WeightedNearest {
    plain: Nearest,
    /// The 1/σ².
    weights: Mat<f64>,
    metric: Metric,
}

impl Nearest {
    /// The distance in units of an error bar for each entry.
    ///
    /// # Errors
    /// σ has another shape than the target, or an entry that is not positive.
    pub fn with_sigma(self, sigma: MatRef<'_, f64>) -> Result<WeightedNearest> {
        let ((rows, columns), (n, m)) = (sigma.shape(), self.target().shape());
        if (rows, columns) != (n, m) {
            return Err(Error::Invalid(format!(
                "sigma is {rows}×{columns}, but the target {n}×{m}"
            )));
        }
        let mut places = (0..n).flat_map(|i| (0..m).map(move |j| (i, j)));
        if let Some((i, j)) =
            places.find(|&place| !(LARGEST.recip()..LARGEST).contains(&sigma[place]))
        {
            let (entry, i, j) = (sigma[(i, j)], i + 1, j + 1);
            return Err(Error::Invalid(format!(
                "sigma has {entry} in row {i}, column {j}; expected a positive number"
            )));
        }
        let weights = zip!(sigma).map(|unzip!(sigma)| sigma.powi(-2));
        Ok(WeightedNearest {
            plain: self,
            metric: Metric::nearest_to_weights(weights.as_ref()),
            weights,
        })
    }
}

impl WeightedNearest {
    /// The 1/σ².
    pub(crate) fn weights(&self) -> &Mat<f64> {
        &self.weights
    }

    pub(crate) fn candidates(&self) -> Vec<Mat<f64>> {
        self.plain.candidates()
    }

    fn gradient(&self, error: MatRef<'_, f64>) -> Mat<f64> {
        zip!(error, &self.weights).map(|unzip!(error, weight)| 2.0 * weight * error)
    }
}

/// The residuals (X − A)/σ.
impl Function for WeightedNearest {
    fn values(&self, x: &[MatRef<'_, f64>]) -> Vec<f64> {
        let errors = entries(x[0]).zip(entries(self.plain.target())).map(|(x, a)| x - a);
        errors
            .zip(entries(self.weights.as_ref()))
            .map(|(error, weight)| error * weight.sqrt())
            .collect()
    }

    fn derivatives(&self, _: &[MatRef<'_, f64>], steps: MatRef<'_, f64>) -> Option<Mat<f64>> {
        let roots: Vec<f64> = entries(self.weights.as_ref()).map(f64::sqrt).collect();
        Some(Mat::from_fn(steps.nrows(), steps.ncols(), |i, j| roots[i] * steps[(i, j)]))
    }
}

impl Objective for WeightedNearest {
    fn residuals(&self) -> Option<&dyn Function> {
        Some(self)
    }

    fn d(&self) -> usize {
        self.plain.d()
    }

    fn pairs(&self) -> usize {
        self.plain.pairs()
    }

    fn evaluate(&self, h: MatRef<'_, f64>, gradient: MatMut<'_, f64>) -> f64 {
        on_columns(h, gradient, self.pairs(), |x| {
            let error = x - self.plain.target();
            let gradient = self.gradient(error.as_ref());
            (0.5 * symparam_core::linalg::inner(&error, &gradient), gradient)
        })
    }

    fn hessian(&self, _: MatRef<'_, f64>, step: MatRef<'_, f64>) -> Option<Mat<f64>> {
        Some(self.gradient(step))
    }

    fn start(&self) -> Option<Mat<f64>> {
        self.plain.start()
    }

    fn start_columns(&self) -> Option<Mat<f64>> {
        crate::least(self, self.candidates())
    }

    fn lower_bound(&self) -> Option<f64> {
        Some(0.0)
    }

    fn metric(&self, _: MatRef<'_, f64>) -> Option<Metric> {
        Some(self.metric.clone())
    }
}
