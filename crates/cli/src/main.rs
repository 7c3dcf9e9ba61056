//! The `symparam` command: arguments and printing.

mod arguments;
mod decompose;
mod input;
mod inspect;
mod output;
mod predict;
mod repair;
mod signals;
mod solve;
mod stack;
mod terminal;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::ExitCode;

use arguments::{Arguments, Command};
use clap::Parser;
use symparam::memory;
use symparam_trainer::question::Objection;

/// The answer is no: not symplectic, diverged, or no accurate factorization.
const NO: u8 = 1;
/// Bad input or usage, as clap also reports it.
const BAD_INPUT: u8 = 2;
/// What a shell reports for a program that Ctrl-C ended.
const INTERRUPTED: u8 = 130;

fn run(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Check(arguments) => inspect::check(&arguments),
        Command::Factor(arguments) => inspect::factor(&arguments),
        Command::Matrix(arguments) => inspect::matrix(&arguments),
        Command::Repair(arguments) => repair::run(&arguments),
        Command::Decompose(arguments) => decompose::run(&arguments),
        Command::Fit(arguments) => solve::fit(&arguments),
        Command::Train(arguments) => solve::train(&arguments),
        Command::Predict(arguments) => predict::run(&arguments),
    }
}

fn main() -> ExitCode {
    let command = Arguments::parse().command;
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !memory::explain(panic.payload()).contains(memory::SHORTAGE) {
            report(panic);
        }
    }));
    let result = catch_unwind(AssertUnwindSafe(|| run(command)))
        .unwrap_or_else(|panic| Err(anyhow::Error::msg(memory::explain(&*panic))));
    terminal::clear();
    result.unwrap_or_else(|error| {
        output::tell(&format!("error: {error}"));
        ExitCode::from(if matches!(error.downcast_ref(), Some(Objection::Refusal(_))) {
            NO
        } else {
            BAD_INPUT
        })
    })
}
