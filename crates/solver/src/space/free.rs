//! Real numbers, each within bounds if it has any. Their coordinates are their entries, by columns.

use std::rc::Rc;

use faer::{Mat, MatMut, MatRef};
use symparam_core::Random;
use symparam_core::linalg::norm;
use symparam_losses::entries;

use crate::archive::Archive;

/// A step that falls short of a bound by this share of itself was meant to reach it.
const ARRIVED: f64 = 1e-9;

#[derive(Debug, Clone)]
pub(crate) struct Free {
    pub x: Mat<f64>,
    /// The size of each number as its start shows it, or 1 where that is zero.
    pub typical: Rc<[f64]>,
    /// The length of a step that matters, for each number. A group has one by nature; these are
    /// guesses until `scales::equilibrate` has measured them.
    pub scales: Rc<[f64]>,
    pub bounds: Option<Rc<Bounds>>,
}

/// The least and the largest value of each entry.
#[derive(Debug, Clone)]
pub(crate) struct Bounds {
    pub low: Mat<f64>,
    pub high: Mat<f64>,
}

impl Free {
    /// Numbers that may each have another unit.
    pub fn new(x: Mat<f64>, bounds: Option<Rc<Bounds>>) -> Self {
        let own = |entry: f64| if entry.is_normal() { entry.abs() } else { 1.0 };
        let typical: Rc<[f64]> = entries(x.as_ref()).map(own).collect();
        Self { scales: typical.clone(), typical, x: Mat::new(), bounds }.at(x)
    }

    /// Numbers of one unit, such as the weights of a module.
    pub fn alike(values: &[f64]) -> Self {
        let size =
            Some(norm(values) / (values.len() as f64).sqrt()).filter(|size| size.is_normal());
        let typical: Rc<[f64]> = vec![size.unwrap_or(1.0); values.len()].into();
        let x = faer::ColRef::from_slice(values).as_mat().to_owned();
        Self { scales: typical.clone(), typical, x, bounds: None }
    }

    /// The same variable at other values, each in units of its own size.
    pub fn at(&self, x: Mat<f64>) -> Self {
        let own = |(at, (entry, typical)): (usize, (f64, &f64))| {
            let (low, high) = self.limits(at);
            entry.abs().max(*typical).min(if low < high { high - low } else { f64::INFINITY })
        };
        let scales = entries(x.as_ref()).zip(&*self.typical).enumerate().map(own).collect();
        Self { scales, ..self.beside(x) }
    }

    /// The same variable at other values, in the present scales.
    pub fn beside(&self, x: Mat<f64>) -> Self {
        let (typical, scales) = (self.typical.clone(), self.scales.clone());
        Self { x, typical, scales, bounds: self.bounds.clone() }
    }

    pub fn dimension(&self) -> usize {
        self.x.nrows() * self.x.ncols()
    }

    pub fn number(&self, at: usize) -> f64 {
        self.x[(at % self.x.nrows(), at / self.x.nrows())]
    }

    /// The bounds of a coordinate.
    pub fn limits(&self, at: usize) -> (f64, f64) {
        self.bounds.as_deref().map_or((f64::NEG_INFINITY, f64::INFINITY), |Bounds { low, high }| {
            let place = (at % low.nrows(), at / low.nrows());
            (low[place], high[place])
        })
    }

    pub fn push(&self, step: &[f64]) -> Mat<f64> {
        MatRef::from_column_major_slice(step, self.x.nrows(), self.x.ncols()).to_owned()
    }

    pub fn pull(&self, ambient: &Mat<f64>, gradient: &mut [f64]) {
        MatMut::from_column_major_slice_mut(gradient, self.x.nrows(), self.x.ncols())
            .copy_from(ambient);
    }

    pub fn apply_scales(&self, coordinates: &mut [f64], power: i32) {
        for (entry, scale) in coordinates.iter_mut().zip(&*self.scales) {
            *entry = if power > 0 { *entry * scale } else { *entry / scale };
        }
    }

    /// The norm of a step, with each coordinate relative to its number, or to its scale if that is larger.
    pub fn relative_norm(&self, step: &[f64]) -> f64 {
        let sizes =
            entries(self.x.as_ref()).zip(&*self.scales).map(|(x, scale)| scale.max(x.abs()));
        norm(&step.iter().zip(sizes).map(|(entry, size)| entry / size).collect::<Vec<_>>())
    }

    /// Random coordinates of which none is small. Near a bound they lead away from it.
    pub fn scatter(&self, random: &mut Random) -> Vec<f64> {
        let coordinate = |(at, x): (usize, f64)| {
            let ((low, high), drawn) = (self.limits(at), random.normal());
            let is_near = (x - low).min(high - x) < 0.1 * self.scales[at];
            let sign = if is_near { (high - x) - (x - low) } else { drawn }.signum();
            if low < high { sign * (1.0 + drawn.abs()) } else { 0.0 }
        };
        entries(self.x.as_ref()).enumerate().map(coordinate).collect()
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
        x.is_all_finite().then(|| self.beside(x))
    }

    /// Each finite bound: its coordinate, the sign of the way inside, and the gap to it.
    pub fn gaps(&self) -> Vec<(usize, f64, f64)> {
        if self.bounds.is_none() {
            return Vec::new();
        }
        let sides = |(at, x): (usize, f64)| {
            let (low, high) = self.limits(at);
            [(at, 1.0, x - low), (at, -1.0, high - x)]
        };
        let all = entries(self.x.as_ref()).enumerate().flat_map(sides);
        all.filter(|(.., gap)| gap.is_finite()).collect()
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.matrix("x", &mut self.x);
        for (name, sizes) in [("typical", &mut self.typical), ("scales", &mut self.scales)] {
            let mut values = sizes.to_vec();
            archive.fixed(name, &mut values);
            *sizes = values.into();
        }
    }
}
