//! What a run drives: a solver, or the training of a model.

use symparam::Role;
use symparam_solver::archive::Archive;

use super::Outcome;
use crate::config::{Extra, Problem};
use crate::model::Learning;
use crate::pace::Pausable;
use crate::{Observer, Result, Solution, Solver, Start};

pub(super) enum Engine<'a> {
    Solver(Box<Solver<'a>>),
    Model(Box<Learning>),
}

impl Pausable for Engine<'_> {
    fn advance(&mut self, observer: &mut dyn Observer) {
        match self {
            Self::Solver(solver) => solver.advance(observer),
            Self::Model(learning) => learning.advance(observer),
        }
    }

    fn finished(&self) -> bool {
        match self {
            Self::Solver(solver) => solver.finished(),
            Self::Model(learning) => learning.driver.finished(),
        }
    }
}

impl<'a> Engine<'a> {
    /// One that is about to load a checkpoint does not look for its start.
    pub fn new(problem: &'a Problem, resumes: bool) -> Result<Self> {
        let (config, convention) = (&problem.config, problem.interpretation.convention());
        if let Extra::Model(table, data) = &problem.extra {
            let learning = Learning::new(
                table,
                config.device(),
                data,
                convention,
                config.has_samples_in_rows(),
                &config.settings(),
            )?;
            return Ok(Self::Model(Box::new(learning)));
        }
        let start = if resumes { Start::Identity } else { problem.start.clone() };
        let solver = Solver::new(problem.objective.as_ref(), &config.settings(), start);
        Ok(Self::Solver(Box::new(solver.map_err(|error| problem.blame_start(error))?)))
    }

    pub fn exchange(&mut self, archive: &mut Archive<'_>) {
        match self {
            Self::Solver(solver) => solver.exchange(archive),
            Self::Model(learning) => learning.exchange(archive),
        }
    }

    /// The result so far. A solver's memory is freed before its parameters are found.
    pub fn conclude(self, problem: &Problem, observer: &mut dyn Observer) -> Outcome {
        observer.stage("factoring");
        let (solution, learned) = match &self {
            Self::Solver(solver) => (solver.solution(), None),
            Self::Model(learning) => {
                let (report, learned, jacobian) = learning.result();
                let h = problem
                    .interpretation
                    .convention()
                    .import(Role::Map, jacobian.as_ref())
                    .expect("the inputs were read in this convention");
                (Solution::new(report, h, problem.objective.d(), None, 0), Some(learned))
            }
        };
        drop(self);
        Outcome::new(problem, solution, learned, observer)
    }
}
