//! The command line's grammar and help.

use std::path::PathBuf;

use clap::builder::{OsStringValueParser, TypedValueParser};
use clap::{ArgAction, Args, Parser, Subcommand, ValueEnum};
use symparam_trainer::question::FieldChoice;
use symparam_trainer::{Chart, Optimizer, OrderChoice, StartChoice};

/// Check, repair, decompose and fit symplectic matrices (HᵀJH = J).
#[derive(Debug, Parser)]
#[command(
    name = "symparam",
    version,
    after_help = "\
Exit status: 0 done, 1 the answer is no, 2 bad input or usage, 130 interrupted.

Examples:
  symparam check map.txt
  symparam factor map.txt --out params.json
  symparam matrix params.json --out map.npy
  symparam decompose ring.txt --form normal
  symparam repair ring.txt --out repaired.txt
  symparam fit measured.csv --out fitted
  symparam train trace.toml"
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Say whether a matrix is symplectic, positive definite and singular
    #[command(
        after_help = "Examples:\n  symparam check map.txt\n  symparam check clifford.csv --field 2 --json"
    )]
    Check(Check),
    /// Factor a symplectic matrix into shears
    #[command(
        after_help = "Examples:\n  symparam factor map.txt --out params.json\n  symparam factor state.npy --form positive --json"
    )]
    Factor(Factor),
    /// Multiply the parameters of a params.json out
    #[command(after_help = "Example:\n  symparam matrix params.json --out map.npy")]
    Matrix(Matrix),
    /// Make a nearly symplectic map symplectic, and keep its tunes
    #[command(after_help = "Example:\n  symparam repair ring.txt --out repaired.txt")]
    Repair(Repair),
    /// Find tunes and Twiss parameters, emittances, or squeezings
    #[command(
        after_help = "Examples:\n  symparam decompose ring.txt --form normal\n  symparam decompose sigma.txt --form williamson --order xpxp\n  symparam decompose circuit.npy --form bloch-messiah --out parts"
    )]
    Decompose(Decompose),
    /// Find the symplectic matrix nearest to a given one
    #[command(
        after_help = "Examples:\n  symparam fit measured.csv --out repaired\n  symparam fit gate.txt --start identity --chart five-factor --optimizer adam"
    )]
    Fit(Fit),
    /// Minimize the objective of a TOML config
    #[command(
        after_help = "Examples:\n  symparam train trace.toml --out spectrum\n  symparam train trace.toml --out spectrum --resume"
    )]
    Train(Train),
    /// Roll a trained model forward or backward
    #[command(
        after_help = "Example:\n  symparam predict runs/tracking particles.csv --turns 1000 --out later.csv"
    )]
    Predict(Predict),
}

#[derive(Debug, Args)]
pub struct Input {
    /// The matrix: text, CSV, .npy, .npz, .mat, TFS, or as a program printed it; - for standard input
    pub file: PathBuf,
    /// The matrix to take from a MAT-file, an .npz or Octave's text; of a TFS table, the row, by its name or number
    #[arg(long, visible_alias = "row", value_name = "NAME")]
    pub variable: Option<String>,
    /// The order of the coordinates: auto, xxpp, xpxp, or aadag for the basis a, a†
    #[arg(long, default_value = "auto", value_name = "O")]
    pub order: OrderChoice,
    /// The weights of the form Σ Wᵢ dqᵢ ∧ dpᵢ, such as 1,1,-1 for a flipped longitudinal sign
    #[arg(long, value_name = "W", value_delimiter = ',', allow_hyphen_values = true, value_parser = weight, action = ArgAction::Set)]
    pub planes: Vec<f64>,
}

#[derive(Debug, Args)]
pub struct Common {
    /// Read matrices up to 2N×2N [default: 4096]
    #[arg(long, value_name = "N")]
    pub max_d: Option<usize>,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
}

#[derive(Debug, Args)]
pub struct Check {
    #[command(flatten)]
    pub input: Input,
    /// The largest defect that counts as symplectic
    #[arg(long, default_value = "1e-8", value_name = "T", value_parser = tolerance, allow_hyphen_values = true)]
    pub tol: f64,
    /// The entries: real, complex (HᵀJH = J), conjugate (H*JH = J), or a prime such as 2
    #[arg(long, default_value = "real", value_name = "F")]
    pub field: FieldChoice,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Debug, Args)]
pub struct Factor {
    #[command(flatten)]
    pub check: Check,
    /// The factorization
    #[arg(long, value_enum, default_value_t = Form::Five, ignore_case = true)]
    pub form: Form,
    /// Write a params.json; for other forms than five and four, or other fields, the factors as JSON; - for standard output
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
}

#[derive(Debug, Args)]
pub struct Matrix {
    /// A params.json; - for standard input
    pub params: PathBuf,
    /// Write the matrix here: .npy, .npz, .mat, .csv, .tsv, .json, .mtx, or else text [default: standard output]
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    /// Write it in this order: xxpp, xpxp or aadag [default: that of the params.json]
    #[arg(long, value_name = "O")]
    pub order: Option<OrderChoice>,
    /// Write it with these weights of the planes [default: those of the params.json]
    #[arg(long, value_name = "W", value_delimiter = ',', allow_hyphen_values = true, value_parser = weight, action = ArgAction::Set)]
    pub planes: Vec<f64>,
}

