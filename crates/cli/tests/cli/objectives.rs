//! Regression, error bars, columns and sparse input, from configs.

use faer::{Mat, Scale};
use symparam::{Order, Random};
use symparam_matrix_io::{Expect, Reader, format_text};
use symparam_objectives::problems;

use crate::{Shell, expand, number};

fn columns(shell: &Shell, name: &str) -> Mat<f64> {
    Reader::new(Expect::Vectors).read(shell.path(name)).unwrap().real().unwrap()
}

#[test]
fn regression_converges_on_a_flat_beam_and_says_what_its_pairs_lack() {
    let shell = Shell::new();
    let flat = shell.run("train CASES/regression/flat_beam.toml --json", 0);
    assert!(
        flat.stderr.is_empty()
            && flat.json()["stop"] == "converged"
            && number(&flat.json()["evaluations"]) <= 40.0
    );
    assert!((number(&flat.json()["loss"]) - 5.938577e-9).abs() < 1e-15);
    shell.run("train CASES/regression/noz.toml", 0).says(&["rank 5", "coordinate 5 (q3)"]);
    shell.run("train CASES/regression/orbit.toml", 0).says(&["offset = true"]);

    let [x, y] = ["in", "out"].map(|end| expand(&format!("CASES/regression/orbit_{end}.txt")));
    let keys = format!(
        "kind = 'regression'\noffset = true\ninputs = '{}'\noutputs = '{}'",
        x.display(),
        y.display()
    );
    let found = shell
        .write("c.toml", &format!("[objective]\n{keys}\n"))
        .run("train c.toml --out run --json", 0);
    let (h, wanted) =
        (shell.matrix("run/matrix.npy"), shell.matrix("CASES/units/reference_map.txt"));
    assert!(found.stderr.is_empty() && (&h - &wanted).norm_l2() < 1e-9 * wanted.norm_l2());
    let [x, y] = [x, y].map(|path| columns(&shell, path.to_str().unwrap()));
    let left = y - h * x;
    assert!((0..6).all(|i| (left[(i, 0)] - number(&found.json()["offset"][i])).abs() < 1e-12));
}

#[test]
fn error_bars_weigh_the_entries() {
    let shell = Shell::new();
    shell
        .write("a.txt", "2 0\n0 1\n")
        .write("s.txt", "1e-6 1e-6\n1e-6 1\n")
        .config("kind = 'nearest'\nsigma = 's.txt'", "a.txt");
    assert!(
        (number(&shell.run("train c.toml --out run --json", 0).json()["loss"]) - 0.25).abs() < 1e-9
    );
    assert!((shell.matrix("run/matrix.npy") - faer::mat![[2.0, 0.0], [0.0, 0.5]]).norm_l2() < 1e-9);
    shell.write("s.txt", "1 1\n0 1\n").run("train c.toml", 2).says(&[
        "s.txt",
        "row 2, column 1",
        "positive",
    ]);
}

#[test]
fn a_tall_target_gives_its_k() {
    let (shell, mut random) = (Shell::new(), Random::new(0));
    let x = Order::Xpxp.from_xxpp(symparam::columns::sample(6, 2, &mut random).as_ref());
    let noise = random.gaussian(12, 4) * Scale(1e-3);
    shell
        .write("a.txt", &format_text((&x + &noise).as_ref()))
        .write("b.txt", &format_text((&x - &noise).as_ref()));
    let found = shell.run("fit a.txt --out run --json", 0).json();
    assert!(
        found["order"] == "xpxp"
            && found["k"] == 2
            && number(&found["loss"]) < noise.squared_norm_l2()
    );
    assert_eq!(shell.matrix("run/matrix.npy").subcols(0, 4), columns(&shell, "run/columns.npy"));
    shell.run("check run/matrix.npy", 0);

    shell.write(
        "c.toml",
        "complete = false\n[objective]\nkind = 'mean'\nmatrices = ['a.txt', 'b.txt']\n",
    );
    shell.run("train c.toml --out run --overwrite", 0);
    assert!((columns(&shell, "run/columns.npy") - x).norm_l2() < 1e-12);
    assert!(!shell.path("run/matrix.npy").exists() && !shell.path("run/params.json").exists());
}

#[test]
fn a_sparse_matrix_stays_sparse_beyond_the_limit() {
    let (shell, entries) = (Shell::new(), problems::lattice(70, 70, 0.1));
    let place = |i: usize| 2 * (i % 4900) + i / 4900 + 1;
    let lower: Vec<String> = entries
        .iter()
        .filter(|(i, j, _)| i >= j)
        .map(|&(i, j, value)| format!("{} {} {value}\n", place(i), place(j)))
        .collect();
    let banner = "%%MatrixMarket matrix coordinate real symmetric\n";
    shell.write("m.mtx", &format!("{banner}9800 9800 {}\n{}", lower.len(), lower.concat()));
    let found = shell
        .config("kind = 'trace'\norder = 'xpxp'\nk = 4", "m.mtx")
        .run("train c.toml --out run --json", 0)
        .json();
    for (i, wanted) in problems::lattice_spectrum(70, 70, 0.1).into_iter().take(4).enumerate() {
        assert!((number(&found["symplectic_eigenvalues"][i]) / wanted - 1.0).abs() < 1e-10);
    }
    assert!(
        columns(&shell, "run/columns.npy").shape() == (9800, 8)
            && !shell.path("run/matrix.npy").exists()
    );
    shell.run("train c.toml --out run --resume", 0);
    shell
        .config("kind = 'trace'\norder = 'xpxp'", "m.mtx")
        .run("train c.toml", 2)
        .says(&["d = 4900", "small k"]);
    shell
        .write("m.mtx", &format!("{banner}9800 9800 99999999999\n"))
        .run("train c.toml", 2)
        .says(&["nonzeros", "limit"]);
}
