//! Ctrl-C and SIGTERM.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

/// A second Ctrl-C comes later than this. `timeout` and other supervisors send one signal twice,
/// to the process and to its group.
const ECHO: Duration = Duration::from_millis(100);

/// Until a run has begun there is nothing to save, and a signal ends the process at once. After
/// that it asks the run to stop, and only a second Ctrl-C does not wait.
pub struct Signals {
    loading: Arc<AtomicBool>,
    interrupted: Arc<AtomicBool>,
}

impl Signals {
    pub fn register() -> io::Result<Self> {
        let [loading, interrupted, impatient] =
            [true, false, false].map(|set| Arc::new(AtomicBool::new(set)));
        let status = crate::INTERRUPTED.into();
        flag::register_conditional_shutdown(SIGINT, status, impatient.clone())?;
        for signal in [SIGINT, SIGTERM] {
            flag::register_conditional_shutdown(signal, status, loading.clone())?;
            flag::register(signal, interrupted.clone())?;
        }
        let seen = interrupted.clone();
        thread::Builder::new().spawn(move || {
            while !seen.load(Ordering::Relaxed) {
                thread::sleep(ECHO);
            }
            thread::sleep(ECHO);
            impatient.store(true, Ordering::Relaxed);
        })?;
        Ok(Self { loading, interrupted })
    }

    /// Whether a run that has begun should stop.
    pub fn interrupted(&self) -> bool {
        self.loading.store(false, Ordering::Relaxed);
        self.interrupted.load(Ordering::Relaxed)
    }
}
