//! What must hold of any bytes.

use symparam_matrix_io::{Expect, Reader};

/// Every reader gives finite numbers of the stated shape, or an error that names the file.
pub fn read(bytes: &[u8]) {
    let reader = |expect| Reader::new(expect).with_max_d(64);
    for reader in [
        reader(Expect::Square).with_sparse(),
        reader(Expect::Stack).with_columns(),
        reader(Expect::Vectors),
    ] {
        match reader.parse("m", bytes) {
            Ok(file) => match (file.sparse_entries(), file.shape()) {
                (Some(entries), (rows, columns)) => {
                    assert!(entries.iter().all(|&(i, j, _)| i < rows && j < columns));
                }
                _ => assert!(file.complex_stack().iter().all(|matrix| matrix.is_all_finite())),
            },
            Err(error) => assert!(error.to_string().starts_with("m: ")),
        }
    }
}
