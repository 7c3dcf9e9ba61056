//! The progress bar.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use indicatif::{ProgressState, ProgressStyle};

use crate::{Observer, Progress};

const TEMPLATE: &str = "{wide_bar} {pos}/{len}  {figures}  {eta} left";

/// An observer that shows the steps, the loss and the time left on stderr, where that is a
/// terminal, and prints warnings there. The bar is cleared when this is dropped.
#[derive(Debug)]
pub struct ProgressBar {
    bar: indicatif::ProgressBar,
    /// The loss and the gradient norm. They are formatted only when the bar is drawn.
    figures: Arc<Mutex<(f64, f64)>>,
}

impl Default for ProgressBar {
    fn default() -> Self {
        let figures = Arc::new(Mutex::new((f64::NAN, f64::NAN)));
        let shown = figures.clone();
        let style = ProgressStyle::with_template(TEMPLATE).expect("a valid template").with_key(
            "figures",
            move |_: &ProgressState, out: &mut dyn std::fmt::Write| {
                if let Ok(figures) = shown.lock() {
                    let _ = write!(out, "loss {:.3e}  gradient {:.1e}", figures.0, figures.1);
                }
            },
        );
        Self { bar: indicatif::ProgressBar::no_length().with_style(style), figures }
    }
}

impl Observer for ProgressBar {
    fn begin(&mut self, budget: usize) {
        self.bar.set_length(budget as u64);
    }

    fn observe(&mut self, progress: &Progress) -> ControlFlow<()> {
        if let Ok(mut figures) = self.figures.lock() {
            *figures = (progress.loss, progress.gradient_norm);
        }
        self.bar.set_position(progress.step as u64);
        ControlFlow::Continue(())
    }

    fn warn(&mut self, message: &str) {
        use std::io::Write;
        // A closed stderr is no reason to end a run.
        let _ = self.bar.suspend(|| writeln!(std::io::stderr(), "warning: {message}"));
    }
}

impl Drop for ProgressBar {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
