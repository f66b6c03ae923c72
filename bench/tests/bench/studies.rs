//! `scale`, `suite` and `kernels`, as a user runs them.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

/// An empty folder, and the program with these arguments, ready to run in it.
fn prepare(name: &str, arguments: &str) -> (PathBuf, Command) {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(&folder).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_exapen-bench"));
    command.args(arguments.split(' ')).current_dir(&folder);
    (folder, command)
}

fn result(folder: &Path, name: &str) -> String {
    fs::read_to_string(folder.join("bench-results").join(name)).unwrap()
}

fn summary(folder: &Path) -> Value {
    serde_json::from_str(&result(folder, "summary.json")).unwrap()
}

fn column(folder: &Path, key: &str) -> Vec<Value> {
    summary(folder)["rows"].as_array().unwrap().iter().map(|row| row[key].clone()).collect()
}

/// A sweep whose launcher reports on one rank, dies on two and hangs on more.
fn with_mock_launcher(name: &str, arguments: &str) -> (PathBuf, Command) {
    let (folder, mut command) = prepare(name, &format!("scale control3d --sizes 3 {arguments}"));
    let script = r#"case $2 in
        1) echo '{"status":"solved","seconds":2,"variables":54}';;
        2) kill -KILL $$;;
        *) exec sleep 60;;
    esac"#;
    fs::write(folder.join("launch"), script).unwrap();
    command.args(["--mpirun", "sh launch"]);
    (folder, command)
}

#[test]
fn a_weak_sweep_writes_its_tables_and_plots() {
    let (folder, mut command) =
        prepare("weak", "scale control3d --sizes 5,3 --threads 1,2 --weak --repeats 2 tol=1e-5");
    assert_eq!(command.output().unwrap().status.code(), Some(0));
    assert_eq!(column(&folder, "variables"), [54, 128, 250, 432]);
    assert_eq!(column(&folder, "runs"), [2; 4]);
    assert_eq!(result(&folder, "runs.csv").lines().count(), 9);
    let seconds = column(&folder, "seconds");
    let ratio = seconds[2].as_f64().unwrap() / seconds[0].as_f64().unwrap();
    let exponent = summary(&folder)["growth"][0]["seconds"].as_f64().unwrap();
    assert!((exponent - ratio.log(250.0 / 54.0)).abs() < 1e-9);
    assert!(result(&folder, "time.svg").contains("2 threads, exponent"));
    assert!(result(&folder, "speedup.svg").contains("weak scaling"));
}

#[test]
fn a_crash_and_a_hang_are_rows() {
    let (folder, mut command) = with_mock_launcher("failures", "--ranks 1,2,3 --time-limit 1");
    assert_eq!(command.output().unwrap().status.code(), Some(1));
    assert_eq!(column(&folder, "status"), ["solved", "crashed", "timed-out"]);
    assert_eq!(column(&folder, "runs"), [3, 1, 1]);
}

#[test]
fn an_interrupted_sweep_keeps_its_rows() {
    let (folder, mut command) = with_mock_launcher("interrupted", "--ranks 1,3");
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut progress = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(progress.any(|line| line.unwrap().contains("solved")));
    assert_eq!(result(&folder, "runs.jsonl").lines().count(), 1);
    Command::new("sh").args(["-c", &format!("kill -TERM {}", child.id())]).status().unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(130));
    assert_eq!(column(&folder, "status"), ["solved"]);
    assert_eq!(summary(&folder)["interrupted"], true);
}

/// Maximize 7 − x², from x = 3.
const MODEL: &str = "g3 1 1 0\n1 0 1 0 0\n0 1\n0 0\n0 1 0\n0 0 0 1\n0 0 0 0 0\n0 1\n0 0\n0 0 0 0 0\n\
                     O0 1\no1\nn7\no5\nv0\nn2\nx1\n0 3\nb\n3\nk0\nG0 1\n0 0\n";

#[test]
fn a_method_that_refuses_all_leaves_the_others_their_means() {
    let (folder, mut command) = prepare("refusal", "suite . --methods sqp,lq-penalty");
    fs::write(folder.join("bounded.nl"), MODEL.replace("b\n3\n", "b\n2 1\n")).unwrap();
    let table = String::from_utf8(command.output().unwrap().stdout).unwrap();
    let dashes = Vec::from_iter(table.lines().map(|line| line.matches(" - ").count()));
    assert_eq!(dashes[1..3], [0, 3], "{table}");
}

