use std::process::{Command, Output};

fn solve(arguments: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_exapen-bench"));
    command.arg("solve").args(arguments.split(' ')).output().unwrap()
}

#[test]
fn bad_arguments_are_named() {
    for (arguments, message) in [
        ("control3d --grid 0", "at least 1"),
        ("control3d --grid 3 --beta -1", "beta must be positive"),
        ("control3d --grid 3 tol", "key=value"),
        ("control3d --grid 3 tole=1", "tole"),
        ("control3d --grid 3 --method guess", "guess"),
        ("chain --size 3 --bound 1", "no bound"),
        ("chain --size 3 --preconditioner multigrid", "no multigrid"),
    ] {
        let output = solve(arguments);
        assert_eq!(output.status.code(), Some(2), "{arguments}");
        assert!(String::from_utf8_lossy(&output.stderr).contains(message), "{arguments}");
    }
}
