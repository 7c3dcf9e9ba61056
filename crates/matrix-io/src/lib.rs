//! Matrices to and from the files that people have: text and CSV in most dialects, .npy and .npz,
//! MAT-files, Matrix Market, the tables of accelerator codes, and what numerical languages print.
//!
//! The format is told from the contents. Where a file is ambiguous, the error names the cause.
//!
//! ```
//! use symparam_matrix_io::{Expect, Reader};
//!
//! let file = Reader::new(Expect::Square).parse("map.csv", "x;px\n1;0,5\n0;1\n".as_bytes())?;
//! assert_eq!(file.real()?, faer::mat![[1.0, 0.5], [0.0, 1.0]]);
//! # Ok::<(), symparam_matrix_io::Error>(())
//! ```

mod array;
mod assemble;
mod choose;
mod decode;
mod error;
mod hint;
mod market;
mod mat;
mod memory;
mod npy;
mod npz;
mod read;
mod replace;
mod text;
mod write;

pub use array::{MatrixFile, Precision};
pub use error::{Error, Result};
#[doc(hidden)]
pub use memory::InMemory;
pub use read::{DEFAULT_MAX_D, Expect, MOST_NONZEROS, Reader, read_text};
#[doc(hidden)]
pub use replace::Batch;
pub use replace::replace_file;
pub use write::{format_complex_text, format_text, write_complex_matrix, write_matrix};
