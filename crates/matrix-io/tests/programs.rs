//! What the field's programs write gives the right matrix, or the way out.

use std::io::Write;

use faer::{Mat, c64, mat};
use symparam_matrix_io::{Expect, MatrixFile, Reader, Result};

fn path(name: &str) -> String {
    format!("{}/tests/samples/{name}", env!("CARGO_MANIFEST_DIR"))
}

fn sample(name: &str, variable: Option<&str>) -> Result<MatrixFile> {
    Reader::new(Expect::Square).read_variable(path(name), variable)
}

fn parse(bytes: impl AsRef<[u8]>) -> Result<MatrixFile> {
    Reader::new(Expect::Square).parse("m", bytes.as_ref())
}

fn reference() -> Mat<f64> {
    sample("reference.txt", None).unwrap().real().unwrap()
}

fn of_reference(entry: impl Fn(f64, f64) -> c64) -> Mat<c64> {
    let m = reference();
    Mat::from_fn(6, 6, |i, j| entry(m[(i, j)], m[(j, i)]))
}

#[track_caller]
fn all_give(names: &str, wanted: &Mat<c64>, error: f64) {
    for name in names.split_whitespace() {
        let found = sample(name, None).unwrap().complex();
        assert!(
            found.shape() == wanted.shape() && (&found - wanted).norm_max() <= error,
            "{name}: {found:?}"
        );
    }
}

#[track_caller]
fn says(result: Result<MatrixFile>, cause: &str) {
    let message = result.map(|file| file.complex()).unwrap_err().to_string();
    assert!(message.contains(cause), "{message}");
}

#[test]
fn every_program_gives_the_reference_to_the_digits_that_it_wrote() {
    let real = of_reference(|entry, _| entry.into());
    all_give(
        "oct_sparse.txt oct_v7.mat oct_v6_M.mat oct_v6_S.mat oct_v7_S.mat oct_mixed.mat oct_mixed.txt mma_input.m np_list.txt \
         julia_complex.txt sc.mat np_mixed.npz sp_csr.npz sp_csc.npz sp_coo.npz sp_dia.npz sp_bsr.npz sp_bsr2.npz sp_print.txt \
         r_wrap.txt r_cols.txt r_rows.txt r_both.txt r_dput.txt",
        &real,
        0.0,
    );
    all_give(
        "elegant.mpr elegant_mma.txt oct_disp_long.txt oct_disp_S_long.txt oct_complex.txt",
        &real,
        1e-14,
    );
    all_give("madx_twiss.tfs", &real, 1e-8);
    all_give("tao.txt r_print.txt oct_v7_F.mat", &real, 1e-6);
    all_give("torch_grad.txt", &real, 1e-3);
    let complex = of_reference(c64::new);
    all_give(
        "oct_v7_C.mat oct_v7_SC.mat oct_save_SC.txt oct_disp_C_long.txt np_cl.txt f_c.txt f_d.txt",
        &complex,
        1e-14,
    );
    all_give("np_c.txt r_complex.txt", &complex, 1e-5);
    all_give("sc_b.mat r_bool.txt", &of_reference(|entry, _| f64::from(entry > 0.0).into()), 0.0);
    all_give(
        "oct_v7_I8.mat oct_save_I8.txt",
        &of_reference(|entry, _| (100.0 * entry).round().into()),
        0.0,
    );
    all_give(
        "julia_diagD.txt oct_save_D.txt",
        &Mat::from_fn(4, 4, |i, j| (f64::from(i == j) * [2.0, 4.0, 0.5, 0.25][i]).into()),
        0.0,
    );
    all_give(
        "oct_save_P.txt oct_disp_P_short.txt",
        &Mat::from_fn(4, 4, |i, j| f64::from(i == (j + 1) % 4).into()),
        0.0,
    );
    all_give("oct_save_DC.txt", &mat![[c64::I, c64::ZERO], [c64::ZERO, c64::new(2.0, 0.0)]], 0.0);
    all_give("qiskit_bool_print.txt", &sample("qiskit_bool.npy", None).unwrap().complex(), 0.0);
}

#[test]
fn pages_are_a_stack() {
    for name in ["oct_v7_T.mat", "oct_save_T.txt", "oct_disp_T_long.txt", "r_3d.txt"] {
        let stack = Reader::new(Expect::Stack).read(path(name)).unwrap().stack().unwrap();
        assert_eq!(stack.len(), 2);
        assert!(
            (&stack[0] - reference()).norm_max() + (&stack[1] - 2.0 * reference()).norm_max()
                < 1e-5,
            "{name}"
        );
    }
    let saved = |name: &str| {
        format!("# name: {name}\n# type: matrix\n# rows: 2\n# columns: 2\n 1 2\n 3 4\n\n\n")
    };
    let both = Reader::new(Expect::Stack).parse("m", (saved("a") + &saved("b")).as_bytes());
    assert_eq!(both.unwrap().stack().unwrap(), vec![mat![[1.0, 2.0], [3.0, 4.0]]; 2]);
}

