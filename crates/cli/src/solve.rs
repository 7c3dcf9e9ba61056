//! `fit` and `train`.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Result, bail};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use symparam_trainer::{
    Config, Existing, Observer, Outcome, Progress, ProgressBar, Run, Settings, Stop,
};

use crate::arguments::{self, Storage};
use crate::output::{SMALL, describe_order, grid, print, table, tell};

/// Eigenvalues that are printed for a person.
const SHOWN_EIGENVALUES: usize = 10;

/// The bar, and a break after Ctrl-C.
struct Terminal {
    bar: ProgressBar,
    interrupted: Arc<AtomicBool>,
}

impl Observer for Terminal {
    fn begin(&mut self, budget: usize) {
        self.bar.begin(budget);
    }

    fn observe(&mut self, progress: &Progress) -> ControlFlow<()> {
        self.bar.observe(progress)?;
        if self.interrupted.load(Ordering::Relaxed) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }

    fn warn(&mut self, message: &str) {
        self.bar.warn(message);
    }
}

pub fn fit(arguments: &arguments::Fit) -> Result<ExitCode> {
    let mut settings = Settings::default()
        .with_optimizer(arguments.optimizer)
        .with_chart(arguments.chart)
        .with_seed(arguments.seed);
    if let Some(steps) = arguments.steps {
        settings = settings.with_steps(steps);
    }
    if let Some(rate) = arguments.learning_rate {
        settings = settings.with_learning_rate(rate);
    }
    let (input, storage) = (&arguments.input, &arguments.storage);
    if storage.resume && storage.out.is_none() {
        bail!("--resume needs the run folder; name it with --out");
    }
    let config = Config::nearest(&input.file, input.order)
        .with_start(arguments.start.clone())
        .with_settings(settings);
    solve(config, storage.out.clone(), storage)
}

pub fn train(arguments: &arguments::Train) -> Result<ExitCode> {
    let (config, storage) = (Config::load(&arguments.config)?, &arguments.storage);
    let folder = storage
        .out
        .clone()
        .unwrap_or_else(|| default_folder(&arguments.config, storage.resume || storage.overwrite));
    solve(config, Some(folder), storage)
}

/// Of runs/NAME, runs/NAME-2, ..., the first that is free, or the `latest` that is taken.
fn default_folder(config: &Path, latest: bool) -> PathBuf {
    let name = config.file_stem().unwrap_or_default().to_string_lossy();
    let folder = |number: usize| {
        Path::new("runs").join(if number <= 1 {
            name.to_string()
        } else {
            format!("{name}-{number}")
        })
    };
    let taken = (1..).take_while(|&number| folder(number).exists()).count();
    folder(taken + usize::from(!latest))
}

fn solve(mut config: Config, folder: Option<PathBuf>, storage: &Storage) -> Result<ExitCode> {
    if let Some(max_d) = storage.common.max_d {
        config = config.with_max_d(max_d);
    }
    let mut run = Run::new(config);
    if let Some(folder) = &folder {
        let existing = match (storage.resume, storage.overwrite) {
            (true, _) => Existing::Resume,
            (_, true) => Existing::Overwrite,
            _ => Existing::Refuse,
        };
        run = run.with_folder(folder, existing);
    }
    // The first signal ends the run after its step; a second does not wait.
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        flag::register_conditional_shutdown(
            signal,
            crate::INTERRUPTED.into(),
            interrupted.clone(),
        )?;
        flag::register(signal, interrupted.clone())?;
    }
    let outcome = run.execute(&mut Terminal { bar: ProgressBar::default(), interrupted })?;
    print(&if storage.common.json {
        outcome.to_json()
    } else {
        describe(&outcome, folder.as_deref())
    })?;

    let (stop, advice) = (outcome.report().stop(), outcome.report().advice().unwrap_or_default());
    let (message, code) = match (stop, &folder) {
        (Stop::Converged, _) => return Ok(ExitCode::SUCCESS),
        (Stop::Diverged, _) => (format!("error: the run diverged: {advice}"), crate::NO),
        (Stop::Interrupted, Some(folder)) => (
            format!("interrupted: saved in {}; go on with --resume", folder.display()),
            crate::INTERRUPTED,
        ),
        (Stop::Interrupted, None) => {
            ("interrupted: only a run with --out can be resumed".to_owned(), crate::INTERRUPTED)
        }
        _ => (format!("warning: {stop}: {advice}"), 0),
    };
    tell(&message);
    Ok(ExitCode::from(code))
}

fn describe(outcome: &Outcome, folder: Option<&Path>) -> String {
    let report = outcome.report();
    let mut rows = vec![
        ("stop", report.stop().to_string()),
        ("loss", format!("{:.9e}", report.loss())),
        ("gradient norm", format!("{:.2e}", report.gradient_norm())),
        (
            "steps",
            format!(
                "{} ({} evaluations, {:.3} s)",
                report.steps(),
                report.evaluations(),
                report.seconds()
            ),
        ),
        ("order", describe_order(outcome.order())),
        ("defect", format!("{:.2e}", outcome.defect())),
        ("params residual", format!("{:.2e}", outcome.params_residual())),
    ];
    if let Some(values) = outcome.symplectic_eigenvalues() {
        let show = |value: &f64| {
            if (0.01..1e6).contains(value) { format!("{value:.9}") } else { format!("{value:.9e}") }
        };
        let shown: Vec<String> = values.iter().take(SHOWN_EIGENVALUES).map(show).collect();
        let more = if values.len() > shown.len() {
            format!(" … ({} in all)", values.len())
        } else {
            String::new()
        };
        rows.push(("symplectic eigenvalues", shown.join(" ") + &more));
    }
    rows.push((
        "run folder",
        folder.map_or("none; --out DIR keeps the matrix with all its digits".to_owned(), |path| {
            path.display().to_string()
        }),
    ));
    let matrix = outcome.matrix();
    table(&rows)
        + &if matrix.nrows() <= SMALL { format!("\nH =\n{}", grid(matrix)) } else { String::new() }
}
