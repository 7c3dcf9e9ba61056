//! Models from a config.

use std::fs;
use std::ops::ControlFlow;
use std::path::Path;

use burn::tensor::Device;
use faer::Mat;
use symparam::{Convention, Order, Random, Role, defect};
use symparam_matrix_io::write_matrix;
use symparam_trainer::{Config, Existing, Model, Progress, Run, Stop};

use crate::repository;

/// Metres and radians, a flat beam, and a third plane with a flipped sign, in xpxp order.
const UNITS: [f64; 6] = [1e-3, 1e-5, 1e-4, 1e-4, 1e2, -1e-10];
const PLANES: [f64; 3] = [1.0, 1.0, -1.0];

/// Pairs by rows: a kick of this strength and then a linear map, around an orbit that is not zero.
fn pairs(count: usize, kick: f64, seed: u64) -> [Mat<f64>; 2] {
    let x = Random::new(seed).gaussian(6, count);
    let kicked = Mat::from_fn(6, count, |i, j| {
        x[(i, j)] + if i < 3 { 0.0 } else { kick * x[(i - 3, j)].sin() }
    });
    let y = Random::new(99).symplectic(3, 0.3) * kicked;
    [x, y].map(|a| Mat::from_fn(count, 6, |j, i| (a[(i / 2 + i % 2 * 3, j)] + 5.0) * UNITS[i]))
}

fn config(
    folder: &Path,
    kick: f64,
    top: &str,
    model: &str,
    optimizer: &str,
) -> symparam_trainer::Result<Config> {
    for (name, a) in ["x.npy", "y.npy"].into_iter().zip(pairs(200, kick, 0)) {
        write_matrix(&folder.join(name), a.as_ref()).unwrap();
    }
    let objective = format!(
        "kind = 'regression'\ninputs = 'x.npy'\noutputs = 'y.npy'\nsamples = 'rows'\norder = 'xpxp'\nplanes = {PLANES:?}"
    );
    fs::write(
        folder.join("c.toml"),
        format!("{top}\n[model]\n{model}\n[objective]\n{objective}\n[optimizer]\n{optimizer}"),
    )
    .unwrap();
    Config::load(folder.join("c.toml"))
}

/// The mean square of a difference, in the units that make all coordinates alike.
fn error(a: Mat<f64>, b: &Mat<f64>) -> f64 {
    Mat::from_fn(a.nrows(), 6, |j, i| (a[(j, i)] - b[(j, i)]) / UNITS[i]).squared_norm_l2()
        / (6 * a.nrows()) as f64
}

#[test]
fn each_kind_learns_in_si_units_and_stays_symplectic_in_them() {
    for (kind, kick, limit) in
        [("linear", 0.0, 1e-24), ("la-sympnet", 0.3, 1e-3), ("g-sympnet", 0.3, 1e-3)]
    {
        let folder = tempfile::tempdir().unwrap();
        let config =
            config(folder.path(), kick, "", &format!("kind = '{kind}'"), "steps = 400").unwrap();
        let outcome = Run::new(config)
            .with_folder(folder.path().join("run"), Existing::Refuse)
            .execute(&mut ())
            .unwrap();
        let (model, [x, y]) =
            (Model::load(folder.path().join("run"), &Device::flex()).unwrap(), pairs(50, kick, 1));
        let (moved, learned) = (model.predict(x.as_ref(), 1).unwrap(), outcome.learned().unwrap());
        assert_eq!(moved, learned.model().predict(x.as_ref(), 1).unwrap());
        assert!(error(moved.clone(), &y) < limit, "{kind}: {:e}", error(moved, &y));
        assert!(kick == 0.0 || learned.held_out_error().unwrap() < 0.5 * learned.linear_error());
        assert!(
            error(model.predict(model.predict(x.as_ref(), 3).unwrap().as_ref(), -3).unwrap(), &x)
                < 1e-24
        );

        let [ahead, behind] = [1e-5, -1e-5].map(|step| {
            model
                .predict(
                    Mat::from_fn(6, 6, |j, i| x[(0, i)] + f64::from(i == j) * step * UNITS[i])
                        .as_ref(),
                    1,
                )
                .unwrap()
        });
        let jacobian =
            Mat::from_fn(6, 6, |i, j| (ahead[(j, i)] - behind[(j, i)]) / (2e-5 * UNITS[j]));
        let convention =
            Convention::default().with_order(Order::Xpxp).with_planes(&PLANES).unwrap();
        assert!(
            defect(convention.import(Role::Map, jacobian.as_ref()).unwrap().as_ref()).unwrap()
                < 1e-8
                && outcome.defect() < 1e-13
        );
    }
}

