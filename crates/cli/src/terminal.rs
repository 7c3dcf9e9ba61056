//! The one bar on stderr, which shows a stage or the steps until something is printed.

use std::cell::RefCell;
use std::ops::ControlFlow;

use symparam_trainer::{Observer, Progress, ProgressBar};

thread_local! {
    static BAR: RefCell<ProgressBar> = RefCell::default();
}

/// Reports to that bar.
pub struct Terminal;

impl Observer for Terminal {
    fn stage(&mut self, name: &str) {
        BAR.with_borrow_mut(|bar| bar.stage(name));
    }

    fn begin(&mut self, budget: usize) {
        BAR.with_borrow_mut(|bar| bar.begin(budget));
    }

    fn observe(&mut self, progress: &Progress) -> ControlFlow<()> {
        BAR.with_borrow_mut(|bar| bar.observe(progress))
    }

    fn warn(&mut self, message: &str) {
        BAR.with_borrow_mut(|bar| bar.warn(message));
    }
}

pub fn stage(name: &str) {
    Terminal.stage(name);
}

pub fn warn(message: &str) {
    Terminal.warn(message);
}

pub fn clear() {
    BAR.take();
}
