//! Whole solves by the `exapen` program, against answers in closed form.

use crate::files::{ENCODINGS, File};
use crate::program::{Folder, assert_says};

/// Minimize x₀² + x₁² subject to x₀ + x₁ = 2, from (2, 0).
const NEAREST: &str = "C0;n0;O0 0;o0;o5;v0;n2;o5;v1;n2;x1;0 2;r;4 2;b;3;3;J0 2;0 1;1 1";

/// Rosenbrock's function, from (−1.2, 1).
const VALLEY: &str = "O0 0;o0;o2;n100;o5;o1;v1;o5;v0;n2;n2;o5;o1;n1;v0;n2;x2;0 -1.2;1 1;b;3;3";

struct Answer {
    message: String,
    /// The duals, then the variables.
    values: Vec<f64>,
    code: u32,
    bound_duals: Vec<f64>,
}

impl Answer {
    fn read(folder: &Folder) -> Self {
        let text = folder.sol().unwrap();
        let (message, body) = text.split_once("\n\nOptions\n3\n1\n1\n0\n").unwrap();
        let (values, tail) = body.split_once("objno 0 ").unwrap();
        let entries = tail.lines().skip(3).take_while(|line| !line.starts_with("suffix"));
        let entries = entries.map(|line| line.split_once(' ').unwrap().1);
        Self {
            message: message.into(),
            values: values.lines().skip(4).map(|line| line.parse().unwrap()).collect(),
            code: tail.lines().next().unwrap().parse().unwrap(),
            bound_duals: entries.map(|value| value.parse().unwrap()).collect(),
        }
    }

    fn of(name: &str, file: impl AsRef<[u8]>, options: &str) -> Self {
        let folder = Folder::new(name, file);
        assert_says(&folder.run(&format!("model -AMPL {options}")), 0, "");
        Self::read(&folder)
    }

    #[track_caller]
    fn assert_solved(&self, expected: &[f64]) {
        let close = self.values.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-4);
        assert!(self.code == 0 && self.values.len() == expected.len(), "{}", self.message);
        assert!(close, "{:?}", self.values);
    }
}

#[test]
fn duals_are_derivatives_of_the_optimal_value() {
    for encoding in ENCODINGS {
        let answer = Answer::of("minimum", File::new(2, NEAREST).encode(encoding), "");
        answer.assert_solved(&[2.0, 1.0, 1.0]);
        assert!(
            answer.message.contains(" gradient_evaluations=")
                && answer.message.contains(" products=")
        );
    }
    // Maximize −x₀² − x₁² with x₀ ≥ 1.5: the value is −l² − (b − l)² at l = 1.5 and b = 2.
    let body = NEAREST.replace("O0 0", "O0 1;o16").replace("b;3", "b;2 1.5");
    let answer = Answer::of("maximum", File::new(2, &body).text(), "");
    answer.assert_solved(&[-1.0, 1.5, 0.5]);
    assert!((answer.bound_duals[0] + 2.0).abs() < 1e-4, "{:?}", answer.bound_duals);
    assert!(answer.message.contains("objective -2."), "{}", answer.message);
}

#[test]
fn a_start_at_the_solution_takes_no_iterations() {
    let body = NEAREST.replace("x1;0 2", "x2;0 1;1 1;d1;0 2");
    let answer = Answer::of("warm", File::new(2, &body).text(), "");
    answer.assert_solved(&[2.0, 1.0, 1.0]);
    assert!(answer.message.contains("iterations=0 "), "{}", answer.message);
}

#[test]
fn each_ending_has_its_code() {
    for (body, options, code) in [
        ("C0;o5;v0;n2;O0 0;o5;v1;n2;x1;0 1;r;4 -1;b;3;3", "", 200),
        ("C0;o1;v0;v1;O0 0;v0;r;4 0;b;3;3", "", 300),
        (VALLEY, "max_iterations=1", 400),
        (VALLEY, "max_evaluations=2", 401),
        (VALLEY, "max_seconds=0", 402),
        ("O0 0;o43;v0;x1;0 -1;b;3;3", "", 501),
    ] {
        let answer = Answer::of("endings", File::new(2, body).text(), options);
        assert_eq!(answer.code, code, "{}", answer.message);
    }
}

