//! The ways in which programs print a matrix, one to a file.

mod columns;
mod dput;
mod elegant;
mod factor;
mod julia;
mod mathematica;
mod octave;
mod pages;
mod pairs;
mod r;
mod sparse;
mod tao;
mod tfs;

use super::{Dialect, brackets};

/// Each is asked in turn: those with a banner first, and one that wraps a matrix before those that
/// may stand inside it.
pub(super) const ALL: &[Dialect] = &[
    octave::read,
    tfs::read,
    elegant::read,
    tao::read,
    mathematica::read,
    dput::read,
    julia::read,
    pages::read,
    factor::read,
    columns::read,
    r::read,
    sparse::read,
    pairs::read,
    brackets::read,
];
