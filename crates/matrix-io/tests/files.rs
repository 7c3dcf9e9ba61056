//! Files as people save them give the right matrix, or a message that names the cause.

use faer::{Mat, c64, mat};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use symparam_matrix_io::{
    Expect, MatrixFile, Precision, Reader, Result, replace_file, write_matrix,
};

fn read(expect: Expect, bytes: impl AsRef<[u8]>) -> Result<MatrixFile> {
    Reader::new(expect).parse("m.txt", bytes.as_ref())
}

fn wanted() -> Mat<f64> {
    mat![[1.5, -2.0], [0.25, 1000.0]]
}

const SAME: &[&str] = &[
    "1.5 -2\n0.25 1000",
    "  1.5\t\t-2 \n\n.25   +1e3\n",
    "1.5,-2\r\n0.25,1000\r\n",
    "1.5, -2,\r0.25, 1000,\r,,\r",
    "1.5\t-2\n0.25\t1000\n",
    "1,5;-2\n0,25;1000\n",
    "sep=;\n1,5;-2;\n;;\n0,25;1,0E+03;\n",
    "1,5\t-2\n0,25\t1000\n",
    "1,5 -2,0\n0,25 1000,0\n",
    "\"1,5\",\"-2\"\n\"0,25\",\"1000\"\n",
    "\u{feff}1.5 \u{2212}2\n0.25\u{a0}1000\n\x1a",
    "# comment\n% more\n! and more\n// again\n1.5 -2 # row 1\n0.25 1000 ! row 2\n",
    "One-turn map, 2 x 2, run 12\n\nx px\n1.5 -2\n0.25 1000\n",
    "Run 12\n1.5,-2\n0.25,1000\n",
    "[mm] [mrad]\n1.5 -2\n0.25 1000\n",
    ",0,1\n0,1.5,-2.0\n1,0.25,1000.0\n",
    ",0.0,1.0\n10,1.5,-2.0\n20,0.25,1000.0\n",
    ",a,b\n7,1.5,-2.0\n9,0.25,1000.0\n",
    ",0,1\nx,1.5,-2.0\npx,0.25,1000.0\n",
    "\"\",\"V1\",\"V2\"\n\"1\",1.5,-2\n\"2\",0.25,1000\n",
    "row,0,1\n0,1.5,-2.0\n1,0.25,1000.0\n",
    "row,a,b\n0,1.5,-2.0\n1,0.25,1000.0\n",
    "0,1\n1.5,-2.0\n0.25,1000.0\n",
    "0,1.5,-2.0\n1,0.25,1000.0\n",
    "\t0\t1\n0\t1.5\t-2.0\n1\t0.25\t1000.0\n",
    "      0       1\n0  1.50    -2.0\n1  0.25  1000.0\n",
    "x 1.5 -2\npx 0.25 1000\n",
    ",,,\n,,1.5,-2\n,,0.25,1000\n",
    "2\n 0.15D+01 -0.2d1\n 0.25D+00 0.1+004\n",
    " 0.1500E+01-0.2000E+01\n 0.2500E+00 0.1000E+04\n",
    "A =\n\n   1.0e+01 *\n\n   0.15  -0.2\n   0.025  100\n",
    "1.5 -2;\n0.25 1000;\n",
    "A = [1.5, -2; 0.25, 1000];",
    "% saved\nA = [ ...\n 1.5 ...\n -2\n 0.25 1000\n];",
    "[[ 1.5e+00 -2.0e+00]\n [ 2.5e-01\n   1.0e+03]]",
    "array([[1.5, -2.],\n       [0.25, 1000.]], dtype=float32)",
    "[\n [\n  1.5,\n  -2\n ],\n [0.25, 1000]\n]\n",
    "%%MatrixMarket matrix array real general\n% c\n2 2\n1.5\n0.25\n-2\n1000\n",
    "%%MatrixMarket matrix coordinate real general\n2 2 4\n2 2 1e3\n1 1 1.5\n1 2 -2\n2 1 .25\n",
    "%%MatrixMarket matrix coordinate real general\n2 2 5\n2 2 1e3\n1 1 1\n1 2 -2\n2 1 .25\n1 1 .5\n",
];