#[test]
fn an_undefined_function_is_named() {
    // The start is 0. Only x₁ has a bound, which the start may leave.
    for (objective, row, words) in [
        ("o77;v0", "o43;v0", "error: constraint 1 (`second`) is undefined"),
        ("o43;v0", "v0", "error: the objective (`cost`) is undefined"),
        ("o77;v0", "o39;v0", "error: the derivative of constraint 1 (`second`) is"),
        ("o39;v0", "v0", "error: the derivative of the objective (`cost`) is"),
        ("o0;v0;o5;v0;n1.5", "v1", "error: the second derivative of the objective (`cost`) is"),
    ] {
        let body = format!("C0;o43;v1;C1;{row};O0 0;{objective};r;2 -9;4 1;b;3;2 0");
        let folder = Folder::new("undefined", File::new(2, &body).text());
        let (before, after) = (words.split(" (`").next().unwrap(), "is undefined");
        assert_says(&folder.run("model"), 3, &format!("{before} {after}"));
        std::fs::write(folder.path("model.row"), "first\r\nsecond\r\ncost\r\n").unwrap();
        assert_says(&folder.run("model -AMPL"), 0, words);
        let answer = Answer::read(&folder);
        assert!(answer.code == 501 && answer.message.contains(words), "{}", answer.message);
    }
}

#[test]
fn the_flags_of_ampls_solvers_are_taken() {
    let folder = Folder::new("flags", File::new(2, VALLEY).text());
    for name in ["-dash.nl", "LOUD.NL"] {
        std::fs::copy(folder.path("model.nl"), folder.path(name)).unwrap();
    }
    for (arguments, answer) in [
        ("-ojoined model.nl", "joined"),
        ("-e -o apart model max_iter=1", "apart"),
        ("-- -dash -AMPL", "-dash.sol"),
        ("LOUD.NL -AMPL", "LOUD.sol"),
    ] {
        assert_says(&folder.run(arguments), 0, "status");
        assert!(std::fs::read_to_string(folder.path(answer)).unwrap().contains("objno 0 "));
    }
    assert_says(&folder.run("-o./model.nl model"), 1, "would replace the model");
    assert_eq!((folder.path("model.nl").exists(), folder.sol()), (true, None));
}

#[test]
fn by_hand_it_prints_and_writes_what_is_asked() {
    let folder = Folder::new("by-hand", File::new(2, VALLEY).text());
    assert_says(&folder.run("model.nl"), 0, ": solved");
    assert_says(&folder.run("model.nl max_iterations=0 wantsol=10"), 3, "0           -1.2\n");
    assert_eq!(folder.sol(), None);
    assert_says(&folder.run("model.nl wantsol=1"), 0, ": solved");
    Answer::read(&folder).assert_solved(&[1.0, 1.0]);
}

#[cfg(unix)]
#[test]
fn a_signal_leaves_the_best_point() {
    use std::io::{Read, Write};
    use std::process::{Command, Stdio};

    for signal in ["-INT", "-TERM"] {
        let folder = Folder::new("signal", File::new(2, VALLEY).text());
        // With its output full, the program waits at the first row of its table.
        let (mut reader, mut writer) = std::os::unix::net::UnixStream::pair().unwrap();
        writer.set_nonblocking(true).unwrap();
        while writer.write(&[b' '; 64]).is_ok() {}
        writer.set_nonblocking(false).unwrap();
        let output = Stdio::from(std::os::fd::OwnedFd::from(writer));
        std::fs::write(folder.path("model.sol"), "an earlier answer").unwrap();
        let mut child = folder.command("model -AMPL verbose=true").stdout(output).spawn().unwrap();
        // It catches signals before it removes the earlier answer.
        while folder.sol().is_some() {
            assert!(child.try_wait().unwrap().is_none());
            std::thread::yield_now();
        }
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill {signal} {}", child.id())])
                .status()
                .unwrap()
                .success()
        );
        reader.read_to_end(&mut Vec::new()).unwrap();
        assert!(child.wait().unwrap().success());
        let answer = Answer::read(&folder);
        assert_eq!((answer.code, answer.values.len()), (403, 2), "{}", answer.message);
    }
}
