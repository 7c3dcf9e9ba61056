//! What a run drives: a solver, or the training of a model.

use symparam::Role;
use symparam_answers::problem::Problem;
use symparam_solver::Solver;
use symparam_solver::archive::Archive;

use super::Outcome;
use crate::config::Inputs;
use crate::model::Learning;
use crate::pace::Pausable;
use crate::{Observer, Result, Solution, Start};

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
    pub fn new(inputs: &Inputs, problem: &'a Problem, resumes: bool) -> Result<Self> {
        let (config, convention) = (&inputs.config, problem.interpretation.convention());
        if let Some(table) = config.model() {
            // Posing the problem has given the warnings of these.
            let pairs = inputs
                .data
                .items
                .iter()
                .map(|item| item.import(convention, Role::Vectors, &mut ()));
            let data = &pairs.collect::<Result<Vec<_>, _>>()?;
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
        let solver = if resumes {
            Solver::new(problem.objective.as_ref(), &config.settings(), Start::Identity)?
        } else {
            problem.solver()?
        };
        Ok(Self::Solver(Box::new(solver)))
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
        let mut fit = problem.fit(&solution, observer);
        if learned.is_some() {
            // A model's constant is part of the model, and its Jacobian is not the linear fit.
            (fit.offset, fit.errors, fit.misfit, fit.minima) = (None, None, None, None);
        }
        Outcome::new(fit, learned)
    }
}
