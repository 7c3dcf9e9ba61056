//! `fit` and `train`.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, bail};
use symparam_trainer::{
    Config, Existing, Minimum, Observer, Outcome, Progress, Run, Settings, Stop,
};

use crate::arguments::{self, Storage};
use crate::output::{SMALL, describe_order, list, print, show_map, table, tell};
use crate::signals::Signals;
use crate::terminal::Terminal;

/// The terminal, and a break after Ctrl-C.
struct Interruptible(Signals);

impl Observer for Interruptible {
    fn stage(&mut self, name: &str) {
        Terminal.stage(name);
    }

    fn begin(&mut self, budget: usize) {
        Terminal.begin(budget);
    }

    fn observe(&mut self, progress: &Progress) -> ControlFlow<()> {
        Terminal.observe(progress)?;
        if self.0.interrupted() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    fn warn(&mut self, message: &str) {
        Terminal.warn(message);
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
    if let Some(every) = arguments.refactor_every {
        settings = settings.with_refactor_every(every);
    }
    let (input, storage) = (&arguments.input, &arguments.storage);
    if storage.resume && storage.out.is_none() {
        bail!("--resume needs the run folder; name it with --out");
    }
    let mut config = Config::nearest(&input.file, input.order)
        .with_planes(&input.planes)
        .with_start(arguments.start.clone())
        .with_settings(settings);
    if let Some(name) = &input.variable {
        config = config.with_variable(name);
    }
    solve(config, storage.out.clone(), storage, Signals::register()?)
}

pub fn train(arguments: &arguments::Train) -> Result<ExitCode> {
    let signals = Signals::register()?;
    let (mut config, storage) = (Config::load(&arguments.config)?, &arguments.storage);
    if let Some(order) = arguments.order {
        config = config.with_order(order);
    }
    if let Some(name) = &arguments.variable {
        config = config.with_variable(name);
    }
    if !arguments.planes.is_empty() {
        config = config.with_planes(&arguments.planes);
    }
    let default = || config.default_folder(Path::new("runs"), existing(storage));
    let folder = storage.out.clone().unwrap_or_else(default);
    solve(config, Some(folder), storage, signals)
}

fn existing(storage: &Storage) -> Existing {
    match (storage.resume, storage.overwrite) {
        (true, _) => Existing::Resume,
        (_, true) => Existing::Overwrite,
        _ => Existing::Refuse,
    }
}

fn solve(
    mut config: Config,
    folder: Option<PathBuf>,
    storage: &Storage,
    signals: Signals,
) -> Result<ExitCode> {
    if let Some(max_d) = storage.common.max_d {
        config = config.with_max_d(max_d);
    }
    let mut run = Run::new(config);
    if let Some(folder) = &folder {
        if folder == Path::new("-") {
            bail!(
                "--out names a run folder, which cannot be standard output; --json prints the summary"
            );
        }
        run = run.with_folder(folder, existing(storage));
    }
    let outcome = run.execute(&mut Interruptible(signals))?;
    print(&if storage.common.json {
        outcome.to_json()
    } else {
        describe(&outcome, folder.as_deref())
    })?;

    let (stop, advice) = (outcome.report().stop(), outcome.report().advice().unwrap_or_default());
    let (message, code) = match (stop, &folder) {
        (Stop::Converged, _) => return Ok(ExitCode::SUCCESS),
        (Stop::Diverged, _) => (format!("error: the run diverged: {advice}"), crate::NO),
        (Stop::Interrupted, Some(_)) if !outcome.is_stored() => (
            "interrupted: before the first step, so nothing was saved".to_owned(),
            crate::INTERRUPTED,
        ),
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
        ("order", describe_order(outcome.convention(), outcome.order().1)),
        ("defect", format!("{:.2e}", outcome.defect())),
    ];
    let is_whole = outcome.matrix().nrows() == outcome.matrix().ncols();
    rows.extend(
        is_whole.then(|| ("params residual", format!("{:.2e}", outcome.params_residual()))),
    );
    if let Some(offset) = outcome.offset().filter(|offset| offset.len() <= SMALL) {
        rows.push((
            "offset",
            offset.iter().map(|entry| format!("{entry:.6e}")).collect::<Vec<_>>().join(" "),
        ));
    }
    if let Some(values) = outcome.symplectic_eigenvalues() {
        rows.push(("symplectic eigenvalues", list(values.iter().copied().map(Some))));
    }
    if let Some(learned) = outcome.learned() {
        let errors = [
            ("training error", Some(learned.training_error())),
            ("held-out error", learned.held_out_error()),
            ("linear fit's error", Some(learned.linear_error())),
        ];
        rows.extend(
            errors.into_iter().filter_map(|(name, error)| Some((name, format!("{:.3e}", error?)))),
        );
    }
    if let Some(tunes) = outcome.tunes() {
        rows.extend(
            ["tunes before", "tunes"]
                .into_iter()
                .zip(tunes.map(|tunes| list(tunes.iter().copied()))),
        );
    }
    if let Some(tunes) = outcome.tunes_with_errors() {
        let show = |tune: &Option<(f64, f64)>| {
            tune.map_or("none".to_owned(), |(tune, error)| format!("{tune:.7} ± {error:.1e}"))
        };
        rows.push(("tunes", tunes.iter().map(show).collect::<Vec<_>>().join(", ")));
    }
    if let Some(chi2) = outcome.chi2() {
        let freedom =
            outcome.degrees_of_freedom().map(|count| format!(" on {count} degrees of freedom"));
        rows.push(("chi squared", format!("{chi2:.6e}{}", freedom.unwrap_or_default())));
    }
    rows.extend(outcome.outliers().map(|places| ("outliers", outliers(&places))));
    rows.push((
        "run folder",
        folder.map_or("none; --out DIR keeps the matrix with all its digits".to_owned(), |path| {
            path.display().to_string()
        }),
    ));
    let shown = outcome.exported()[0].map(|h| show_map("H", h, outcome.convention()));
    let errors = outcome.standard_errors().filter(|errors| errors.nrows() <= SMALL).map(|errors| {
        let line = |row: faer::RowRef<'_, f64>| {
            row.iter().map(|error| format!("{error:>10.1e}")).collect::<String>() + "\n"
        };
        format!(
            "\nstandard error of each entry\n{}",
            errors.row_iter().map(line).collect::<String>()
        )
    });
    let parts = [outcome.minima().map(minima), shown, errors];
    table(&rows) + &parts.into_iter().flatten().collect::<String>()
}

/// Their number, and the first of them, counted from 1.
fn outliers(places: &[(usize, usize)]) -> String {
    let shown = places.iter().take(SMALL).map(|(i, j)| format!(" ({}, {})", i + 1, j + 1));
    let rest = if places.len() > SMALL { " …; --json lists all" } else { "" };
    match places.len() {
        0 => "none".to_owned(),
        count => format!("{count}, at (row, column){}{rest}", shown.collect::<String>()),
    }
}

fn minima(found: &[Minimum]) -> String {
    if found.is_empty() {
        return "\nno start has converged\n".to_owned();
    }
    let line = |own: &Minimum| format!("{:>20.12e}  {:>6}\n", own.loss(), own.count());
    format!("\n{:>20}  starts\n{}", "minimum", found.iter().map(line).collect::<String>())
}
