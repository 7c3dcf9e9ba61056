//! Adam and SGD on the variables' own sets.

use faer::Mat;
use symparam_core::Random;

use super::escape::{ESCAPE, displace};
use super::referee::{Lookout, second_opinion};
use super::{LEAST_GAIN, Method, Opening, start_random, stored_without_memory};
use crate::Optimizer;
use crate::archive::Archive;
use crate::descent::{STALE, jitter};
use crate::direction::FirstOrder;
use crate::driver::{Reading, Stepper};
use crate::landscape::{Iterate, Landscape};
use crate::loss::Task;
use crate::metric::{Source, adopt};
use crate::search::Line;
use crate::settings::Plan;
use crate::space::{Point, Position};
use crate::verdict::{Evidence, Growth, Halt, Trend, Verdict, hint};

/// The random stream of the first step.
const STREAM: u64 = 4 << 32;

pub(crate) struct Flow<'a> {
    plan: Plan,
    start: Position,
    landscape: Landscape<'a>,
    here: Iterate,
    optimizer: FirstOrder,
    lookout: Lookout,
    growth: Growth,
    best: Vec<Mat<f64>>,
    multipliers: Vec<f64>,
    /// Whether the next step has some noise, and whether it is the step off a saddle.
    jitters: bool,
    escapes: bool,
}

impl<'a> Flow<'a> {
    pub fn new(task: Task<'a>, start: Position, plan: Plan, opening: Opening) -> Self {
        Self {
            landscape: Landscape::new(task, &start),
            here: Iterate::blank(&start),
            optimizer: FirstOrder::new(plan.optimizer, start.dimension()),
            lookout: Lookout::new(),
            growth: Growth::default(),
            best: start.to_values(),
            multipliers: Vec::new(),
            jitters: opening == Opening::Unknown,
            escapes: false,
            plan,
            start,
        }
    }

    /// A learning rate must keep its meaning, so no metric is learned. SGD takes the loss's own, or
    /// the Frobenius norm. Adam scales each coordinate itself, and its moments would not survive a
    /// change of frame.
    fn begin_at(&mut self, mut position: Position) -> Result<Reading, Halt> {
        self.landscape = Landscape::new(self.landscape.task.clone(), &position);
        for (index, point) in position.points.iter_mut().enumerate() {
            let (Point::Symplectic(matrix), Optimizer::Sgd, None) =
                (&*point, self.plan.optimizer, &self.landscape.task.constraints)
            else {
                continue;
            };
            let framed = match self.landscape.task.loss.metric(index, point.value().as_ref()) {
                Some(own) => adopt(matrix, own, Source::Own),
                None => adopt(matrix, Default::default(), Source::Fixed),
            };
            if let Some(framed) = framed {
                (*point, self.landscape.metric.blocks[index]) = framed;
            }
        }
        self.here = self.landscape.evaluate_start(position, self.plan.seed)?;
        self.optimizer = FirstOrder::new(self.plan.optimizer, self.here.gradient.len());
        self.lookout = Lookout::new();
        self.growth = Growth::new(self.here.position.largest_entry(), self.here.loss());
        Ok(self.landscape.reading(&self.here))
    }

    fn trend(&self, is_over: bool) -> Trend {
        let has_bound = self.landscape.task.loss.lower_bound().is_some();
        self.growth.trend(self.landscape.reading(&self.here), has_bound, is_over)
    }

    fn descend(&mut self, rate: f64) -> Option<Iterate> {
        let (landscape, here) = (&self.landscape, &self.here);
        let mut step = vec![0.0; here.gradient.len()];
        self.optimizer.direct(
            &self.plan,
            self.plan.clipping(here.gradient_norm),
            &here.gradient,
            &mut step,
        );
        landscape.metric.precondition(&here.position, &mut [&mut step]);
        if std::mem::take(&mut self.jitters) {
            let noise = landscape.scatter(here, &mut Random::stream(self.plan.seed, STREAM));
            jitter(landscape, &here.position, &mut step, &noise);
        }
        here.face.project(&mut step);
        let there = landscape.ray(here, &step).at(rate)?;
        match self.landscape.metric.renew(&there.position, STALE) {
            Some(position) => self.landscape.restate(position, there.evaluation),
            None => Some(there),
        }
    }
}

