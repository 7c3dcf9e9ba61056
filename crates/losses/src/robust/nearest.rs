//! The distance to a matrix of which some entries are wrong.

use faer::{Mat, MatMut, MatRef, unzip, zip};

use super::Robust;
use crate::{Function, Metric, Objective, WeightedNearest, entries, on_columns};

/// The robust cost of each (H − A)/σ, summed. It is made by [`WeightedNearest::with_loss`].
#[derive(Debug, Clone)]
pub struct RobustNearest {
    squares: WeightedNearest,
    robust: Robust,
}

impl WeightedNearest {
    /// The same distance under a loss that plays down the entries which are far off.
    pub fn with_loss(self, robust: Robust) -> RobustNearest {
        RobustNearest { squares: self, robust }
    }
}

impl RobustNearest {
    /// The (X − A)/σ, for the objective's columns X.
    fn misses(&self, x: MatRef<'_, f64>) -> Mat<f64> {
        MatRef::from_column_major_slice(&self.squares.values(&[x]), x.nrows(), x.ncols()).to_owned()
    }
}

impl Objective for RobustNearest {
    fn residuals(&self) -> Option<&dyn Function> {
        Some(&self.squares)
    }

    fn robust(&self) -> Option<Robust> {
        Some(self.robust)
    }

    fn d(&self) -> usize {
        self.squares.d()
    }

    fn pairs(&self) -> usize {
        self.squares.pairs()
    }

    fn evaluate(&self, h: MatRef<'_, f64>, gradient: MatMut<'_, f64>) -> f64 {
        on_columns(h, gradient, self.pairs(), |x| {
            let misses = self.misses(x.as_ref());
            let gradient = zip!(&misses, self.squares.weights())
                .map(|unzip!(miss, weight)| 2.0 * self.robust.influence(*miss) * weight.sqrt());
            (entries(misses.as_ref()).map(|miss| self.robust.cost(miss)).sum(), gradient)
        })
    }

    fn start(&self) -> Option<Mat<f64>> {
        self.squares.start()
    }

    fn start_columns(&self) -> Option<Mat<f64>> {
        crate::least(self, self.squares.candidates())
    }

    fn lower_bound(&self) -> Option<f64> {
        Some(0.0)
    }

    fn metric(&self, x: MatRef<'_, f64>) -> Option<Metric> {
        let weights = zip!(&self.misses(x), self.squares.weights())
            .map(|unzip!(miss, weight)| self.robust.weight(*miss) * weight);
        Some(Metric::nearest_to_weights(weights.as_ref()))
    }
}

#[cfg(test)]
mod tests {
    use symparam_core::Random;

    use super::*;
    use crate::robust::tests::all;
    use crate::{Nearest, gradient_error};

    #[test]
    fn the_gradient_is_that_of_the_loss() {
        let mut random = Random::new(0);
        let sigma = Mat::from_fn(6, 4, |i, j| 0.1 * (1 + i + j) as f64);
        let squares = Nearest::new(random.gaussian(6, 4).as_ref()).unwrap();
        for robust in all(1.5) {
            let loss = squares.clone().with_sigma(sigma.as_ref()).unwrap().with_loss(robust);
            let x = random.gaussian(6, 4);
            assert!(gradient_error(&loss, x.as_ref(), 0) < 1e-7);
        }
    }
}
