//! One question about each matrix of a stack.

use std::ops::ControlFlow;

use symparam_core::Convention;
use symparam_solver::{Observer, Progress};

use super::{Answer, Question, Result};
use crate::{OrderChoice, OrderSource};

/// A thread is worth starting for this many entries.
const ENTRIES_PER_THREAD: usize = 4096;

/// The answer about one matrix, and its warnings.
pub type Reply<T> = (Result<Answer<T>>, Vec<String>);

struct Warnings(Vec<String>);

impl Observer for Warnings {
    fn observe(&mut self, _: &Progress) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    fn warn(&mut self, message: &str) {
        self.0.push(message.to_owned());
    }
}

impl Question<'_> {
    /// Asks this question of each matrix of its stack, on all cores. One order holds for them all: that
    /// which is given, or else that of the first matrix which shows one.
    pub fn each<T: Send>(
        &self,
        ask: impl Fn(Question<'_>, &mut dyn Observer) -> Result<Answer<T>> + Sync,
    ) -> Vec<Reply<T>> {
        let (count, (rows, columns)) = (self.file.count(), self.file.shape());
        let least = ENTRIES_PER_THREAD.div_ceil(rows * columns);
        let share = count.div_ceil(faer::get_global_parallelism().degree()).max(least);
        let in_order = |order: OrderChoice| {
            let part_from = |first: usize| {
                let reply = |index: usize| {
                    let (file, mut warnings) = (self.file.member(index), Warnings(Vec::new()));
                    (ask(Question { file: &file, order, ..*self }, &mut warnings), warnings.0)
                };
                (first..count.min(first + share)).map(reply).collect::<Vec<_>>()
            };
            std::thread::scope(|scope| {
                let others = (share..count).step_by(share);
                let threads: Vec<_> =
                    others.map(|first| scope.spawn(move || part_from(first))).collect();
                let mut replies = part_from(0);
                for thread in threads {
                    replies.extend(
                        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
                    );
                }
                replies
            })
        };
        let replies = in_order(self.order);
        let answers = || replies.iter().filter_map(|(answer, _)| answer.as_ref().ok());
        let shown =
            answers().find(|answer| answer.interpretation.source() == OrderSource::Detected);
        let Some(chosen) = shown.or_else(|| answers().next()).map(Answer::convention) else {
            return replies;
        };
        let is_other = |own: &Convention| {
            (own.order(), own.is_ladder()) != (chosen.order(), chosen.is_ladder())
        };
        match chosen.name().parse() {
            Ok(order) if answers().map(Answer::convention).any(is_other) => in_order(order),
            _ => replies,
        }
    }
}