impl Stepper for Flow<'_> {
    fn begin(&mut self, attempt: usize) -> Result<Reading, Halt> {
        let start = match attempt {
            0 => Some(self.start.clone()),
            _ => self.start.sample(&mut start_random(self.plan.seed, attempt)),
        };
        self.begin_at(start.ok_or(Halt::UndefinedStart)?)
    }

    fn step(&mut self, rate: f64) -> Result<Reading, Halt> {
        if std::mem::take(&mut self.escapes) {
            let mut random = Random::stream(self.plan.seed, STREAM + 1);
            let aside =
                displace(&self.landscape, &self.here, ESCAPE, &mut random).ok_or(Halt::Wall)?;
            return self.begin_at(aside.position);
        }
        let point = || Some((self.landscape.task.clone(), self.here.position.clone()));
        if self.lookout.sees_rest(self.here.gradient_norm, &self.plan, point) {
            return Err(Halt::Rest);
        }
        if self.trend(false) != Trend::Settled {
            return Err(Halt::Growth);
        }
        self.here = self.descend(rate).ok_or(Halt::Overflow)?;
        self.growth.observe(self.here.position.largest_entry(), self.here.loss());
        Ok(self.landscape.reading(&self.here))
    }

    fn keep(&mut self) {
        self.multipliers.clone_from(&self.here.face.multipliers);
        for (best, point) in self.best.iter_mut().zip(&self.here.position.points) {
            best.copy_from(point.value());
        }
    }

    fn examine(&mut self, halt: Halt) -> Evidence {
        match (self.trend(true), self.start.at(self.best.clone())) {
            (Trend::Settled, Some(best)) => {
                second_opinion(self.landscape.task.clone(), best, &self.plan, halt)
            }
            (trend, _) => Evidence { trend, ..Evidence::none(halt) },
        }
    }

    fn go_on(&mut self, evidence: &Evidence) -> bool {
        self.escapes = evidence.may_be_saddle;
        evidence.halt == Halt::Rest
    }

    fn evaluations(&self) -> usize {
        self.landscape.task.evaluations.get()
    }

    fn least_gain(&self, loss: f64) -> f64 {
        LEAST_GAIN * self.landscape.task.excess(loss)
    }

    fn hint(&self, verdict: Verdict) -> Option<&'static str> {
        hint(&self.plan, verdict)
    }
}

impl Method for Flow<'_> {
    fn current(&self) -> Vec<Mat<f64>> {
        self.here.position.to_values()
    }

    fn best(&self) -> Vec<Mat<f64>> {
        self.best.clone()
    }

    fn multipliers(&self) -> &[f64] {
        &self.multipliers
    }

    fn exchange(&mut self, archive: &mut Archive<'_>, finished: bool) {
        self.landscape.task.evaluations.exchange(archive);
        archive.matrices("best", &mut self.best);
        if finished {
            return;
        }
        if let Some(values) = stored_without_memory(archive, &self.best) {
            self.jitters = false;
            let start = self.start.at(values).map(|start| self.begin_at(start));
            return archive.require("iterate", start.is_some());
        }
        let mut is_defined = self.here.loss().is_finite();
        archive.flag("is_defined", &mut is_defined);
        if is_defined {
            self.landscape.exchange(archive, &mut self.here);
        }
        self.optimizer.exchange(archive);
        self.lookout.exchange(archive);
        self.growth.exchange(archive);
        archive.flag("jitters", &mut self.jitters);
        archive.flag("escapes", &mut self.escapes);
    }
}
