//! Real numbers without a constraint. Their coordinates are their entries, by columns.

use faer::{Mat, MatMut};

use crate::archive::Archive;

#[derive(Debug, Clone)]
pub(crate) struct Free {
    pub x: Mat<f64>,
    /// The length of a step that matters to the loss. A group has one by nature; this one is a
    /// guess until the metric has measured it.
    pub scale: f64,
}

impl Free {
    pub fn new(x: Mat<f64>) -> Self {
        let norm = x.norm_l2();
        Self { scale: if norm > 0.0 { norm } else { 1.0 }, x }
    }

    pub fn at(&self, x: Mat<f64>) -> Self {
        Self { x, scale: self.scale }
    }

    pub fn dimension(&self) -> usize {
        self.x.nrows() * self.x.ncols()
    }

    #[cfg(test)]
    pub fn push(&self, step: &[f64]) -> Mat<f64> {
        faer::MatRef::from_column_major_slice(step, self.x.nrows(), self.x.ncols()).to_owned()
    }

    pub fn pull(&self, ambient: &Mat<f64>, gradient: &mut [f64]) {
        MatMut::from_column_major_slice_mut(gradient, self.x.nrows(), self.x.ncols())
            .copy_from(ambient);
    }

    pub fn apply_scales(&self, coordinates: &mut [f64], power: i32) {
        let by = self.scale.powi(power);
        coordinates.iter_mut().for_each(|entry| *entry *= by);
    }

    pub fn extent(&self) -> f64 {
        (self.x.norm_l2() / self.scale).max(1.0)
    }

    pub fn retract(&self, step: &[f64], length: f64) -> Option<Self> {
        let (rows, columns) = self.x.shape();
        let x = Mat::from_fn(rows, columns, |i, j| self.x[(i, j)] + length * step[j * rows + i]);
        x.is_all_finite().then(|| self.at(x))
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.matrix("x", &mut self.x);
        archive.number("scale", &mut self.scale);
    }
}
