//! Matrices that come from no file, for the Python package. They pass the same checks.

use std::path::Path;

use crate::array::Array;
use crate::assemble::Listed;
use crate::error::Fault;
use crate::{MatrixFile, Reader, Result};

/// An array.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub enum InMemory {
    /// Its sizes, and the real and any imaginary parts in C's order.
    Dense(Vec<usize>, [Vec<f64>; 2]),
    /// The rows and the columns, and the entries (row, column, value).
    Sparse([usize; 2], Vec<(usize, usize, f64)>),
}

impl Reader {
    /// Takes these numbers as if a file of this name held them.
    #[doc(hidden)]
    pub fn take(&self, name: &Path, numbers: InMemory) -> Result<MatrixFile> {
        let array = || match numbers {
            InMemory::Dense(sizes, [real, imaginary]) => {
                let shape = crate::npy::shape(&sizes, self)?;
                match shape.iter().product::<usize>() == real.len()
                    && [0, real.len()].contains(&imaginary.len())
                {
                    true => Ok(Array { shape, real, imaginary, ..Array::default() }),
                    false => Err(Fault::new("the numbers do not fill the shape")),
                }
            }
            InMemory::Sparse(sizes, entries) => {
                let mut matrix = Listed::new(self, sizes, entries.len(), true)?;
                entries
                    .into_iter()
                    .try_for_each(|(i, j, value)| matrix.add((i, j), value.into(), 0))?;
                Ok(matrix.finish())
            }
        };
        self.admit(name, array())
    }
}