#[test]
fn a_fence_may_stand_around_any_text() {
    for entry in std::fs::read_dir(path("")).unwrap() {
        let file = entry.unwrap().path();
        if let (Ok(text), Ok(plain)) =
            (std::fs::read_to_string(&file), Reader::new(Expect::Square).read(&file))
        {
            let fenced =
                format!("Here is the map of run 3:\n\n```text\n{text}\n```\nIs it right?\n");
            assert_eq!(
                parse(fenced.replace('\n', "\r\n")).unwrap().complex(),
                plain.complex(),
                "{file:?}"
            );
        }
    }
    says(parse("```\n1 2\n3 4\n```\n5 6\n7 8\n"), "line 4");
}

#[test]
fn variables_and_rows_are_chosen_by_name() {
    for name in ["oct_two.mat", "oct_two.txt", "np_two.npz"] {
        assert_eq!(sample(name, Some("M")).unwrap().real().unwrap(), reference());
        says(sample(name, None), "--variable");
        says(sample(name, Some("X")), "`M` (6×6)");
    }
    says(sample("oct_mixed.mat", Some("st")), "save -struct");
    says(sample("reference.txt", Some("M")), "has no names");
    let last = sample("madx_re.tfs", None).unwrap();
    assert!(last.is_interleaved() && last.notes()[0].contains("row 6 of 6, `RING$END`"));
    for (file, row, entry, wanted) in [
        ("madx_re.tfs", "drift_0", (0, 1), 10.0),
        ("madx_re.tfs", "4", (0, 1), 10.0),
        ("madx_sector.tfs", "QF", (1, 0), -0.1),
        ("madx_sector.tfs", "QD", (0, 1), 10.0),
    ] {
        assert!(
            (sample(file, Some(row)).unwrap().real().unwrap()[entry] - wanted).abs() < 1e-12,
            "{file} {row}"
        );
    }
    assert!(sample("madx_sector.tfs", None).unwrap().notes()[0].contains("sectoracc"));
    says(sample("madx_re.tfs", Some("7")), "expected 1 to 6");
    let elegant = std::fs::read_to_string(path("elegant.mpr")).unwrap();
    let two = parse(
        elegant.replace("full matrix", "Q1:").replace("e+00", "e+01") + "T11: 1.0\n" + &elegant,
    )
    .unwrap();
    assert!(
        two.notes()[0].contains("`full matrix`")
            && (two.real().unwrap() - reference()).norm_max() < 1e-14
    );
    for name in ["elegant.mpr", "elegant_mma.txt", "tao.txt", "mma_input.m"] {
        assert_eq!(sample(name, None).unwrap().is_interleaved(), name != "mma_input.m");
    }
}

#[test]
fn sparse_containers_stay_sparse() {
    for name in ["oct_v7_S.mat", "oct_sparse.txt", "sp_csr.npz"] {
        let file =
            Reader::new(Expect::Square).with_max_d(1).with_sparse().read(path(name)).unwrap();
        assert_eq!((file.sparse_entries().unwrap().len(), file.real().unwrap()), (23, reference()));
    }
}

#[test]
fn printed_forms_of_a_small_matrix() {
    for text in [
        "(* Created *)\n{{3/2, -2}, {2.5`16.*^-1, 1.`*^3}}",
        "Out[3]//InputForm=\n{{1.5, -2.}, {0.2\\\n5,\n 1000}} // MatrixForm",
        "m = MatrixForm[{{1.5, -2 + 0. I}, {2.5*10^-1, 1000}}];",
        "Float32[1.5 -2.0; 0.25 1000.0]",
        "2×2 Matrix{Float32}:\n 1.5f0  -2.0f0\n 2.5f-1  1.0f3\n",
        "A =\n\n 1.0e+03 *\n\n Column 1\n\n 0.0015\n 0.00025\n\n Column 2\n\n -0.002\n 1\n",
        "   (1,1)  1.5\n   (2,1)  0.25\n   (1,2)  -2\n   (2,2)  1000\n",
        "Parameter containing:\ntensor([[1.5, -2.],\n [0.25, 1000.]], device='cuda:0',\n dtype=torch.float64, requires_grad=True)",
        "tf.Tensor(\n[[1.5 -2.]\n [0.25 1000.]], shape=(2, 2), dtype=float32)",
        "[[ 1.5 +0.j  -2.  +0.j]\n [ 0.25-0.j 1000.  +0.j]]",
        "( 1.5 , 0.0 ) ( -2 , 0 )\n( .25 , 0 ) ( 1D3 , -0D0 )",
        "1.5\u{a0}+\u{a0}0.0im -2\n0.25 1000",
        "~~~\n1.5 -2\n0.25 1000\n~~~",
    ] {
        assert_eq!(
            parse(text).and_then(|file| file.real()),
            Ok(mat![[1.5, -2.0], [0.25, 1000.0]]),
            "{text}"
        );
    }
    let (i, one) = (c64::I, c64::ONE);
    for text in [
        "{{1, -I}, {1 + 2*I, 2. I}}",
        "[1 -1i; 1 + 2i 2i]",
        "ComplexF64[1.0 + 0.0im 0.0 - 1.0im; 1.0 + 2.0im 0.0 + 2.0im]",
    ] {
        assert_eq!(
            parse(text).unwrap().complex(),
            mat![[one, -i], [one + 2.0 * i, 2.0 * i]],
            "{text}"
        );
    }
}

