//! The code around a matrix in brackets. A name and a constructor leave the numbers as they are.
//! Anything else, such as a sign, a factor or `inv`, would change them, and is refused.

use super::Line;
use crate::error::{Fault, Parsed, quote};

/// Calls that only make a matrix of their argument, whatever module they come from.
const CONSTRUCTORS: [&str; 13] = [
    "array",
    "asarray",
    "asmatrix",
    "as_tensor",
    "devicearray",
    "double",
    "full",
    "mat",
    "matrix",
    "ndarray",
    "parameter",
    "sparse",
    "tensor",
];
/// A line that ends in one of these goes on in the next.
const OPERATORS: [char; 9] = ['(', '+', '-', '*', '/', '\\', '@', '^', '='];

fn is_constructor(call: &str) -> bool {
    let name = call.trim().rsplit('.').next().unwrap_or_default().to_lowercase();
    let is_path = call.trim().starts_with(char::is_alphabetic)
        && call.trim().chars().all(|c| c.is_alphanumeric() || "._".contains(c));
    is_path && CONSTRUCTORS.contains(&name.as_str())
}

/// The part of the statement that stands before the bracket, over as many lines as it takes.
fn head(lines: &[Line<'_>], (first, offset): (usize, usize)) -> String {
    let mut head = lines[first].text[..offset].to_owned();
    for line in lines[..first].iter().rev() {
        let text = line.text.trim();
        let text = text.strip_suffix("...").or(text.strip_suffix('\\')).map_or(text, str::trim_end);
        // A rule under a title is no chain of signs.
        let is_rule =
            text.chars().rev().take(3).filter(|c| OPERATORS[1..].contains(c)).count() == 3;
        if is_rule || !text.ends_with(OPERATORS) {
            break;
        }
        head.insert_str(0, text);
    }
    head
}

/// Checks what stands before the first bracket.
pub(super) fn check_head(lines: &[Line<'_>], start: (usize, usize)) -> Parsed<()> {
    let head = head(lines, start);
    let (name, value) = head.rsplit_once('=').unwrap_or(("", &head));
    let mut calls = value.split('(');
    let plain = calls.next_back().is_none_or(|last| last.trim().is_empty())
        && calls.all(|call| call.trim().is_empty() || is_constructor(call));
    // `x -= [..]` assigns something else, and `inv(a=[..])` assigns nothing.
    let open = name.rsplit_once('(').is_some_and(|(call, rest)| {
        !rest.contains(')') && !is_constructor(call.rsplit('=').next().unwrap_or(call))
    });
    if plain && !open && !name.ends_with(&OPERATORS[1..8]) {
        return Ok(());
    }
    Err(Fault::on_line(
        lines[start.0].number,
        format!(
            "found {} before the matrix, which would change it; expected its numbers alone, so evaluate it first",
            quote(head.trim())
        ),
    ))
}

/// Checks what stands after the last bracket: `)`, `;` and what arrays print about themselves, unless
/// that is a type which would cut off the `fractions` that the numbers have.
pub(super) fn check_tail(text: &str, line: usize, fractions: bool) -> Parsed<()> {
    const KEYS: [&str; 5] = ["dtype=", "grad_fn=", "requires_grad=", "device=", "weak_type="];
    let truncates = |word: &str| {
        fractions
            && word.starts_with(KEYS[0])
            && ["int", "long", "bool"].iter().any(|kind| word.contains(kind))
    };
    let harmless = |word: &str| {
        word.is_empty() || (KEYS.iter().any(|key| word.starts_with(key)) && !truncates(word))
    };
    let (before, shape) = text.split_once("shape=(").unwrap_or((text, ""));
    let after = shape.trim_start_matches(|c: char| c.is_ascii_digit() || ", ".contains(c));
    match [before, after]
        .iter()
        .flat_map(|text| text.split([' ', '\t', ')', ';', ',']))
        .find(|word| !harmless(word))
    {
        Some(word) => Err(Fault::on_line(
            line,
            format!("found {} after the matrix; expected the end", quote(word)),
        )),
        None => Ok(()),
    }
}
