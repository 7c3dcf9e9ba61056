//! Restarts. Each start is a run of its own, with its own random stream and its own check, so that it
//! ends alike wherever and whenever it runs. A study adds up their work, and ranks their results.

mod ranking;

use std::ops::ControlFlow;

pub use ranking::{Entry, Ranking, Standing};

use crate::archive::Archive;
use crate::history::History;
use crate::settings::Plan;
use crate::{Observer, Progress, Reason, Report, Stop};

/// The work of some starts.
#[derive(Debug, Clone, Default)]
pub(crate) struct Totals {
    steps: usize,
    evaluations: usize,
    seconds: f64,
    history: History,
}

impl Totals {
    /// The progress of the next start, counted over all.
    fn after(&self, own: &Progress) -> Progress {
        let (step, evaluations) = (self.steps + own.step, self.evaluations + own.evaluations);
        Progress { step, evaluations, ..*own }
    }

    pub fn add(&mut self, report: &Report) {
        for row in &report.history {
            self.history.push(self.after(row));
        }
        self.steps += report.steps;
        self.evaluations += report.evaluations;
        self.seconds += report.seconds;
    }

    /// The study's report, from that of its best start.
    pub fn report(&self, best: Report, is_finished: bool) -> Report {
        let Self { steps, evaluations, seconds, .. } = *self;
        let history = self.history.rows().to_vec();
        let whole = Report { steps, evaluations, seconds, history, ..best };
        match is_finished {
            true => whole,
            false => Report {
                reason: Reason::Interrupted,
                stop: Stop::Interrupted,
                advice: None,
                ..whole
            },
        }
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        archive.count("steps", &mut self.steps);
        archive.count("evaluations", &mut self.evaluations);
        archive.number("seconds", &mut self.seconds);
        self.history.exchange(archive, "history");
    }
}

/// Shows one start to the study's observer.
pub(crate) struct Relay<'a> {
    observer: &'a mut dyn Observer,
    before: &'a Totals,
    budget: usize,
    pub is_interrupted: bool,
}

impl<'a> Relay<'a> {
    pub fn new(observer: &'a mut dyn Observer, before: &'a Totals, plan: &Plan) -> Self {
        Self { observer, before, budget: plan.budget(), is_interrupted: false }
    }
}

impl Observer for Relay<'_> {
    fn begin(&mut self, _: usize) {
        self.observer.begin(self.budget);
    }

    fn observe(&mut self, progress: &Progress) -> ControlFlow<()> {
        let flow = self.observer.observe(&self.before.after(progress));
        self.is_interrupted |= flow.is_break();
        flow
    }
}