#[test]
fn near_misses_and_foreign_files_get_the_way_out() {
    for (name, cause) in [
        ("affine7.txt", "drop the last row and column"),
        ("five.txt", "take the 4×4 block"),
        ("f_listall.txt", "36 numbers may be a 6×6 matrix"),
        ("qiskit_tableau.npy", "holds the signs"),
        ("madx_zero.tfs", "twiss, rmatrix"),
        ("madx_trap.tfs", "neither RE11"),
        ("r_max.txt", "shortened"),
    ] {
        says(sample(name, None), cause);
    }
    for (text, cause) in [
        ("MATLAB 7.3 MAT-file", "-v7"),
        ("SDDS1\n&column", "printout"),
        ("{{1, 2}, {3, 4}} // Transpose", "after the matrix"),
        ("Inverse[{{1, 2}, {3, 4}}]", "the matrix"),
        ("2 {{1, 2}, {3, 4}}", "line 1"),
        ("{{1 2, 2}, {3, 4}}", "found `1_2`"),
        ("{{Sqrt[2], 2}, {3, 4}}", "found `Sqrt(2)`"),
        ("{{1, 2}, {3, 4", "truncated"),
        ("4×4 Matrix{Int64}:\n 1 2\n 3 4", "the size that it states"),
        ("Columns 1 and 2:\n1 2\n3 4\nColumn 4:\n1\n2\n", "line 4"),
        ("2 * ...\n[1 2; 3 4]", "line"),
        ("[[np.int64(1.5), 2], [3, 4]]", "expected a number"),
        (
            "# name: S\n# type: sparse matrix\n# nnz: 2\n# rows: 2\n# columns: 2\n1 1 1\n",
            "as its header says",
        ),
        (
            "# name: S\n# type: sparse matrix\n# nnz: 1\n# rows: 2\n# columns: 2\n3 1 1\n",
            "line 6: an entry lies outside",
        ),
    ] {
        says(parse(text), cause);
    }
}

#[test]
fn a_damaged_container_never_gives_other_numbers() {
    for name in ["oct_v7.mat", "oct_v7_S.mat", "np_mixed.npz", "sp_csr.npz"] {
        let bytes = std::fs::read(path(name)).unwrap();
        for at in 0..bytes.len() {
            let mut flipped = bytes.clone();
            flipped[at] ^= 4;
            for file in [parse(&bytes[..at]), parse(flipped)].into_iter().flatten() {
                assert_eq!(file.real().unwrap(), reference(), "{name} at {at}");
            }
        }
    }
}

#[test]
fn limits_hold_before_anything_is_inflated() {
    // Each claims 20000×20000, and has no numbers at all.
    let words =
        |words: &[u32]| words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<u8>>();
    let mut packer = flate2::write::ZlibEncoder::new(Vec::new(), Default::default());
    packer
        .write_all(&words(&[14, 48, 6, 8, 6, 0, 5, 8, 20_000, 20_000, 1 << 16 | 1, 65 << 24]))
        .unwrap();
    let packed = packer.finish().unwrap();
    let header = format!("{:124}\x01\x00MI", "MATLAB 5.0 MAT-file").into_bytes();
    says(
        parse([header, words(&[15, packed.len() as u32]), packed].concat()),
        "20000×20000 is too large",
    );

    let npy = |shape: &str| {
        let text = format!("{{'descr': '|u1', 'fortran_order': False, 'shape': ({shape}), }}\n");
        [b"\x93NUMPY\x01\x00".as_slice(), &[text.len() as u8, 0], text.as_bytes()].concat()
    };
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    archive.start_file("m.npy", zip::write::SimpleFileOptions::default()).unwrap();
    archive.write_all(&npy("20000, 20000")).unwrap();
    says(parse(archive.finish().unwrap().into_inner()), "20000×20000 is too large");
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, shape, data) in
        [("format", "", &b"coo"[..]), ("shape", "2,", &[6, 6]), ("data", "50000000,", &[])]
    {
        archive
            .start_file(format!("{name}.npy"), zip::write::SimpleFileOptions::default())
            .unwrap();
        archive.write_all(&[npy(shape), data.to_vec()].concat()).unwrap();
    }
    says(parse(archive.finish().unwrap().into_inner()), "50000000 nonzeros in 6 rows");
    assert_eq!(
        parse([npy("2L, 2L"), vec![1, 2, 3, 4]].concat()).unwrap().real().unwrap(),
        mat![[1.0, 2.0], [3.0, 4.0]]
    );
}
