//! The benchmarks. `benches/run` runs them beside their Python peers; `cargo bench` runs what
//! needs none. Each section prints a Markdown table.
//!
//! Arguments: sections by name (all by default), `--threads N` (1), `--plots DIR`.

mod calls;
mod charts;
mod columns;
mod decompose;
mod factor;
mod layer;
mod memory;
mod peer;
mod riemannian;
mod scaling;
mod solver;
mod step;
mod timing;
mod tracking;

use std::path::PathBuf;

use anyhow::{Context as _, Result, anyhow, bail};
use faer::Par;
use symparam_trainer::plot::{Panel, render};

use peer::Python;

type Section = fn(&mut Context) -> Result<()>;

const SECTIONS: &[(&str, Section)] = &[
    ("step", step::run),
    ("layer", layer::run),
    ("network", layer::network),
    ("pendulum", layer::pendulum),
    ("tracking", tracking::run),
    ("race", solver::race),
    ("accuracy", solver::accuracy),
    ("charts", charts::convergence),
    ("rounds", charts::rounds),
    ("parametrizations", |context| calls::table(context, "parametrizations")),
    ("dense", columns::dense),
    ("sparse", columns::sparse),
    ("lattices", |context| calls::table(context, "lattices")),
    ("columns", columns::nearest),
    ("reduction", columns::reduction),
    ("decompose", decompose::run),
    ("stacks", |context| calls::table(context, "stacks")),
    ("lengths", |context| calls::table(context, "lengths")),
    ("overhead", |context| calls::table(context, "overhead")),
    ("calls", calls::run),
    ("losses", |context| calls::table(context, "losses")),
    ("published", |context| calls::table(context, "published")),
    ("fits", |context| calls::table(context, "fits")),
    ("constraints", |context| calls::table(context, "constraints")),
    ("threads", scaling::threads),
    ("scaling", scaling::growth),
    ("factor", factor::generic),
    ("hard", factor::hard),
];

/// What the sections share.
struct Context {
    threads: usize,
    python: Option<Python>,
    plots: Option<PathBuf>,
}

impl Context {
    fn plot(&self, file: &str, title: &str, panels: &[Panel]) -> Result<()> {
        let Some(folder) = &self.plots else { return Ok(()) };
        std::fs::create_dir_all(folder)?;
        Ok(std::fs::write(
            folder.join(file),
            render(title, panels).map_err(|error| anyhow!(error))?,
        )?)
    }
}

fn use_threads(count: usize) {
    faer::set_global_parallelism(if count == 1 { Par::Seq } else { Par::rayon(count) });
}

fn main() -> Result<()> {
    let (mut context, mut chosen) = (Context { threads: 1, python: None, plots: None }, Vec::new());
    let (mut words, mut interpreter, mut benching) = (std::env::args().skip(1), None, false);
    while let Some(word) = words.next() {
        let mut value = || words.next().with_context(|| format!("{word} needs a value"));
        match word.as_str() {
            "--bench" => benching = true,
            "--threads" => context.threads = value()?.parse()?,
            "--plots" => context.plots = Some(value()?.into()),
            "--python" => interpreter = Some(value()?),
            _ => chosen.push(word),
        }
    }
    // `cargo test --all-targets` starts this too, without the flag.
    if !benching {
        return Ok(());
    }
    let names: Vec<&str> = SECTIONS.iter().map(|&(name, _)| name).collect();
    if let Some(unknown) = chosen.iter().find(|word| !names.contains(&word.as_str())) {
        bail!("unknown section `{unknown}`; expected some of {}", names.join(", "));
    }
    // The pool is started before the peer ties this thread to its own cores.
    Par::rayon(0);
    match interpreter {
        Some(interpreter) => context.python = Some(Python::start(&interpreter, context.threads)?),
        None => println!("No Python peers here: benches/run adds them."),
    }
    for &(name, section) in SECTIONS {
        if chosen.is_empty() || chosen.iter().any(|word| word == name) {
            println!("\n## {name} ({} thread(s))\n", context.threads);
            use_threads(context.threads);
            section(&mut context)?;
        }
    }
    Ok(())
}
