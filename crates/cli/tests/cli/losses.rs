//! Nothing of the user's is lost.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{Read, Seek, Write};
use std::os::unix::ffi::OsStrExt;
use std::process::Stdio;

use crate::runs::{long_run, signal, start};
use crate::{Shell, expand};

#[test]
fn standard_output_is_written_and_never_replaced() {
    let shell = Shell::new();
    let params = shell.run("factor DATA/sps.txt --out -", 0).stdout;
    assert!(params.starts_with("{\"format\":1,\"d\":3") && !shell.path("-").exists());
    shell.run("fit DATA/sps.txt --out -", 2).says(&["run folder"]);
    let matrix = shell.write("p.json", &params).run("matrix p.json", 0).stdout;
    std::os::unix::fs::symlink("/dev/fd/1", shell.path("link")).unwrap();

    shell.write("log", "kept\n");
    let log = File::options().append(true).open(shell.path("log")).unwrap();
    assert!(shell.command("matrix p.json --out link").stdout(log).status().unwrap().success());
    assert_eq!(shell.read("log"), format!("kept\n{matrix}").as_bytes());

    let (mut unlinked, mut text) = (tempfile::tempfile().unwrap(), String::new());
    shell
        .command("matrix p.json --out link")
        .stdout(unlinked.try_clone().unwrap())
        .status()
        .unwrap();
    unlinked.rewind().and_then(|()| unlinked.read_to_string(&mut text)).unwrap();
    assert!(text == matrix && shell.path("link").is_symlink());
}

#[test]
fn a_signal_while_loading_ends_the_command_and_leaves_the_earlier_run() {
    let shell = Shell::new();
    shell.run("fit DATA/sps.txt --out run", 0);
    let files = || {
        ["summary.json", "matrix.npy", "checkpoint.bin"]
            .map(|name| shell.read(&format!("run/{name}")))
    };
    let before = files();
    for name in ["INT", "TERM"] {
        let mut child =
            shell.command("fit - --out run --overwrite").stdin(Stdio::piped()).spawn().unwrap();
        // More than a pipe holds, so that the command is reading when this returns.
        let mut input = child.stdin.take().unwrap();
        input.write_all(&vec![b'\n'; 1 << 20]).unwrap();
        signal(&child, name);
        assert_eq!(child.wait().unwrap().code(), Some(130));
        assert_eq!(files(), before);
    }
}

#[test]
fn a_repeated_sigterm_still_saves_the_results() {
    let shell = Shell::new();
    shell.write("c.toml", &long_run(&shell, 0.02));
    let mut child = start(&shell, "train c.toml --out broken");
    signal(&child, &format!("TERM {0}; kill -TERM {0}; kill -TERM", child.id()));
    assert_eq!(child.wait().unwrap().code(), Some(130));
    assert!(String::from_utf8(shell.read("broken/summary.json")).unwrap().contains("interrupted"));
}

#[test]
fn a_default_folder_belongs_to_one_config() {
    let shell = Shell::new();
    for (name, map) in [("exp", "sps"), ("exp-2", "esrf")] {
        shell.config("kind = 'nearest'", &format!("DATA/{map}.txt"));
        fs::rename(shell.path("c.toml"), shell.path(&format!("{name}.toml"))).unwrap();
        shell.run(&format!("train {name}.toml"), 0);
    }
    let other = shell.read("runs/exp-2/summary.json");
    let folder = |line: &str| {
        shell.run(line, 0).stdout.split("runs/").nth(1).unwrap().lines().next().unwrap().to_owned()
    };
    assert_eq!(folder("train exp.toml --overwrite"), "exp");
    // Run folders need not name their config in their own.
    for run in ["runs/exp/config.toml", "runs/exp-2/config.toml"] {
        shell.write(run, String::from_utf8(shell.read(run)).unwrap().split_once('\n').unwrap().1);
    }
    assert_eq!(folder("train exp.toml --resume"), "exp");
    assert_eq!(
        [folder("train exp.toml"), folder("train exp.toml --overwrite")],
        ["exp-3", "exp-3"]
    );
    assert_eq!(shell.read("runs/exp-2/summary.json"), other);
}

#[test]
fn a_users_config_is_no_run_and_is_never_rewritten() {
    let shell = Shell::new();
    shell.config("kind = 'nearest' # mine", "DATA/sps.txt");
    fs::copy(shell.path("c.toml"), shell.path("config.toml")).unwrap();
    for line in
        ["config.toml --out .", "config.toml --out . --overwrite", "c.toml --out . --overwrite"]
    {
        let refused = shell.run(&format!("train {line}"), 2);
        assert!(
            refused.stderr.contains("would replace") && !refused.stderr.contains("holds a run")
        );
    }
    assert_eq!(shell.read("config.toml"), shell.read("c.toml"));

    shell.run("train c.toml --out run", 0);
    let edited = String::from_utf8(shell.read("run/config.toml")).unwrap() + "# a note\n";
    shell.write("run/config.toml", &edited).run("train run/config.toml --out run --overwrite", 0);
    assert_eq!(shell.read("run/config.toml"), edited.as_bytes());
}

