//! The `symparam` command: arguments and printing.

mod arguments;
mod decompose;
mod inspect;
mod output;
mod predict;
mod repair;
mod signals;
mod solve;
mod subject;
mod terminal;

use std::process::ExitCode;

use arguments::{Arguments, Command};
use clap::Parser;
use output::Refusal;

/// The answer is no: not symplectic, diverged, or no accurate factorization.
const NO: u8 = 1;
/// Bad input or usage, as clap also reports it.
const BAD_INPUT: u8 = 2;
/// What a shell reports for a program that Ctrl-C ended.
const INTERRUPTED: u8 = 130;

fn main() -> ExitCode {
    let result = match Arguments::parse().command {
        Command::Check(arguments) => inspect::check(&arguments),
        Command::Factor(arguments) => inspect::factor(&arguments),
        Command::Matrix(arguments) => inspect::matrix(&arguments),
        Command::Repair(arguments) => repair::run(&arguments),
        Command::Decompose(arguments) => decompose::run(&arguments),
        Command::Fit(arguments) => solve::fit(&arguments),
        Command::Train(arguments) => solve::train(&arguments),
        Command::Predict(arguments) => predict::run(&arguments),
    };
    terminal::clear();
    result.unwrap_or_else(|error| {
        output::tell(&format!("error: {error}"));
        ExitCode::from(if error.is::<Refusal>() { NO } else { BAD_INPUT })
    })
}
