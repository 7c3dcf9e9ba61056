//! Restarts and robust losses, from configs.

use faer::Scale;
use serde_json::json;
use symparam::Random;
use symparam_matrix_io::format_text;

use crate::{Shell, number};

#[test]
fn restarts_list_their_minima_in_the_summary_and_on_the_screen() {
    let shell = Shell::new();
    let config = "set = 'singular'\nstart = 'random'\n[objective]\nkind = 'nearest'\nmatrix = 'a.txt'\n[optimizer]\nrestarts = 11";
    shell.write("a.txt", "1 3\n2 1\n").write("c.toml", config);
    let shown = shell.run("train c.toml --out run", 0).stdout;
    let summary: serde_json::Value =
        serde_json::from_slice(&shell.read("run/summary.json")).unwrap();
    let minima = summary["minima"].as_array().unwrap();
    assert!(minima.len() == 2 && minima[0]["loss"] == summary["loss"]);
    assert_eq!(minima.iter().map(|own| number(&own["count"])).sum::<f64>(), 12.0);
    for (own, (loss, corner)) in minima.iter().zip([(4.0, 3.0), (9.0, 0.0)]) {
        assert!((number(&own["loss"]) - loss).abs() < 1e-12);
        assert!((number(&own["matrix"][0][1]) - corner).abs() < 1e-6);
        assert!(shown.contains(&format!(
            "{:.12e}  {:>6}",
            number(&own["loss"]),
            number(&own["count"])
        )));
    }
    assert_eq!(
        shell.run("train c.toml --out run --resume --json", 0).json()["minima"],
        summary["minima"]
    );
    assert!(shell.run("fit a.txt --json", 0).json().get("minima").is_none());
}

#[test]
fn a_robust_regression_names_its_spike_as_the_file_has_it() {
    let (shell, mut random) = (Shell::new(), Random::new(0));
    let (h, x) = (random.symplectic(2, 1.0), random.gaussian(4, 40));
    let mut y = &h * &x + random.gaussian(4, 40) * Scale(1e-6);
    y[(1, 29)] += 5.0;
    shell.write("x.txt", &format_text(x.transpose())).write("y.txt", &format_text(y.transpose()));
    let config = |keys: &str| {
        let data = "kind = 'regression'\ninputs = 'x.txt'\noutputs = 'y.txt'\nsamples = 'rows'";
        shell.write("c.toml", &format!("[objective]\n{data}\n{keys}\n"))
    };
    let summary =
        config("loss = 'soft_l1'\nf_scale = 2e-6").run("train c.toml --out run --json", 0).json();
    assert_eq!((&summary["outliers"], &summary["dof"]), (&json!([[30, 2]]), &json!(150)));
    assert!((number(&summary["chi2"]) - 25.0).abs() < 1e-3);
    assert!((shell.matrix("run/matrix.npy") - &h).norm_max() < 1e-5);
    let shown = shell.run("train c.toml --out run --resume", 0).stdout;
    assert!(shown.contains("on 150 degrees of freedom") && shown.contains("(30, 2)"));

    config("loss = 'huber'\nf_scale = 2e-6")
        .run("train c.toml --out run --resume", 2)
        .says(&["loss was"]);
    config("loss = 'hubber'").run("train c.toml", 2).says(&["did you mean `huber`"]);
    config("loss = 'huber'\nf_scale = 0").run("train c.toml", 2).says(&["f_scale"]);
    config("loss = 'huber'\n[model]\nkind = 'linear'")
        .run("train c.toml", 2)
        .says(&["linear for a model"]);
    shell
        .config("kind = 'trace'\nloss = 'huber'", "x.txt")
        .run("train c.toml", 2)
        .says(&["no meaning"]);
}
