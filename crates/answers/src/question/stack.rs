//! One question about each matrix of a stack.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use symparam_core::Convention;
use symparam_solver::{Observer, Progress};

use super::{Answer, Question, Result};
use crate::{OrderChoice, OrderSource};

/// A thread is worth starting for this many entries.
const ENTRIES_PER_THREAD: usize = 4096;
/// While it waits for the other threads, the first asks the observer this often.
const WAIT: Duration = Duration::from_millis(20);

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
    /// The answer about its one matrix, with the warnings kept back.
    pub fn reply<T>(
        self,
        ask: impl Fn(Question<'_>, &mut dyn Observer) -> Result<Answer<T>>,
    ) -> Reply<T> {
        let mut warnings = Warnings(Vec::new());
        (ask(self, &mut warnings), warnings.0)
    }

    /// The replies in this order. The observer is asked on the calling thread.
    fn each_in_order<T: Send + 'static>(
        &self,
        order: OrderChoice,
        observer: &mut dyn Observer,
        ask: &(impl Fn(Question<'_>, &mut dyn Observer) -> Result<Answer<T>> + Sync),
    ) -> Vec<Reply<T>> {
        let (count, (rows, columns)) = (self.file.count(), self.file.shape());
        let least = ENTRIES_PER_THREAD.div_ceil(rows * columns);
        let share = count.div_ceil(faer::get_global_parallelism().degree()).max(least);
        let is_broken = AtomicBool::new(false);
        let part_from = |first: usize, before: &mut dyn FnMut(usize)| {
            let reply = |index: usize| {
                before(index);
                (!is_broken.load(Ordering::Relaxed))
                    .then(|| Question { file: &self.file.member(index), order, ..*self }.reply(ask))
            };
            (first..count.min(first + share)).map_while(reply).collect::<Vec<_>>()
        };
        let mut heed = |done: usize| {
            if observer.observe(&Progress::new(done, done, f64::NAN, f64::NAN)).is_break() {
                is_broken.store(true, Ordering::Relaxed);
            }
        };
        std::thread::scope(|scope| {
            // Nothing is sent: the channel closes when the last thread ends.
            let (sender, finished) = channel::<()>();
            let spawn = |first: usize| {
                let (sender, part_from) = (sender.clone(), &part_from);
                scope.spawn(move || {
                    let _open = sender;
                    part_from(first, &mut |_| ())
                })
            };
            let threads: Vec<_> = (share..count).step_by(share).map(spawn).collect();
            drop(sender);
            let mut replies = part_from(0, &mut heed);
            while finished.recv_timeout(WAIT) == Err(RecvTimeoutError::Timeout) {
                heed(replies.len());
            }
            for thread in threads {
                replies
                    .extend(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
            if is_broken.load(Ordering::Relaxed) {
                // Freeing millions of replies takes seconds, for which nobody should wait.
                let unwanted = std::mem::take(&mut replies);
                std::thread::spawn(move || drop(unwanted));
            }
            replies
        })
    }

    /// Asks this question of each matrix of its stack, on all cores. One order holds for them all: that
    /// which is given, or else that of the first matrix which shows one. There are no replies if the
    /// observer breaks.
    pub fn each<T: Send + 'static>(
        &self,
        observer: &mut dyn Observer,
        ask: impl Fn(Question<'_>, &mut dyn Observer) -> Result<Answer<T>> + Sync,
    ) -> Vec<Reply<T>> {
        let mut in_order = |order: OrderChoice| self.each_in_order(order, observer, &ask);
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

#[cfg(test)]
mod tests {
    use std::path::Path;
    use std::sync::atomic::AtomicUsize;

    use symparam_matrix_io::{Expect, InMemory, Reader};

    use super::*;
    use crate::question::FieldChoice;

    #[test]
    fn a_break_ends_the_work_between_two_matrices() {
        let numbers =
            InMemory::Dense(vec![100, 2, 2], [[1.0, 0.0, 0.0, 1.0].repeat(100), Vec::new()]);
        let file = Reader::new(Expect::Stack).take(Path::new("stack"), numbers).unwrap();
        let (order, field) = (OrderChoice::Auto, FieldChoice::Real);
        let question = Question { file: &file, order, planes: &[], tolerance: 1e-8, field };
        let asked = AtomicUsize::new(0);
        let mut observer = |now: &Progress| {
            if now.step < 10 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let replies = question.each(&mut observer, |one, observer| {
            asked.fetch_add(1, Ordering::Relaxed);
            one.check(observer)
        });
        assert_eq!((replies.len(), asked.into_inner()), (0, 10));
    }
}
