//! Adam and SGD.

use symparam_core::Random;

use super::walk::Walk;
use super::{GradientTest, Kept, Method, Opening, normals};
use crate::archive::Archive;
use crate::direction::FirstOrder;
use crate::driver::Reading;
use crate::ending::Halt;
use crate::settings::Plan;
use crate::space::Position;

/// The random stream of the first step.
const STREAM: u64 = 4 << 32;

pub(super) struct Flow<W> {
    plan: Plan,
    walk: W,
    optimizer: FirstOrder,
    stopping: GradientTest,
    step: Vec<f64>,
    /// Whether the next step has some noise.
    jitters: bool,
}

impl<W: Walk> Flow<W> {
    pub fn new(walk: W, plan: Plan) -> Self {
        let dimension = walk.gradient().len();
        let (optimizer, step) = (FirstOrder::new(plan.optimizer, dimension), vec![0.0; dimension]);
        Self { plan, walk, optimizer, stopping: GradientTest::default(), step, jitters: false }
    }
}

impl<W: Walk> Method for Flow<W> {
    /// At a lower point of the check, the moments are kept: a first step of Adam is as long as its
    /// rate, and would throw that point away.
    fn begin(&mut self, position: Position, opening: Opening) -> Result<Reading, Halt> {
        if !matches!(opening, Opening::Lower { .. }) {
            self.optimizer = FirstOrder::new(self.plan.optimizer, self.step.len());
            self.stopping = GradientTest::default();
        }
        self.jitters = opening == Opening::Unknown;
        self.walk.place(position, opening, &self.plan)?;
        Ok(self.walk.reading())
    }

    fn step(&mut self, rate: f64) -> Result<Reading, Halt> {
        let here = self.walk.reading();
        if self.stopping.is_met(here, f64::EPSILON, self.plan.tolerance) {
            return Err(Halt::Method);
        }
        let clipping = self.plan.clipping(here.gradient_norm);
        self.optimizer.direct(&self.plan, clipping, self.walk.gradient(), &mut self.step);
        let noise = std::mem::take(&mut self.jitters)
            .then(|| normals(self.step.len(), &mut Random::stream(self.plan.seed, STREAM)));
        self.walk.advance(&mut self.step, rate, noise).ok_or(Halt::Overflow)?;
        Ok(self.walk.reading())
    }

    fn keep(&self, kept: &mut Kept) {
        self.walk.keep(kept);
    }

    fn size(&self) -> f64 {
        self.walk.size()
    }

    fn exchange(&mut self, archive: &mut Archive<'_>) {
        self.walk.exchange(archive);
        self.optimizer.exchange(archive);
        self.stopping.exchange(archive);
        archive.flag("jitters", &mut self.jitters);
    }
}