#[test]
fn every_dialect_gives_the_same_matrix() {
    let wrong =
        SAME.iter().map(|text| (text, read(Expect::Square, text).and_then(|file| file.real())));
    let wrong: Vec<_> = wrong.filter(|(_, found)| found.as_ref().ok() != Some(&wanted())).collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn every_encoding_does_too() {
    let text = "Größe\n1.5 -2\n0.25 1000\n";
    let marked = format!("\u{feff}{text}");
    let encodings: [Vec<u8>; 6] = [
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
        text.chars().map(|c| c as u8).collect(),
    ];
    for bytes in encodings {
        assert_eq!(read(Expect::Square, bytes).unwrap().real().unwrap(), wanted());
    }
}

#[test]
fn bad_and_ambiguous_text_names_the_place_and_the_cause() {
    let market = |rest: &str| format!("%%MatrixMarket matrix coordinate real general\n{rest}");
    let cases = [
        ("", "no numbers"),
        ("# only a comment\n", "no numbers"),
        ("hello world\n", "line 1, column 1: found `hello`"),
        ("1 2\n3\n", "line 2, column 2: the row has 1 numbers; expected 2"),
        ("1 2 3\n1 2 3 4\n1 2 3 4\n1 2 3 4\n", "line 1, column 4: the row has 3"),
        ("1 0 0\n0 1 0\n0 0 1\n", "3×3, which is of odd size"),
        ("1 2\n3 4\n5 6\n", "3×2, which is not square"),
        ("1,,3,4\n1,2,3,4\n", "line 1, column 2: the entry is empty"),
        ("1\t2\t3\t4\n1\t\t3\t4\n", "line 2, column 2: the entry is empty"),
        (",2\n3,4\n", "line 1, column 1: the entry is empty"),
        ("abc 2\n3 4\n", "line 1, column 1: found `abc`"),
        ("1 2\n3 four\n", "line 2, column 2: found `four`"),
        ("1,2\n3,four\n", "line 2, column 2: found `four`"),
        ("1 2\nNaN 4\n", "line 2, column 1: found NaN"),
        ("1 1e999\n3 4\n", "line 1, column 2: found inf"),
        ("#N/A,2\n3,4\n", "line 1, column 1: found `#N/A`"),
        ("1;5 %\n3;4\n", "line 1, column 2: found `5 %`"),
        ("1 2\n3 4\nTotal 6\n", "line 3, column 1: found `Total`"),
        ("1,234\t2\n3\t4\n", "may be a decimal mark or a thousands separator"),
        ("1.5;2\n3,5;4\n", "expected one decimal mark"),
        ("1.234,5;2\n3;4\n", "without thousands separators"),
        ("[[1 ... 2]\n [3 ... 4]]", "shortened for printing"),
        ("[[1, 2], [3, 4]", "truncated"),
        ("[[1, 2], [3]]", "the row has 1 numbers"),
        ("[[1, , 2], [3, 4]]", "the entry is empty"),
        ("[[1, null], [3, 4]]", "found `null`"),
        ("[1 2; 3 4]'", "after the matrix"),
        ("[[[1, 2], [3, 4]], [[1, 2], [3, 4]]]", "a stack of 2"),
        (&"1 ".repeat(20_000), "the size 1×20000 is too large"),
        (&"[".repeat(100_000), "lists nest two deep"),
        ("PK\x03\x04", "save the matrix as CSV"),
        (&market("2 2 2\n1 1 1\n"), "truncated"),
        (&market("2 2 1\n3 1 1\n"), "line 3, column 1: found the index 3"),
        (&market("2 2 2\n1 2 1\n2 1 1\n").replace("general", "symmetric"), "given twice"),
        (&market("99999999 99999999 1\n"), "--max-d"),
    ];
    let messages = cases.map(|(text, cause)| {
        (
            cause,
            read(Expect::Square, text).map_or_else(|error| error.to_string(), |_| text.to_owned()),
        )
    });
    let wrong: Vec<_> = messages
        .iter()
        .filter(|(cause, message)| !message.starts_with("m.txt: ") || !message.contains(cause))
        .collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn data_that_counts_is_kept_where_it_fits_and_doubted_where_no_shape_tells() {
    assert_eq!(
        read(Expect::Square, "0 1\n1 0\n").unwrap().real().unwrap(),
        mat![[0.0, 1.0], [1.0, 0.0]]
    );
    assert_eq!(read(Expect::Square, "0,1\n1.5,-2.0\n0.25,1.0\n").unwrap().notes().len(), 1);
    assert_eq!(
        read(Expect::Vectors, "0,1,2\n1.0,2.0,3.0\n4.0,5.0,6.0\n").unwrap().real().unwrap().shape(),
        (2, 3)
    );
    assert!(
        read(Expect::Vectors, "0 5 6\n1 7 8.5\n")
            .unwrap_err()
            .to_string()
            .contains("an index or data")
    );
}

#[test]
fn a_title_may_be_as_wide_as_the_matrix_and_half_numbers() {
    let file = read(Expect::Square, format!("4 x 4 matrix\n{}", "5 6 7 8\n".repeat(4))).unwrap();
    assert_eq!(file.real().unwrap(), Mat::from_fn(4, 4, |_, j| (5 + j) as f64));
}

#[test]
fn symmetric_market_files_and_complex_text_are_completed() {
    let skew =
        read(Expect::Square, "%%MatrixMarket matrix array real skew-symmetric\n2 2\n-1\n").unwrap();
    assert_eq!(skew.real().unwrap(), mat![[0.0, 1.0], [-1.0, 0.0]]);
    let expected =
        mat![[c64::new(1.0, 0.0), c64::new(0.0, -2.0)], [c64::new(0.0, 2.0), c64::new(0.0, 0.0)]];
    for text in [
        "%%MatrixMarket matrix coordinate complex hermitian\n2 2 2\n1 1 1 0\n2 1 0 2\n",
        "(1e+00+0j) -2j\n0+2i 0\n",
    ] {
        let file = read(Expect::Square, text).unwrap();
        assert_eq!(file.complex(), expected);
        assert!(
            file.real().unwrap_err().to_string().contains("row 1, column 2: the entry is complex")
        );
    }
}

fn npy(kind: &str, by_columns: bool, shape: &str, data: impl IntoIterator<Item = u8>) -> Vec<u8> {
    let order = if by_columns { "True" } else { "False" };
    let header = format!("{{'descr': '{kind}', 'fortran_order': {order}, 'shape': ({shape}), }}\n");
    let start =
        [b"\x93NUMPY\x01\x00".as_slice(), &(header.len() as u16).to_le_bytes(), header.as_bytes()]
            .concat();
    start.into_iter().chain(data).collect()
}

#[test]
fn npy_in_every_layout() {
    let (rows, columns) = ([1.5, -2.0, 0.25, 1000.0], [1.5, 0.25, -2.0, 1000.0]);
    for bytes in [
        npy("<f8", false, "2, 2", rows.map(f64::to_le_bytes).concat()),
        npy(">f8", true, "2, 2", columns.map(f64::to_be_bytes).concat()),
        npy(">f4", false, "2, 2", rows.map(|x| (x as f32).to_be_bytes()).concat()),
        npy(
            "<c16",
            false,
            "1, 2, 2",
            rows.map(|x| [x, 0.0].map(f64::to_le_bytes).concat()).concat(),
        ),
    ] {
        assert_eq!(read(Expect::Square, bytes).unwrap().real().unwrap(), wanted());
    }
    let stack = [mat![[1.0, 2.0], [3.0, 4.0]], mat![[5.0, 6.0], [7.0, 8.0]]];
    for bytes in [
        npy("<i2", false, "2, 2, 2", (1..=8i16).flat_map(i16::to_le_bytes)),
        npy("|u1", true, "2, 2, 2", [1, 5, 3, 7, 2, 6, 4, 8]),
        b"[[[1, 2], [3, 4]], [[5, 6], [7, 8]]]".to_vec(),
        b"1 2\n3 4\n\n5 6\n7 8\n".to_vec(),
    ] {
        assert_eq!(read(Expect::Stack, bytes).unwrap().stack().unwrap(), stack);
    }
}

#[test]
fn bad_npy_is_refused() {
    for (bytes, cause) in [
        (npy("<f8", false, "2, 2", [0; 31]), "truncated"),
        (npy("<f8", false, "8194, 8194", []), "--max-d"),
        (npy("<f8", false, "99999999999, 99999999999, 99999999999", []), "--max-d"),
        (npy("<f8", false, "4,", [0; 32]), "shape [4]"),
        (npy("<f8", false, &"(".repeat(5000), []), "damaged"),
        (npy("|O", false, "2, 2", []), "expected f16, f32, f64"),
        (
            npy("<f8", false, "2, 2", [0.0, f64::NAN, 0.0, 0.0].map(f64::to_le_bytes).concat()),
            "row 1, column 2: found NaN",
        ),
        (b"\x93NUMPY\x02\x00\xff\xff\xff\xff".to_vec(), "claims 4294967295 bytes"),
    ] {
        let message = read(Expect::Square, bytes).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
    assert!(
        Reader::new(Expect::Square)
            .with_max_d(1)
            .parse("m", "1 2 3 4\n".repeat(4).as_bytes())
            .is_err()
    );
}

#[test]
fn low_precision_is_noticed() {
    let precision = |text: &str| read(Expect::Square, text).unwrap().precision();
    assert_eq!(precision("0.540302 0.841471\n-0.841471 0.540302"), Some(Precision::Digits(6)));
    assert_eq!(precision(&format!("{:.18e} 0\n0 1", f64::from(0.1_f32))), Some(Precision::Single));
    assert_eq!(precision("0.5403023058681398 0\n0 1"), None);
    assert_eq!(precision("2 0\n0 1"), None);
}

#[test]
fn a_failed_write_leaves_the_old_file_whole() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("kept");
    std::fs::write(&path, "old").unwrap();
    let full = replace_file(&path, |out| {
        out.write_all(&[0; 100_000]).and(Err(std::io::ErrorKind::StorageFull.into()))
    });
    assert!(full.unwrap_err().to_string().contains("cannot be written"));
    assert_eq!(std::fs::read_to_string(&path).unwrap(), "old");
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn code_that_would_change_the_matrix_is_refused() {
    let list = "[[1.5, -2], [0.25, 1000]]";
    for (before, after) in [
        ("-np.array(", ")"),
        ("0.5*np.array(", ")"),
        ("H = 0.5 * np.array(\n", "\n)"),
        ("np.linalg.inv(np.array(", "))"),
        ("expm(", ")"),
        ("A = inv( ...\n", ")"),
        ("A = 2 * ...\n", ""),
        ("inv(a=", ")"),
        ("H -= ", ""),
        ("-", ""),
        ("B @ ", ""),
        ("np.array(", ", dtype=int)"),
    ] {
        let error = read(Expect::Square, format!("{before}{list}{after}")).unwrap_err().to_string();
        assert!(
            error.contains("before the matrix") || error.contains("after the matrix"),
            "{before}: {error}"
        );
    }
    for before in ["H = np.array(", "Map\n-----\njax.numpy.asarray(\n", "inv(A) =\n(", "Matrix("] {
        assert_eq!(
            read(Expect::Square, format!("{before}{list})")).unwrap().real().unwrap(),
            wanted()
        );
    }
    for (field, entry) in [("real", "1+5i"), ("complex", "1+5i 0"), ("integer", "(1+0j)")] {
        let text =
            format!("%%MatrixMarket matrix coordinate {field} general\n2 2 1\n1 1 {entry}\n");
        assert!(read(Expect::Square, text).unwrap_err().to_string().contains("line 3, column 3"));
    }
}

#[cfg(unix)]
#[test]
fn links_permissions_and_long_names_are_kept() {
    use std::fs;
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| folder.path().join(name);
    let write = |name: &str| replace_file(&at(name), |out| out.write_all(name.as_bytes()));
    symlink("second", at("first")).unwrap();
    symlink("file", at("second")).unwrap();
    write("first").unwrap();
    assert_eq!(fs::read(at("file")).unwrap(), b"first");
    for mode in [0o600, 0o664] {
        fs::set_permissions(at("file"), fs::Permissions::from_mode(mode)).unwrap();
        write("second").unwrap();
        assert_eq!(fs::metadata(at("file")).unwrap().permissions().mode() & 0o777, mode);
    }
    symlink("loop", at("loop")).unwrap();
    assert!(
        write("loop").is_err()
            && ["first", "second", "loop"].iter().all(|name| at(name).is_symlink())
    );
    let long = "n".repeat(255);
    write(&long).unwrap();
    assert_eq!(fs::read(at(&long)).unwrap(), long.as_bytes());
    assert_eq!(folder.path().read_dir().unwrap().count(), 5);
}

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(0),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn every_output_format_keeps_all_digits(values in prop::array::uniform16(prop::num::f64::NORMAL | prop::num::f64::ZERO)) {
        let (folder, matrix) = (tempfile::tempdir().unwrap(), Mat::from_fn(4, 4, |i, j| values[4 * i + j]));
        for name in ["m.NPY", "m.csv", "m.tsv", "m.json", "m.mtx", "m.mat", "m.npz", "m.txt", "m"] {
            let path = folder.path().join(name);
            write_matrix(&path, matrix.as_ref()).unwrap();
            prop_assert_eq!(&Reader::new(Expect::Square).read(&path).unwrap().real().unwrap(), &matrix);
            let complex = Mat::from_fn(4, 4, |i, j| c64::new(matrix[(i, j)], matrix[(j, i)]));
            symparam_matrix_io::write_complex_matrix(&path, complex.as_ref()).unwrap();
            prop_assert_eq!(Reader::new(Expect::Square).read(&path).unwrap().complex(), complex);
        }
    }
}

proptest! {
    #![proptest_config(seeded(20_000))]

    #[test]
    fn no_mutated_file_panics(
        sample in 0..SAME.len() + 8,
        edits in prop::collection::vec((any::<prop::sample::Index>(), 0..3, prop_oneof![any::<u8>(), prop::sample::select(b"[],;\n\t \"019-.e".to_vec())]), 1..6),
    ) {
        let mut bytes = SAME.get(sample).map_or_else(|| npy("<i2", true, "2, 2", [1; 8]), |text| text.as_bytes().to_vec());
        for (at, edit, byte) in edits {
            let at = at.index(bytes.len());
            match edit {
                0 => bytes[at] = byte,
                1 => bytes.insert(at, byte),
                _ => drop(bytes.drain(at..bytes.len().min(at + 1 + usize::from(byte % 4)).max(1) - usize::from(at == 0))),
            }
        }
        for expect in [Expect::Square, Expect::Stack, Expect::Vectors] {
            match Reader::new(expect).with_max_d(64).parse("m.txt", &bytes) {
                Ok(file) => prop_assert!(file.complex().is_all_finite()),
                Err(error) => prop_assert!(error.to_string().starts_with("m.txt: ")),
            }
        }
    }
}
