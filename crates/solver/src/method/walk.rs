//! Where Adam and SGD take their steps.

use std::rc::Rc;

use symparam_core::linalg::{axpy, largest, norm};

use super::{JITTER, Kept, Opening, STALE, start};
use crate::Optimizer;
use crate::archive::Archive;
use crate::driver::Reading;
use crate::ending::Halt;
use crate::iterate::Iterate;
use crate::landscape::Landscape;
use crate::loss::Task;
use crate::metric::{Source, adopt};
use crate::search::Line;
use crate::settings::Plan;
use crate::shears::Shears;
use crate::space::{Point, Position};

/// A point that moves without a search.
pub(super) trait Walk {
    fn place(&mut self, position: Position, opening: Opening, plan: &Plan) -> Result<(), Halt>;
    fn reading(&self) -> Reading;
    /// In the coordinates of a step.
    fn gradient(&self) -> &[f64];
    /// Moves by `rate` times a step, with a little of the noise if there is any. Nothing where the
    /// loss is not finite there.
    fn advance(&mut self, step: &mut [f64], rate: f64, noise: Option<Vec<f64>>) -> Option<()>;
    fn keep(&self, kept: &mut Kept);
    fn size(&self) -> f64;
    fn exchange(&mut self, archive: &mut Archive<'_>);
}

/// On the variables' own sets.
pub(super) struct OnSets<'a> {
    landscape: Landscape<'a>,
    here: Iterate,
}

impl<'a> OnSets<'a> {
    pub fn new(task: Task<'a>, start: &Position) -> Self {
        Self { landscape: Landscape::new(task, start), here: Iterate::blank(start) }
    }
}

impl Walk for OnSets<'_> {
    /// A learning rate must keep its meaning, so no metric is learned. SGD takes the loss's own, or
    /// the Frobenius norm. Adam scales each coordinate itself, and its moments would not survive a
    /// change of frame.
    fn place(&mut self, position: Position, opening: Opening, plan: &Plan) -> Result<(), Halt> {
        let task = self.landscape.task.clone();
        let start = start(&task, &self.here.position, position, opening, plan.seed)?;
        let (mut position, mut landscape) =
            (start.position.clone(), Landscape::new(task.clone(), &start.position));
        for (index, point) in position.points.iter_mut().enumerate() {
            let (Point::Symplectic(matrix), Optimizer::Sgd, None) =
                (&*point, plan.optimizer, &task.constraints)
            else {
                continue;
            };
            let framed = match task.loss.metric(index, point.value().as_ref()) {
                Some(own) => adopt(matrix, own, Source::Own),
                None => adopt(matrix, Default::default(), Source::Fixed),
            };
            if let Some(framed) = framed {
                (*point, landscape.metric.blocks[index]) = framed;
            }
        }
        self.here = landscape.restate(position, start.evaluation).ok_or(Halt::UndefinedStart)?;
        self.landscape = landscape;
        Ok(())
    }

    fn reading(&self) -> Reading {
        self.landscape.reading(&self.here)
    }

    fn gradient(&self) -> &[f64] {
        &self.here.gradient
    }

    fn advance(&mut self, step: &mut [f64], rate: f64, noise: Option<Vec<f64>>) -> Option<()> {
        let (landscape, here) = (&self.landscape, &self.here);
        landscape.metric.precondition(&here.position, &mut [step]);
        if let Some(noise) = noise {
            landscape.perturb(here, step, JITTER, noise);
        }
        here.face.project(step);
        let there = landscape.ray(here, step).at(rate)?;
        self.here = match self.landscape.metric.renew(&there.position, STALE) {
            Some(position) => self.landscape.restate(position, there.evaluation)?,
            None => there,
        };
        Some(())
    }

    fn keep(&self, kept: &mut Kept) {
        kept.copy_from(&self.here);
    }

    fn size(&self) -> f64 {
        self.here.position.largest_entry()
    }

    fn exchange(&mut self, archive: &mut Archive<'_>) {
        self.landscape.exchange(archive, &mut self.here);
    }
}

/// In shear parameters: the paper's method. At small d a step takes a microsecond, so it works in place.
pub(super) struct InShears<'a> {
    shears: Rc<Shears<'a>>,
    params: Vec<f64>,
    gradient: Vec<f64>,
    reading: Reading,
}

impl<'a> InShears<'a> {
    pub fn new(shears: Rc<Shears<'a>>, start: &Position) -> Self {
        let params = start.points[0].value().col_as_slice(0).to_vec();
        let reading = Reading { loss: f64::NAN, gradient_norm: f64::NAN, noise: 0.0 };
        Self { shears, gradient: vec![0.0; params.len()], params, reading }
    }
}

impl Walk for InShears<'_> {
    fn place(&mut self, position: Position, _: Opening, plan: &Plan) -> Result<(), Halt> {
        let start = Iterate::start(&self.shears.task(), position, plan.seed)?;
        self.params.copy_from_slice(start.position.points[0].value().col_as_slice(0));
        self.gradient.copy_from_slice(start.evaluation.gradients[0].col_as_slice(0));
        self.reading = Reading {
            loss: start.loss(),
            gradient_norm: start.gradient_norm,
            noise: start.rounding,
        };
        Ok(())
    }

    fn reading(&self) -> Reading {
        self.reading
    }

    fn gradient(&self) -> &[f64] {
        &self.gradient
    }

    fn advance(&mut self, step: &mut [f64], rate: f64, noise: Option<Vec<f64>>) -> Option<()> {
        if let Some(noise) = noise {
            axpy(step, JITTER * norm(step) / norm(&noise), &noise);
        }
        axpy(&mut self.params, rate, step);
        self.shears.evaluations.tick();
        let (loss, sensitivity) = self.shears.evaluate_into(&self.params, &mut self.gradient);
        let noise = 2.0 * f64::EPSILON * (loss.abs() + sensitivity);
        self.reading = Reading { loss, gradient_norm: norm(&self.gradient), noise };
        (loss + self.reading.gradient_norm).is_finite().then_some(())
    }

    fn keep(&self, kept: &mut Kept) {
        kept.values[0].col_as_slice_mut(0).copy_from_slice(&self.params);
    }

    fn size(&self) -> f64 {
        largest(self.params.iter().copied())
    }

    fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.fixed("params", &mut self.params);
        archive.fixed("gradient", &mut self.gradient);
        archive.number("loss", &mut self.reading.loss);
        archive.number("gradient_norm", &mut self.reading.gradient_norm);
    }
}
