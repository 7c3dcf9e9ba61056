//! Mathematica's lists in braces, which become lists in brackets. Of its expressions only numbers are
//! read: `1.5*^-3`, `1.5*10^(-3)`, `3/2`, `1. + 2.*I`, with or without a mark of precision.

use crate::array::Array;
use crate::error::{Fault, Parsed, quote};
use crate::text::{Line, Source, brackets, lines};

/// The text without `(* comments *)`, and with the lines joined that a backslash continues.
fn uncommented(mut text: &str) -> String {
    let mut out = String::new();
    while let Some((before, (comment, after))) =
        text.split_once("(*").and_then(|(before, rest)| Some((before, rest.split_once("*)")?)))
    {
        out.extend([before, " "].into_iter().chain(comment.matches('\n')));
        text = after;
    }
    (out + text).replace("\\\n", "")
}

/// A real number, as the other dialects write it.
fn real(text: &str) -> Option<String> {
    if let Some((above, below)) = text.split_once('/') {
        return Some(format!(
            "{:?}",
            above.parse::<i64>().ok()? as f64 / below.parse::<i64>().ok()? as f64
        ));
    }
    let (mantissa, exponent) =
        text.split_once("*^").or_else(|| text.split_once("*10^")).unwrap_or((text, ""));
    let (mantissa, precision) = mantissa.split_once('`').unwrap_or((mantissa, ""));
    let is_plain =
        precision.trim_start_matches('`').chars().all(|c| c.is_ascii_digit() || c == '.');
    let exponent =
        exponent.strip_prefix('(').and_then(|inner| inner.strip_suffix(')')).unwrap_or(exponent);
    let number =
        if !text.contains('^') { mantissa.to_owned() } else { format!("{mantissa}e{exponent}") };
    (is_plain && number.parse::<f64>().is_ok()).then_some(number)
}

/// An entry as one word, if it is a number.
fn number(entry: &str) -> Option<String> {
    let words: Vec<&str> = entry.split_whitespace().collect();
    // Between two numbers a space is a product.
    let is_product = |pair: &[&str]| {
        !pair[0].ends_with(['+', '-', '*', '/']) && !pair[1].starts_with(['+', '-', '*', '/', 'I'])
    };
    let text = (!words.windows(2).any(is_product)).then(|| words.concat())?;
    let Some(text) = text.strip_suffix('I').map(|text| text.strip_suffix('*').unwrap_or(text))
    else {
        return real(&text);
    };
    let joins = |&(at, _): &(usize, &str)| !text[..at].ends_with(['^', '(', 'e', 'E']);
    let (re, im) =
        text.split_at(text.rmatch_indices(['+', '-']).find(joins).map_or(0, |(at, _)| at));
    let im = if ["", "+", "-"].contains(&im) { format!("{im}1") } else { real(im)? };
    let sign = if im.starts_with(['+', '-']) { "" } else { "+" };
    Some(format!("{}{sign}{im}j", if re.is_empty() { "0".to_owned() } else { real(re)? }))
}

/// The list with brackets, and with its entries as words. An entry that is no number stays as it is, in one word.
fn translated(list: &str) -> String {
    let mut out = String::new();
    for piece in list.split_inclusive(['{', '}', ',']) {
        let entry = piece.trim_end_matches(['{', '}', ',']);
        let (space, word) = entry.split_at(entry.len() - entry.trim_start().len());
        let shown = || {
            word.trim().replace(char::is_whitespace, "_").replace(['[', ';'], "(").replace(']', ")")
        };
        out.extend([
            space,
            &number(word).unwrap_or_else(shown),
            &piece[entry.len()..].replace('{', "[").replace('}', "]"),
        ]);
        out.extend(word.matches('\n'));
    }
    out
}

fn parse(text: &str) -> Option<Parsed<Array>> {
    let opens = |&(at, _): &(usize, &str)| text[at + 1..].trim_start().starts_with('{');
    let (start, _) = text.match_indices('{').find(opens)?;
    let is_closed = text[start..].matches('{').count() <= text[start..].matches('}').count();
    let end = text.rfind('}').filter(|_| is_closed).map_or(text.len(), |end| end + 1);
    let (mut head, mut tail) =
        (text[..start].to_owned(), text[end..].trim().trim_end_matches(';').trim_end());
    if let Some((before, after)) =
        head.trim_end().strip_suffix("MatrixForm[").zip(tail.strip_suffix(']'))
    {
        (head, tail) = (before.to_owned(), after);
    }
    let form = tail.strip_prefix("//").map(str::trim);
    let whole = format!("{head}{}", translated(&text[start..end]));
    let lines: Vec<Line<'_>> = lines(&whole, |line| line).collect();
    let number = head.matches('\n').count() + 1;
    let first = lines.iter().position(|line| line.number == number)?;
    if lines[..first].iter().any(Line::starts_with_number) {
        return None;
    }
    let last = lines[lines.len() - 1].number;
    if !tail.is_empty() && !matches!(form, Some("MatrixForm" | "InputForm" | "N")) {
        return Some(Err(Fault::on_line(
            last,
            format!("found {} after the matrix; expected the end", quote(tail)),
        )));
    }
    let array =
        brackets::parse(&lines, (first, head.len() - head.rfind('\n').map_or(0, |at| at + 1)));
    // That is elegant's name for the map of a whole line.
    let is_interleaved = head.trim_end().ends_with("MFull=");
    Some(array.map(|array| Array { is_interleaved, ..array }))
}

pub(super) fn read(source: Source<'_>) -> Option<Parsed<Array>> {
    source.lines.iter().find(|line| line.text.contains('{'))?;
    parse(&uncommented(source.text))
}
