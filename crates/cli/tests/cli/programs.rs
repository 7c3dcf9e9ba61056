//! Files of other programs, through the commands.

use crate::{Shell, expand};

#[test]
fn accelerator_formats_imply_their_order() {
    let shell = Shell::new();
    for name in ["madx_twiss.tfs", "elegant.mpr", "elegant_mma.txt", "tao.txt --tol 1e-5"] {
        let found = shell.run(&format!("check --json SAMPLES/{name}"), 0).json();
        assert_eq!([&found["order"], &found["order_source"]], ["xpxp", "detected"]);
    }
    shell.run("check SAMPLES/madx_re.tfs", 0).says(&["row 6 of 6", "--variable"]);
    assert_eq!(shell.run("fit SAMPLES/madx_sector.tfs --row qf --json", 0).json()["order"], "xpxp");
    shell.run("check SAMPLES/qiskit_bool_print.txt --field 2", 0);
    shell.run("check SAMPLES/qiskit_bool.npy", 1).says(&["--field 2"]);
}

#[test]
fn a_flag_or_a_key_chooses_the_variable() {
    let shell = Shell::new();
    shell.run("check SAMPLES/oct_two.mat", 2).says(&["`M` (6×6)", "`C` (6×6)"]);
    shell.run("repair SAMPLES/oct_two.mat --variable M --out r.mat", 0);
    assert!((shell.matrix("r.mat") - shell.matrix("SAMPLES/reference.txt")).norm_max() < 1e-9);
    shell
        .config("kind = 'nearest'\nvariable = 'M'", "SAMPLES/np_two.npz")
        .run("train c.toml --out a", 0);
    shell.run("train a/config.toml --out b", 0);
    shell.run("train c.toml --variable N --out c", 2).says(&["no variable `N`"]);
    let (two, plain) = (expand("SAMPLES/np_two.npz"), expand("SAMPLES/mma_input.m"));
    let config = |names: &str| {
        format!(
            "start = {plain:?}\n[objective]\nkind = 'mean'\nmatrices = [{two:?}, {plain:?}]\nvariable = {names}\n"
        )
    };
    shell.write("m.toml", &config("['M', '']")).run("train m.toml --out d", 0);
    shell
        .write("m.toml", &config("['M']"))
        .run("train m.toml --out e", 2)
        .says(&["line 5", "each of the 2 files"]);
}
