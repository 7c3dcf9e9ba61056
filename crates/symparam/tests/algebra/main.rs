//! The group and its factorizations, checked by dense products that share no code with them.

mod conventions;
mod decompositions;
mod dense;
mod forms;
mod group;
mod hard;
mod prime;
mod refactor;
mod tunes;
mod units;
