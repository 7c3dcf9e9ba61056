//! A problem's runs from its own start and from random ones.

use super::{Answer, Problem, Solving};
use crate::study::{Entry, Ranking, Relay, Standing, Totals};
use crate::{Error, Observer, Reason, Result, Settings};

/// The best answer, with the work of all starts and their minima.
pub(super) fn solve(
    problem: &Problem<'_>,
    settings: &Settings,
    observer: &mut dyn Observer,
) -> Result<Answer> {
    let (plan, mut totals, mut ranking) = (settings.plan()?, Totals::default(), Ranking::default());
    let (mut calls, mut undefined, mut is_finished) = (Vec::new(), None, true);
    for start in 0..=plan.restarts {
        let mut solving = match Solving::start(problem, settings, start) {
            Err(error @ Error::Undefined { .. }) => {
                undefined.get_or_insert(error);
                continue;
            }
            other => other?,
        };
        let mut relay = Relay::new(observer, &totals, &plan);
        solving.advance(&mut relay);
        let is_interrupted = relay.is_interrupted;
        is_finished = solving.finished();
        let answer = solving.answer()?;
        let is_last = start == plan.restarts || answer.report.reason() == Reason::Target;
        is_finished &= is_last || !is_interrupted;
        totals.add(&answer.report);
        calls.push((answer.jacobians, answer.constraints.clone()));
        ranking.add(Standing::of(&answer.report), answer);
        if is_last || is_interrupted {
            break;
        }
    }
    let counted = |entry: &Entry<Answer>| {
        let mut answer = entry.result.clone();
        answer.report.count = entry.count;
        answer
    };
    let Some(mut best) = ranking.best().map(counted) else {
        return Err(undefined.expect("a start that has no answer has that error"));
    };
    best.report = totals.report(best.report, is_finished);
    best.jacobians = calls.iter().map(|(jacobians, _)| jacobians).sum();
    for (index, usage) in best.constraints.iter_mut().enumerate() {
        *usage =
            calls.iter().map(|(_, own)| own[index]).fold(Default::default(), std::ops::Add::add);
    }
    if plan.restarts > 0 {
        best.minima = ranking.minima().iter().map(counted).collect();
    }
    Ok(best)
}
