//! The paper's method: Adam or SGD on shear parameters. At small d a step takes a microsecond, so it
//! works in place on flat vectors.

use std::rc::Rc;

use faer::Mat;
use symparam_core::linalg::{axpy, norm};
use symparam_core::{Params, Random};

use super::escape::ESCAPE;
use super::referee::Lookout;
use super::{Method, Opening, Shears, stored_without_memory};
use crate::archive::Archive;
use crate::descent::JITTER;
use crate::direction::FirstOrder;
use crate::driver::{Reading, Stepper};
use crate::verdict::{Evidence, Halt, Verdict, hint};

/// The random stream of the first step.
const STREAM: u64 = 4 << 32;

pub(crate) struct ShearFlow<'a> {
    shears: Rc<Shears<'a>>,
    start: Vec<f64>,
    params: Vec<f64>,
    gradient: Vec<f64>,
    gradient_norm: f64,
    direction: Vec<f64>,
    best: Vec<f64>,
    optimizer: FirstOrder,
    lookout: Lookout,
    /// Whether the next step has some noise, and whether it is the step off a saddle.
    jitters: bool,
    escapes: bool,
}

impl<'a> ShearFlow<'a> {
    pub fn new(shears: Rc<Shears<'a>>, start: Vec<f64>, opening: Opening) -> Self {
        Self {
            params: start.clone(),
            gradient: vec![0.0; start.len()],
            gradient_norm: f64::NAN,
            direction: vec![0.0; start.len()],
            best: start.clone(),
            optimizer: FirstOrder::new(shears.plan.optimizer, start.len()),
            lookout: Lookout::new(),
            jitters: opening == Opening::Unknown,
            escapes: false,
            shears,
            start,
        }
    }

    fn read(&mut self) -> Option<Reading> {
        self.shears.evaluations.tick();
        let (loss, sensitivity) = self.shears.evaluate_into(&self.params, &mut self.gradient);
        self.gradient_norm = norm(&self.gradient);
        let noise = 2.0 * f64::EPSILON * (loss.abs() + sensitivity);
        (loss.is_finite() && self.gradient_norm.is_finite()).then_some(Reading {
            loss,
            gradient_norm: self.gradient_norm,
            noise,
        })
    }

    /// Reads the present parameters, with no memory of earlier ones.
    fn read_afresh(&mut self) -> Result<Reading, Halt> {
        self.optimizer = FirstOrder::new(self.shears.plan.optimizer, self.params.len());
        self.lookout = Lookout::new();
        self.read().ok_or(Halt::UndefinedStart)
    }

    /// A random vector of the norm 1.
    fn noise(&self) -> Vec<f64> {
        let mut random = Random::stream(self.shears.plan.seed, STREAM);
        let noise: Vec<f64> = self.params.iter().map(|_| random.normal()).collect();
        let length = norm(&noise);
        noise.iter().map(|entry| entry / length).collect()
    }
}

impl Stepper for ShearFlow<'_> {
    fn begin(&mut self, attempt: usize) -> Result<Reading, Halt> {
        if attempt > 0 {
            self.params = self.shears.random_start(attempt).map_err(|_| Halt::UndefinedStart)?;
        }
        self.read_afresh()
    }

    fn step(&mut self, rate: f64) -> Result<Reading, Halt> {
        if std::mem::take(&mut self.escapes) {
            let (noise, length) = (self.noise(), ESCAPE * norm(&self.params).max(1.0));
            axpy(&mut self.params, length, &noise);
            return self.read_afresh();
        }
        let plan = &self.shears.plan;
        if self
            .lookout
            .sees_rest(self.gradient_norm, plan, || self.shears.independent(&self.params))
        {
            return Err(Halt::Rest);
        }
        self.optimizer.direct(
            plan,
            plan.clipping(self.gradient_norm),
            &self.gradient,
            &mut self.direction,
        );
        if std::mem::take(&mut self.jitters) {
            let (noise, length) = (self.noise(), JITTER * norm(&self.direction));
            axpy(&mut self.direction, length, &noise);
        }
        axpy(&mut self.params, rate, &self.direction);
        self.read().ok_or(Halt::Overflow)
    }

    fn keep(&mut self) {
        self.best.copy_from_slice(&self.params);
    }

    fn examine(&mut self, halt: Halt) -> Evidence {
        self.shears.examine(&self.start, &self.best, halt)
    }

    fn go_on(&mut self, evidence: &Evidence) -> bool {
        self.escapes = evidence.may_be_saddle;
        evidence.halt == Halt::Rest
    }

    fn evaluations(&self) -> usize {
        self.shears.evaluations.get()
    }

    fn least_gain(&self, loss: f64) -> f64 {
        self.shears.least_gain(loss)
    }

    fn crawled(&self, halfway: f64, last: f64) -> bool {
        self.shears.crawled(halfway, last)
    }

    fn hint(&self, verdict: Verdict) -> Option<&'static str> {
        hint(&self.shears.plan, verdict)
    }
}

impl Method for ShearFlow<'_> {
    fn current(&self) -> Vec<Mat<f64>> {
        vec![self.shears.matrix(&self.params)]
    }

    fn best(&self) -> Vec<Mat<f64>> {
        vec![self.shears.matrix(&self.best)]
    }

    fn params(&self) -> Option<Params> {
        self.shears.params(&self.best)
    }

    fn exchange(&mut self, archive: &mut Archive<'_>, finished: bool) {
        self.shears.evaluations.exchange(archive);
        archive.fixed("best.0", &mut self.best);
        if finished {
            return;
        }
        archive.fixed("start", &mut self.start);
        if let Some(values) = stored_without_memory(archive, &[Mat::zeros(self.best.len(), 1)]) {
            self.params.copy_from_slice(values[0].col_as_slice(0));
            self.jitters = false;
            _ = self.read_afresh();
            return;
        }
        archive.fixed("params", &mut self.params);
        archive.fixed("gradient", &mut self.gradient);
        archive.number("gradient_norm", &mut self.gradient_norm);
        self.optimizer.exchange(archive);
        self.lookout.exchange(archive);
        archive.flag("jitters", &mut self.jitters);
        archive.flag("escapes", &mut self.escapes);
    }
}