#[test]
fn any_command_and_any_files_make_a_study() {
    // Without `--json`, the record can only be the solver's own.
    let (folder, mut command) =
        prepare("command", "scale command --sizes 20,80 --threads 1,2 --repeats 1 --");
    command
        .arg(env!("CARGO_BIN_EXE_exapen-bench"))
        .args("solve chain --size {size} --threads {threads} json=true".split(' '));
    assert_eq!(command.output().unwrap().status.code(), Some(0));
    assert_eq!(column(&folder, "variables"), [60, 60, 240, 240]);
    assert!(result(&folder, "time.svg").contains("exponent"));
    let own = crate::command::record("chain --size 80", 0);
    for key in ["objective", "constraints", "gradients", "products", "preconditioner_used"] {
        assert_eq!(column(&folder, key)[2], own[key], "{key}");
    }

    let (folder, mut command) = prepare("files", "scale files --repeats 1 a.nl method=sqp b.nl");
    fs::write(folder.join("a.nl"), MODEL).unwrap();
    fs::write(folder.join("b.nl"), "no model").unwrap();
    assert_eq!(command.output().unwrap().status.code(), Some(1));
    assert_eq!(column(&folder, "status"), ["solved", "error"]);
}

#[test]
fn a_commands_libraries_are_told_its_threads() {
    let (folder, mut command) = prepare("told", "scale command --sizes 1 --threads 3 -- sh -c");
    command.args(["echo error: $RAYON_NUM_THREADS $OMP_NUM_THREADS >&2", "{size}"]);
    command.env("OMP_NUM_THREADS", "8").output().unwrap();
    assert_eq!(column(&folder, "message"), ["3 3"]);
}

#[test]
fn a_suite_survives_a_bad_file_and_escapes_its_name() {
    let (folder, mut command) =
        prepare("suite", "suite . --methods exact-penalty,sqp --options tol=1e-8");
    fs::write(folder.join("good.nl"), MODEL).unwrap();
    fs::write(folder.join("=1+1,<b>.nl"), "no model").unwrap();
    assert_eq!(command.output().unwrap().status.code(), Some(0));
    assert_eq!(column(&folder, "status"), ["error", "error", "solved", "solved"]);
    assert!((column(&folder, "objective")[3].as_f64().unwrap() - 7.0).abs() < 1e-9);
    assert!(result(&folder, "summary.csv").contains("\n\"'=1+1,<b>\",sqp tol=1e-8,"));
    assert!(result(&folder, "profile-time.svg").contains("sqp tol=1e-8 (1 of 2)"));
}

#[test]
fn mistakes_are_named_before_anything_is_written() {
    for (arguments, message) in [
        ("scale chain --sizes 0,5", "sizes are [0, 5]"),
        ("scale chain --sizes 5 --repeats 0", "repeats"),
        ("scale convolution --sizes 5 --ranks 2", "only control3d"),
        ("scale chain --sizes 5 tole=1", "tole"),
        ("scale chain --sizes 5 --time-limit nan", "--time-limit"),
        ("scale chain", "--sizes"),
        ("scale chian --sizes 5", "chain"),
        ("scale command --sizes 5 -- true", "{size}"),
        ("scale files", "one or more .nl"),
        ("scale files a.nl", "no file a.nl"),
        ("scale files --sizes 5 a.nl", "none of --sizes"),
        ("suite .", "no .nl files"),
        ("suite missing", "cannot read missing"),
        ("kernels --length 1000000000000000000", "no memory"),
    ] {
        let (folder, mut command) = prepare("mistakes", arguments);
        let output = command.output().unwrap();
        assert_eq!(output.status.code(), Some(2), "{arguments}");
        assert!(String::from_utf8_lossy(&output.stderr).contains(message), "{output:?}");
        assert!(!folder.join("bench-results").exists());
    }
}

#[test]
fn the_peers_bars_are_drawn_from_json() {
    let (folder, mut command) = prepare("bars", "bars");
    let bar = r#"{"name": "A&B", "value": null, "label": "no result", "stands_out": false}"#;
    let chart = folder.join("chart.json");
    fs::write(&chart, format!(r#"{{"title": "t", "unit": "s", "bars": [{bar}]}}"#)).unwrap();
    let svg = command.stdin(fs::File::open(chart).unwrap()).output().unwrap().stdout;
    assert!(String::from_utf8(svg).unwrap().contains("A&amp;B"));
}

#[test]
fn the_krylov_workload_takes_the_steps_that_petsc_takes() {
    let (_, mut command) = prepare("kernels", "kernels --length 10000 --repeats 1 --json");
    let figures: Value = serde_json::from_slice(&command.output().unwrap().stdout).unwrap();
    // The norms that `peers/ksp.c` prints for CG and MINRES.
    for (k, norm) in [3844446.63888, 1318837.99949].into_iter().enumerate() {
        let ours = figures["krylov"][k]["solution_norm"].as_f64().unwrap();
        assert!((ours / norm - 1.0).abs() < 1e-8, "{ours} against {norm}");
    }
}
