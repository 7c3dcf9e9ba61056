//! Real numbers, each within bounds if it has any. Their coordinates are their entries, by columns.

use std::rc::Rc;

use faer::{Mat, MatMut, MatRef};

use crate::archive::Archive;

/// A step that falls short of a bound by this share of itself was meant to reach it.
const ARRIVED: f64 = 1e-9;

#[derive(Debug, Clone)]
pub(crate) struct Free {
    pub x: Mat<f64>,
    /// The length of a step that matters to the loss. A group has one by nature; this one is a
    /// guess until the metric has measured it.
    pub scale: f64,
    pub bounds: Option<Rc<Bounds>>,
}

/// The least and the largest value of each entry.
#[derive(Debug, Clone)]
pub(crate) struct Bounds {
    pub low: Mat<f64>,
    pub high: Mat<f64>,
}

impl Free {
    pub fn new(x: Mat<f64>) -> Self {
        let norm = x.norm_l2();
        Self { scale: if norm > 0.0 { norm } else { 1.0 }, x, bounds: None }
    }

    pub fn at(&self, x: Mat<f64>) -> Self {
        Self { x, scale: self.scale, bounds: self.bounds.clone() }
    }

    pub fn dimension(&self) -> usize {
        self.x.nrows() * self.x.ncols()
    }

    pub fn push(&self, step: &[f64]) -> Mat<f64> {
        MatRef::from_column_major_slice(step, self.x.nrows(), self.x.ncols()).to_owned()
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
        let x = Mat::from_fn(rows, columns, |i, j| {
            let change = length * step[j * rows + i];
            let moved = self.x[(i, j)] + change;
            let Some(Bounds { low, high }) = self.bounds.as_deref() else { return moved };
            let ahead = if change < 0.0 { low[(i, j)] } else { high[(i, j)] };
            if (ahead - moved) * change.signum() <= ARRIVED * change.abs() && change != 0.0 {
                ahead
            } else {
                moved
            }
        });
        x.is_all_finite().then(|| self.at(x))
    }

    /// Each finite bound: its coordinate, the sign of the way inside, and the room that is left.
    pub fn rooms(&self) -> Vec<(usize, f64, f64)> {
        let Some(Bounds { low, high }) = self.bounds.as_deref() else { return Vec::new() };
        let places = (0..self.x.ncols()).flat_map(|j| (0..self.x.nrows()).map(move |i| (i, j)));
        let sides = |(at, place): (usize, (usize, usize))| {
            [(at, 1.0, self.x[place] - low[place]), (at, -1.0, high[place] - self.x[place])]
        };
        places.enumerate().flat_map(sides).filter(|(.., room)| room.is_finite()).collect()
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.matrix("x", &mut self.x);
        archive.number("scale", &mut self.scale);
    }
}