#[test]
fn an_interrupted_model_resumes_bit_for_bit() {
    for (model, optimizer) in [
        ("", ""),
        ("batch_size = 1000", "restarts = 1"),
        ("held_out = 0", "kind = 'sgd'\nclip = 0.1"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let config = config(
            folder.path(),
            0.3,
            "",
            &format!("kind = 'g-sympnet'\n{model}"),
            &format!("steps = 12\n{optimizer}"),
        )
        .unwrap();
        let run = |name: &str, existing| {
            Run::new(config.clone()).with_folder(folder.path().join(name), existing)
        };
        run("whole", Existing::Refuse).execute(&mut ()).unwrap();
        let mut impatient = |progress: &Progress| {
            if progress.step % 5 == 3 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let mut stop =
            run("broken", Existing::Refuse).execute(&mut impatient).unwrap().report().stop();
        assert_eq!(stop, Stop::Interrupted);
        while stop == Stop::Interrupted {
            stop = run("broken", Existing::Resume).execute(&mut impatient).unwrap().report().stop();
        }
        for file in ["model.safetensors", "history.csv", "matrix.npy"] {
            let [whole, broken] = ["whole", "broken"]
                .map(|name| fs::read(folder.path().join(name).join(file)).unwrap());
            assert!(whole == broken, "{file}, {model}");
        }
    }
}

#[test]
fn a_bad_model_table_is_named() {
    let folder = tempfile::tempdir().unwrap();
    for (top, model, optimizer, wanted) in [
        ("", "kind = 'g-sympnt'", "", "did you mean `g-sympnet`"),
        ("", "kind = 'linear'\nwidth = 3", "", "line 4, column 1: width has no meaning"),
        ("", "kind = 'g-sympnet'\nlayers = 0", "", "layers is 0"),
        ("", "kind = 'g-sympnet'\nwidht = 3", "", "did you mean `width`"),
        ("", "kind = 'g-sympnet'\nwidth = 1e12", "", "the limit is"),
        ("", "kind = 'linear'\nheld_out = 1", "", "held_out is 1"),
        ("", "kind = 'linear'", "kind = 'lbfgs'", "adam or sgd"),
        ("start = 'random'", "kind = 'linear'", "", "start must be auto"),
    ] {
        let found = config(folder.path(), 0.0, top, model, optimizer)
            .and_then(|config| Run::new(config).execute(&mut ()))
            .unwrap_err()
            .to_string();
        assert!(found.contains(wanted), "{found}");
    }
}

#[test]
fn a_model_of_format_1_loads_and_a_cut_one_is_refused() {
    let stored = repository().join("crates/trainer/tests/fixtures/model-1");
    let read = |name: &str| {
        symparam_matrix_io::Reader::new(symparam_matrix_io::Expect::Vectors)
            .read(stored.join(name))
            .unwrap()
            .real()
            .unwrap()
    };
    let found = Model::load(&stored, &Device::flex())
        .unwrap()
        .predict(read("inputs.txt").as_ref(), 2)
        .unwrap();
    assert!((found - read("outputs.txt")).norm_max() < 1e-15);

    let (bytes, file) = (
        fs::read(stored.join("model.safetensors")).unwrap(),
        tempfile::NamedTempFile::new().unwrap(),
    );
    for len in (0..bytes.len()).step_by(37) {
        fs::write(&file, &bytes[..len]).unwrap();
        assert!(Model::load(&file, &Device::flex()).unwrap_err().to_string().contains("damaged"));
    }
}

#[test]
#[cfg(not(feature = "wgpu"))]
fn a_device_that_the_build_lacks_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let config = config(folder.path(), 0.0, "device = 'wgpu'", "kind = 'linear'", "").unwrap();
    assert!(Run::new(config).execute(&mut ()).unwrap_err().to_string().contains("--features wgpu"));
}

#[test]
#[cfg(feature = "wgpu")]
fn wgpu_follows_the_cpu_and_resumes() {
    let folder = tempfile::tempdir().unwrap();
    let run = |device: &str, name: &str, existing, pause: usize| {
        let config = config(
            folder.path(),
            0.3,
            &format!("device = '{device}'"),
            "kind = 'g-sympnet'\nlayers = 2",
            "steps = 10",
        )
        .unwrap();
        let mut observer = |progress: &Progress| {
            if progress.step == pause { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        Run::new(config).with_folder(folder.path().join(name), existing).execute(&mut observer)
    };
    let [cpu, wgpu] =
        ["cpu", "wgpu"].map(|device| run(device, device, Existing::Refuse, 99).unwrap());
    assert!((wgpu.report().loss() / cpu.report().loss() - 1.0).abs() < 1e-3);
    assert!(wgpu.report().loss() < wgpu.report().history()[0].loss && wgpu.defect() < 1e-13);

    run("wgpu", "broken", Existing::Refuse, 4).unwrap();
    assert!(
        run("cpu", "broken", Existing::Resume, 99).unwrap_err().to_string().contains("device was")
    );
    run("wgpu", "broken", Existing::Resume, 99).unwrap();
    let [whole, broken] = ["wgpu", "broken"]
        .map(|name| fs::read(folder.path().join(name).join("model.safetensors")).unwrap());
    assert!(whole == broken);
    let [x, _] = pairs(5, 0.3, 1);
    let loaded = Model::load(folder.path().join("wgpu"), &Device::flex()).unwrap();
    assert!(
        error(
            loaded.predict(x.as_ref(), 1).unwrap(),
            &cpu.learned().unwrap().model().predict(x.as_ref(), 1).unwrap()
        ) < 1e-8
    );
}
