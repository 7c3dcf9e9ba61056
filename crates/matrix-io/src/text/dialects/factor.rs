//! The common factor that MATLAB and Octave print above a matrix: `1.0e+03 *`.

use crate::array::Array;
use crate::error::Parsed;
use crate::text::Source;

pub(super) fn read(source: Source<'_>) -> Option<Parsed<Array>> {
    // Only titles may stand above it; below numbers it is an error like any word.
    let at = source.lines.iter().position(|line| {
        line.starts_with_number() || line.text.trim().trim_end_matches('*').parse::<f64>().is_ok()
    })?;
    let factor: f64 = source.lines[at]
        .text
        .trim()
        .strip_suffix('*')?
        .trim()
        .parse()
        .ok()
        .filter(|factor: &f64| factor.is_finite())?;
    // Before a bracket it is code.
    source.lines.get(at + 1).filter(|next| !next.text.contains('['))?;
    let lines = [&source.lines[..at], &source.lines[at + 1..]].concat();
    Some(source.read(&lines).map(|mut array| {
        let listed = array.sparse.iter_mut().flatten().map(|(.., value)| value);
        array
            .real
            .iter_mut()
            .chain(&mut array.imaginary)
            .chain(listed)
            .for_each(|value| *value *= factor);
        array
    }))
}
