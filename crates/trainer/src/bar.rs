//! The progress bar.

use std::fmt::Write;
use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use indicatif::{ProgressState, ProgressStyle};

use crate::{Observer, Progress};

const TEMPLATE: &str = "{wide_bar} {pos}/{len}  {figures}  {eta} left";
/// A stage that is over within this time is not shown.
const PATIENCE: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_millis(125);

/// An observer that shows the steps, the loss and the time left on stderr, where that is a
/// terminal, and prints warnings there. A stage outside the loop gets a spinner once it has taken a
/// second. All is cleared when this is dropped.
#[derive(Debug)]
pub struct ProgressBar {
    bar: indicatif::ProgressBar,
    /// The loss and the gradient norm. They are formatted only when the bar is drawn.
    figures: Arc<Mutex<(f64, f64)>>,
    is_in_loop: bool,
}

impl Default for ProgressBar {
    fn default() -> Self {
        let figures = Arc::new(Mutex::new((f64::NAN, f64::NAN)));
        Self { bar: indicatif::ProgressBar::hidden(), figures, is_in_loop: false }
    }
}

/// What stands for a stage after this time.
fn spinner(name: &str, time: Duration) -> String {
    let turn = ['|', '/', '-', '\\'][(time.as_millis() / TICK.as_millis() % 4) as usize];
    if time < PATIENCE { String::new() } else { format!("{turn} {name} ({} s)", time.as_secs()) }
}

impl ProgressBar {
    /// Replaces what is shown by a template, in which `figures` is what `show` returns.
    fn show(
        &mut self,
        template: &str,
        show: impl Fn(&ProgressState) -> String + Clone + Send + Sync + 'static,
    ) {
        let write =
            move |state: &ProgressState, out: &mut dyn Write| _ = out.write_str(&show(state));
        let style = ProgressStyle::with_template(template)
            .expect("a valid template")
            .with_key("figures", write);
        self.bar.finish_and_clear();
        self.bar = indicatif::ProgressBar::no_length().with_style(style);
        if !self.bar.is_hidden() {
            self.bar.enable_steady_tick(TICK);
        }
    }
}

impl Observer for ProgressBar {
    fn stage(&mut self, name: &str) {
        let name = name.to_owned();
        self.show("{figures}", move |state| spinner(&name, state.elapsed()));
        self.is_in_loop = false;
    }

    fn begin(&mut self, budget: usize) {
        if !std::mem::replace(&mut self.is_in_loop, true) {
            let figures = self.figures.clone();
            self.show(TEMPLATE, move |_| {
                figures.lock().map_or(String::new(), |figures| {
                    format!("loss {:.3e}  gradient {:.1e}", figures.0, figures.1)
                })
            });
        }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stage_is_named_once_it_has_taken_a_second() {
        assert_eq!(spinner("reading", Duration::from_millis(990)), "");
        assert_eq!(spinner("reading", Duration::from_millis(2130)), "/ reading (2 s)");
    }
}