#[derive(Debug, Args)]
pub struct Repair {
    #[command(flatten)]
    pub input: Input,
    /// Write the repaired map here: .npy, .npz, .mat, .csv, .tsv, .json, .mtx, or else text; - for standard output
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Debug, Args)]
pub struct Decompose {
    #[command(flatten)]
    pub input: Input,
    /// The decomposition
    #[arg(long, value_enum, ignore_case = true)]
    pub form: Decomposition,
    /// The largest defect that counts as symplectic
    #[arg(long, default_value = "1e-8", value_name = "T", value_parser = tolerance, allow_hyphen_values = true)]
    pub tol: f64,
    /// Write each matrix into this folder as .npy, and all as decomposition.json
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Decomposition {
    /// Symplectic eigenvalues (emittances) and modes of a covariance matrix
    Williamson,
    /// Squeezings between two orthogonal symplectic matrices
    #[value(alias = "euler")]
    BlochMessiah,
    /// An orthogonal symplectic matrix times a positive one
    Polar,
    /// Orthogonal times diagonal times triangular
    Iwasawa,
    /// Tunes, Twiss parameters and damping of a one-turn map
    Normal,
    /// Energies and modes of a Hermitian Hamiltonian of bosons, such as spin waves
    Bogoliubov,
}

#[derive(Debug, Args)]
pub struct Predict {
    /// The run folder of a config with a model
    pub run: PathBuf,
    /// The vectors, laid out as the run's inputs were; - for standard input
    pub file: PathBuf,
    /// The variable that holds them, in a MAT-file, an .npz or Octave's text
    #[arg(long, value_name = "NAME")]
    pub variable: Option<String>,
    /// How often the map is applied
    #[arg(long, default_value_t = 1, value_name = "N")]
    pub turns: u32,
    /// Apply its inverse
    #[arg(long)]
    pub inverse: bool,
    /// Write the vectors here: .npy, .npz, .mat, .csv, .tsv, .json, .mtx, or else text [default: standard output]
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
}

/// The name of a choice, as it is typed.
pub fn name_of(choice: impl ValueEnum) -> String {
    choice.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

#[derive(Debug, Args)]
pub struct Storage {
    /// The run folder [default: none for fit, runs/<name of the config> for train]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Go on from the run folder's checkpoint
    #[arg(long)]
    pub resume: bool,
    /// Replace an earlier run in the folder
    #[arg(long, alias = "force", conflicts_with = "resume")]
    pub overwrite: bool,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Debug, Args)]
#[command(allow_negative_numbers = true)]
pub struct Fit {
    #[command(flatten)]
    pub input: Input,
    /// auto, identity, random, or a file with a symplectic matrix or parameters
    #[arg(long, default_value = "auto", value_parser = OsStringValueParser::new().map(start))]
    pub start: StartChoice,
    /// auto, lbfgs, newton, adam or sgd
    #[arg(long, default_value = "auto")]
    pub optimizer: Optimizer,
    /// anchored or five-factor
    #[arg(long, default_value = "anchored")]
    pub chart: Chart,
    /// The budget of steps [default: 5000]
    #[arg(long, value_name = "N")]
    pub steps: Option<usize>,
    /// The first learning rate [default: 0.02 for adam, 0.005 for sgd]
    #[arg(long, value_name = "R")]
    pub learning_rate: Option<f64>,
    /// The five-factor chart's steps from one set of parameters; 0 for all [default: 50]
    #[arg(long, value_name = "N")]
    pub refactor_every: Option<usize>,
    /// The seed of all that is random
    #[arg(long, default_value_t = 0, value_name = "N")]
    pub seed: u64,
    #[command(flatten)]
    pub storage: Storage,
}

#[derive(Debug, Args)]
pub struct Train {
    /// The config
    pub config: PathBuf,
    /// In place of the config's order: auto, xxpp, xpxp or aadag
    #[arg(long, value_name = "O")]
    pub order: Option<OrderChoice>,
    /// In place of the config's variable
    #[arg(long, visible_alias = "row", value_name = "NAME")]
    pub variable: Option<String>,
    /// In place of the config's planes
    #[arg(long, value_name = "W", value_delimiter = ',', allow_hyphen_values = true, value_parser = weight, action = ArgAction::Set)]
    pub planes: Vec<f64>,
    #[command(flatten)]
    pub storage: Storage,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Form {
    /// Five shears, for every symplectic matrix
    Five,
    /// Four shears, where the upper-left block is nonsingular
    Four,
    /// Lower shear, block diagonal, upper shear, where that block is nonsingular
    Ldu,
    /// Three shears and a block diagonal, for every symplectic matrix
    Ulu,
    /// The three shears of L in H = LᵀL, for positive definite H
    Positive,
}

fn tolerance(word: &str) -> Result<f64, &'static str> {
    word.parse()
        .ok()
        .filter(|value: &f64| value.is_finite() && *value >= 0.0)
        .ok_or("expected a number, 0 or more")
}

fn weight(word: &str) -> Result<f64, &'static str> {
    let value = word.trim().replace('\u{2212}', "-").parse().ok();
    value
        .filter(|value: &f64| value.is_normal())
        .ok_or("expected numbers other than 0, parted by commas")
}

fn start(word: std::ffi::OsString) -> StartChoice {
    word.into_string().map_or_else(|path| StartChoice::File(path.into()), StartChoice::from)
}
