//! An array of three dimensions, printed a page at a time: under `A(:,:,1) =` in MATLAB and Octave,
//! `[:, :, 1] =` in Julia, and `, , 1` in R.

use crate::array::Array;
use crate::error::{Fault, Parsed};
use crate::text::{Line, Source};

/// The number of the page that this line is the heading of.
fn page(line: &Line<'_>) -> Option<usize> {
    let text = line.text.trim();
    let number = match text.strip_suffix('=') {
        Some(name) => {
            name.trim_end()
                .strip_suffix([')', ']'])
                .and_then(|name| name.split_once("(:,:,").or_else(|| name.split_once("[:, :,")))?
                .1
        }
        None => text.strip_prefix(", , ")?,
    };
    number.trim().parse().ok()
}

fn stack(lines: &[Line<'_>], source: Source<'_>) -> Parsed<Array> {
    let mut stack = Array::default();
    for (count, lines) in (1..).zip(lines.chunk_by(|_, next| page(next).is_none())) {
        let matrix = source.read(&lines[1..])?;
        let [pages, rows, columns] = matrix.shape;
        if page(&lines[0]) != Some(count)
            || pages != 1
            || matrix.sparse.is_some()
            || (count > 1 && stack.shape[1..] != [rows, columns])
        {
            return Err(Fault::on_line(
                lines[0].number,
                format!("expected page {count}, of the size of the first"),
            ));
        }
        stack.shape = [count, rows, columns];
        source.query.reader.check_size(stack.shape)?;
        stack.append(matrix);
    }
    Ok(stack)
}

pub(super) fn read(source: Source<'_>) -> Option<Parsed<Array>> {
    let at =
        source.lines.iter().position(|line| page(line).is_some() || line.starts_with_number())?;
    let lines = &source.lines[at..];
    // One page alone is a matrix under a title.
    page(&lines[0]).map(|_| {
        if lines[1..].iter().any(|line| page(line).is_some()) {
            stack(lines, source)
        } else {
            source.read(&lines[1..])
        }
    })
}
