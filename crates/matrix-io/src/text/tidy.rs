//! What is taken out of a text before any dialect sees it. Every line keeps its number.

use super::cell::{Cell, imaginary};

pub(super) fn tidy(mut text: String) -> String {
    if !text.is_ascii() {
        text = text.replace(['\u{2212}', '\u{2013}', '\u{2010}', '\u{2011}', '\u{FF0D}'], "-");
        text = text
            .replace(['\u{200B}', '\u{200E}', '\u{200F}', '\u{2060}'], "")
            .replace('\u{A0}', " ");
    }
    let text = unfenced(&text).unwrap_or(text);
    if text.contains('i') || text.contains('j') { with_whole_complex_numbers(&text) } else { text }
}

/// The contents of the only Markdown fence, unless there is a row of numbers outside it.
fn unfenced(text: &str) -> Option<String> {
    let lines: Vec<&str> = text.lines().collect();
    let is_fence =
        |at: &usize| ["```", "~~~"].iter().any(|fence| lines[*at].trim_start().starts_with(fence));
    let [open, close] = (0..lines.len()).filter(is_fence).collect::<Vec<_>>().try_into().ok()?;
    let is_row = |line: &&str| {
        let mut words = line.split([' ', '\t', ',', ';', '[', ']']).filter(|word| !word.is_empty());
        words
            .nth(1)
            .into_iter()
            .chain(words.next_back())
            .map(|word| Cell::parse(word, true).is_number())
            .reduce(|a, b| a && b)
            == Some(true)
    };
    let is_alone = !lines[..open].iter().chain(&lines[close..]).any(is_row);
    is_alone.then(|| "\n".repeat(open + 1) + &lines[open + 1..close].join("\n"))
}

/// Closes the gaps in `1 + 2i` and `1+ 2i`. In MATLAB `[1 +2i]` has two entries, so the gap in `1. +2.j`
/// is closed only in NumPy's nested brackets.
fn with_whole_complex_numbers(text: &str) -> String {
    let (is_nested, mut out, mut rest) =
        (text.contains("[["), String::with_capacity(text.len()), text);
    while let Some(at) = rest.find(['+', '-']) {
        let (before, after) =
            (rest[..at].trim_end_matches(' '), rest[at + 1..].trim_start_matches(' '));
        let is_open = rest[at + 1..].starts_with(' ') || (is_nested && before.len() < at);
        let is_imaginary = || {
            let word = after
                .split(|c: char| c.is_whitespace() || ",;])\"".contains(c))
                .next()
                .unwrap_or_default();
            word.starts_with(|c: char| c.is_ascii_digit())
                && imaginary(word).is_some_and(|part| Cell::parse(part, false).is_number())
        };
        let joins =
            is_open && before.ends_with(|c: char| c.is_ascii_digit() || c == '.') && is_imaginary();
        out.extend([if joins { before } else { &rest[..at] }, &rest[at..=at]]);
        rest = if joins { after } else { &rest[at + 1..] };
    }
    out + rest
}
