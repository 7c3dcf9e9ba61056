//! A method with a search, in shear parameters.

use std::rc::Rc;

use faer::Mat;
use symparam_core::{Params, Set};

use super::{Method, Minimizer, Opening, Shears};
use crate::archive::Archive;
use crate::driver::{Reading, Stepper};
use crate::space::Position;
use crate::verdict::{Evidence, Halt, Verdict};

pub(crate) struct ShearMinimizer<'a> {
    shears: Rc<Shears<'a>>,
    inner: Minimizer<'a>,
    start: Vec<f64>,
    /// Whether a saddle may be left by a random step.
    escapes: bool,
    /// The steps in the present chart, and the loss at which it was taken.
    charted: usize,
    charted_loss: f64,
}

fn flat(values: Vec<Mat<f64>>) -> Vec<f64> {
    values[0].col_as_slice(0).to_vec()
}

impl<'a> ShearMinimizer<'a> {
    pub fn new(shears: Rc<Shears<'a>>, start: Vec<f64>, opening: Opening) -> Self {
        Self {
            inner: Minimizer::new(shears.task(), Position::free(&start), shears.plan, opening),
            shears,
            start,
            escapes: opening != Opening::Exact,
            charted: 0,
            charted_loss: f64::INFINITY,
        }
    }

    fn is_subset(&self) -> bool {
        self.shears.plan.set != Set::General
    }

    /// A subset's shears degenerate along some paths, and no other chart stands in for them. So
    /// where a search has long been in one chart, or has halted, the same matrix gets fresh
    /// parameters, as long as the last ones have lowered the loss.
    fn rechart(&mut self) -> Option<Reading> {
        let here = self.inner.reading().filter(|_| self.is_subset())?;
        if here.loss >= self.charted_loss - here.noise {
            return None;
        }
        self.charted = 0;
        self.charted_loss = here.loss;
        let (_, fresh) = self.shears.independent(&flat(self.inner.current()))?;
        self.inner.jump(fresh.to_values())
    }
}

impl Stepper for ShearMinimizer<'_> {
    fn begin(&mut self, attempt: usize) -> Result<Reading, Halt> {
        let reading = match attempt {
            0 => self.inner.begin(0)?,
            _ => {
                let start = self.shears.random_start(attempt).map_err(|_| Halt::UndefinedStart)?;
                self.inner.begin_at(Position::free(&start), Opening::Exact)?
            }
        };
        self.charted = 0;
        self.charted_loss = reading.loss;
        Ok(reading)
    }

    fn step(&mut self, rate: f64) -> Result<Reading, Halt> {
        self.charted += 1;
        if self.charted >= (self.shears.plan.patience / 2).max(self.start.len())
            && let Some(reading) = self.rechart()
        {
            return Ok(reading);
        }
        self.inner.step(rate).or_else(|halt| self.rechart().ok_or(halt))
    }

    fn keep(&mut self) {
        self.inner.keep();
    }

    fn examine(&mut self, halt: Halt) -> Evidence {
        if self.is_subset() {
            return self.inner.examine(halt);
        }
        self.shears.examine(&self.start, &flat(self.inner.best()), halt)
    }

    fn go_on(&mut self, evidence: &Evidence) -> bool {
        (self.is_subset() || (self.escapes && evidence.may_be_saddle)) && self.inner.go_on(evidence)
    }

    fn evaluations(&self) -> usize {
        self.inner.evaluations()
    }

    fn least_gain(&self, loss: f64) -> f64 {
        if self.is_subset() { 0.0 } else { self.shears.least_gain(loss) }
    }

    fn crawled(&self, halfway: f64, last: f64) -> bool {
        self.shears.crawled(halfway, last)
    }

    fn hint(&self, verdict: Verdict) -> Option<&'static str> {
        self.inner.hint(verdict)
    }
}

impl Method for ShearMinimizer<'_> {
    fn current(&self) -> Vec<Mat<f64>> {
        vec![self.shears.matrix(&flat(self.inner.current()))]
    }

    fn best(&self) -> Vec<Mat<f64>> {
        vec![self.shears.matrix(&flat(self.inner.best()))]
    }

    fn params(&self) -> Option<Params> {
        self.shears.params(&flat(self.inner.best()))
    }

    fn exchange(&mut self, archive: &mut Archive<'_>, finished: bool) {
        self.inner.exchange(archive, finished);
        if !finished {
            archive.fixed("start", &mut self.start);
            archive.flag("escapes", &mut self.escapes);
            archive.count("chart.steps", &mut self.charted);
            archive.number("chart.loss", &mut self.charted_loss);
        }
    }
}
