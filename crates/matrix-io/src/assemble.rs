//! Arrays from numbers that a file holds in another order than row by row.

use faer::c64;

use crate::array::Array;
use crate::error::{Fault, Parsed};
use crate::{MOST_NONZEROS, Reader};

/// How often a sparse file may list each entry, on average.
const REPEATS: usize = 1 << 12;

/// The entries, in C's order, of an array of these sizes whose first index runs fastest.
pub(crate) fn from_fortran_order(values: &[f64], sizes: &[usize]) -> Vec<f64> {
    let source = |mut at: usize| {
        sizes.iter().rev().fold(0, |source, size| {
            let index = at % size;
            at /= size;
            source * size + index
        })
    };
    (0..values.len()).map(|at| values[source(at)]).collect()
}

/// The count, the rows and the columns of an array of MATLAB, Octave or R, whose pages come last.
pub(crate) fn paged_shape(sizes: &[usize]) -> Parsed<[usize; 3]> {
    match *sizes {
        _ if sizes.contains(&0) => Err(Fault::new("the array is empty; expected a matrix")),
        [rows, columns] => Ok([1, rows, columns]),
        [rows, columns, count] => Ok([count, rows, columns]),
        _ => Err(Fault::new(format!("the array has the shape {sizes:?}; expected a matrix"))),
    }
}

impl Array {
    /// Gives this shape to numbers that were listed page by page, and in each column by column.
    pub fn by_columns(mut self, shape: [usize; 3]) -> Parsed<Self> {
        let [count, rows, columns] = shape;
        let (found, expected) = (self.real.len(), count * rows * columns);
        if found != expected {
            return Err(Fault::new(format!(
                "found {found} numbers; expected {expected}, as the header says"
            )));
        }
        for part in [&mut self.real, &mut self.imaginary] {
            *part = part
                .chunks(rows * columns)
                .flat_map(|page| from_fortran_order(page, &[rows, columns]))
                .collect();
        }
        Ok(Self { shape, ..self })
    }

    /// Takes in the numbers of another array, after its own.
    pub fn append(&mut self, other: Self) {
        (0..other.real.len()).for_each(|at| self.push(other.at(at)));
        self.digits = self.digits.max(other.digits);
        self.notes.extend(other.notes);
    }

    /// The matrix of these blocks of columns. Each comes with the line of its heading.
    pub fn side_by_side(blocks: &[(usize, Self)]) -> Parsed<Self> {
        let rows = blocks.first().map_or(0, |(_, block)| block.shape[1]);
        let mut whole = Self { shape: [1, rows, 0], ..Self::default() };
        for (line, block) in blocks {
            if block.shape[1] != rows {
                return Err(Fault::on_line(
                    *line,
                    format!(
                        "these columns have {} rows; expected {rows}, like the first",
                        block.shape[1]
                    ),
                ));
            }
            (whole.shape[2], whole.digits) =
                (whole.shape[2] + block.shape[2], whole.digits.max(block.digits));
        }
        for (i, (_, block)) in (0..rows).flat_map(|i| blocks.iter().map(move |block| (i, block))) {
            (0..block.shape[2]).for_each(|j| whole.push(block.at(i * block.shape[2] + j)));
        }
        Ok(whole)
    }
}

/// A matrix whose file lists its entries. Repeated ones add up, as those of finite elements do.
pub(crate) struct Listed(Array);

impl Listed {
    /// A matrix of zeros, if its size and that of the list are within the reader's limits. One that
    /// `may_stay_sparse` does so if the reader wants that.
    pub fn new(
        reader: &Reader,
        [rows, columns]: [usize; 2],
        listed: usize,
        may_stay_sparse: bool,
    ) -> Parsed<Self> {
        let shape = paged_shape(&[rows, columns])?;
        let stays_sparse = reader.sparse && may_stay_sparse && rows == columns && rows % 2 == 0;
        if !stays_sparse {
            reader.check_room(shape)?;
        }
        // A list may repeat entries, but not so often that a small matrix could fill the memory.
        let entries = rows.saturating_mul(columns);
        let most = if stays_sparse {
            MOST_NONZEROS
        } else {
            reader.most_entries().min(MOST_NONZEROS.max(entries))
        };
        let most = most.min(entries.saturating_mul(REPEATS));
        if listed > most || (stays_sparse && rows > MOST_NONZEROS) {
            return Err(Fault::new(format!(
                "{listed} nonzeros in {rows} rows are too large; the limits are {most} and {MOST_NONZEROS}"
            )));
        }
        Ok(Self(Array { shape, sparse: stays_sparse.then(Vec::new), ..Array::default() }))
    }

    /// Adds to the entry (i, j), counted from 0, a value that was written with this many digits.
    pub fn add(&mut self, (i, j): (usize, usize), value: c64, digits: u32) -> Parsed<()> {
        let ([_, rows, columns], array) = (self.0.shape, &mut self.0);
        if i >= rows || j >= columns {
            return Err(Fault::new(format!("an entry lies outside the {rows}×{columns} matrix")));
        }
        if !value.is_finite() {
            return Err(array.fault_at(
                i * columns + j,
                format!("found {}; expected a finite number", value.re + value.im),
            ));
        }
        array.digits = array.digits.max(digits);
        if let Some(entries) = &mut array.sparse {
            entries.push((i, j, value.re));
            return Ok(());
        }
        for (part, value) in [(&mut array.real, value.re), (&mut array.imaginary, value.im)] {
            if value != 0.0 {
                if part.is_empty() {
                    *part = vec![0.0; rows * columns];
                }
                part[i * columns + j] += value;
            }
        }
        Ok(())
    }

    pub fn finish(mut self) -> Array {
        let [_, rows, columns] = self.0.shape;
        if self.0.sparse.is_none() && self.0.real.is_empty() {
            self.0.real = vec![0.0; rows * columns];
        }
        self.0
    }
}

/// The places of a matrix in compressed form: for each outer index, where its inner ones start.
pub(crate) fn compressed(starts: &[f64], inner: &[f64]) -> Parsed<Vec<(usize, usize)>> {
    let ends_within = starts.last().is_some_and(|&last| index(last) <= inner.len());
    if starts.first() != Some(&0.0) || !starts.is_sorted() || !ends_within {
        return Err(Fault::new("the indices of the sparse matrix are damaged"));
    }
    let ranges = starts.windows(2).map(|ends| ends[0] as usize..ends[1] as usize).enumerate();
    Ok(ranges.flat_map(|(outer, range)| range.map(move |at| (outer, index(inner[at])))).collect())
}

/// A number as an index. One that is none lies outside every matrix.
pub(crate) fn index(value: f64) -> usize {
    if value >= 0.0 && value.fract() == 0.0 { value as usize } else { usize::MAX }
}