#[test]
fn a_run_that_starts_from_its_own_folder_resumes_and_repeats() {
    let shell = Shell::new();
    for start in ["w/matrix.npy", "w/params.json"] {
        shell.run("fit DATA/sps.txt --out w --overwrite", 0);
        let line = format!("fit DATA/esrf_radiation.txt --start {start} --out w");
        shell.run(&format!("{line} --overwrite"), 0);
        let history = shell.read("w/history.csv");
        shell.run(&format!("{line} --resume"), 0);
        shell.run("train w/config.toml --out w --resume", 0);
        shell.run("train w/config.toml --out again --overwrite", 0);
        assert_eq!(
            [shell.read("w/history.csv"), shell.read("again/history.csv")],
            [history.clone(), history]
        );
    }
}

#[test]
fn the_largest_seed_keeps_the_resume_check() {
    let (shell, line) = (Shell::new(), "fit DATA/sps.txt --out run --seed 18446744073709551615");
    shell.run(line, 0);
    shell.run(&format!("{line} --resume --steps 7"), 2).says(&["steps was 5000"]);
    shell.run("train run/config.toml --out run --resume", 0);
}

#[cfg(target_os = "linux")]
#[test]
fn a_path_need_not_be_utf_8() {
    let (shell, name) = (Shell::new(), OsStr::from_bytes(b"m\xE4p.txt"));
    fs::copy(expand("DATA/sps.txt"), shell.0.path().join(name)).unwrap();
    for line in ["fit --out run --start", "fit --out run --resume --start"] {
        assert!(shell.command(line).args([name, name]).output().unwrap().status.success());
    }
    shell.run("train run/config.toml --out again", 0);
    assert_eq!(shell.read("again/matrix.npy"), shell.read("run/matrix.npy"));
}

/// The names and the contents of a folder's files, but for those that are being written.
#[cfg(target_os = "linux")]
fn contents(shell: &Shell, folder: &str) -> std::collections::BTreeMap<String, Vec<u8>> {
    let names = fs::read_dir(shell.path(folder)).unwrap().flatten();
    let names = names.map(|entry| entry.file_name().into_string().unwrap());
    let read = |name: String| (name.clone(), shell.read(&format!("{folder}/{name}")));
    names.filter(|name| !name.starts_with('.')).map(read).collect()
}

/// Makes the disk full for the next writing of this file.
#[cfg(target_os = "linux")]
fn fill_disk(shell: &Shell, folder: &str, name: &str) {
    fs::create_dir_all(shell.path(folder)).unwrap();
    std::os::unix::fs::symlink("/dev/full", shell.path(&format!("{folder}/.{name}.partial")))
        .unwrap();
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_loses_no_file_of_an_earlier_result() {
    let shell = Shell::new();
    let (fit, decompose) =
        ("fit DATA/esrf_radiation.txt --out run", "decompose DATA/sps.txt --out parts");
    shell.run(fit, 0);
    shell.run(&format!("{decompose} --form polar"), 0);
    let (run, parts) = (contents(&shell, "run"), contents(&shell, "parts"));
    for name in run.keys() {
        fill_disk(&shell, "run", name);
        shell.run(&format!("{fit} --resume"), 2).says(&[name, "cannot be written"]);
        let mut now = contents(&shell, "run");
        // The checkpoint counts the seconds of each resume.
        now.entry("checkpoint.bin".into()).and_modify(|own| own.clone_from(&run["checkpoint.bin"]));
        assert!(now == run, "{name}");
    }
    shell.run(&format!("{fit} --resume"), 0);
    for name in ["k.npy", "decomposition.json"] {
        fill_disk(&shell, "parts", name);
        shell.run(&format!("{decompose} --form iwasawa"), 2);
        assert!(contents(&shell, "parts") == parts, "{name}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_first_run_keeps_the_results_that_fit_on_the_disk() {
    let shell = Shell::new();
    fill_disk(&shell, "run", "loss.svg");
    shell.run("fit DATA/sps.txt --out run", 2);
    assert!(shell.path("run/matrix.npy").exists() && !shell.path("run/summary.json").exists());
}

#[cfg(target_os = "linux")]
#[test]
fn the_advice_about_a_folder_without_a_checkpoint_can_be_followed() {
    let (shell, fit) = (Shell::new(), "fit DATA/sps.txt --out run");
    shell.run(&format!("{fit} --resume"), 2).says(&["run without --resume"]);
    fill_disk(&shell, "run", "checkpoint.bin");
    shell.run(fit, 2).says(&["checkpoint.bin"]);
    for _ in ["only a config", "results"] {
        shell.run(&format!("{fit} --resume"), 2).says(&["--overwrite in place of --resume"]);
        assert!(!shell.run(fit, 2).stderr.contains("--resume"));
        shell.run(&format!("{fit} --overwrite"), 0);
        fs::remove_file(shell.path("run/checkpoint.bin")).unwrap();
    }
    shell
        .write("config.toml", "# mine")
        .run("fit DATA/sps.txt --out . --resume", 2)
        .says(&["another --out"]);
}
