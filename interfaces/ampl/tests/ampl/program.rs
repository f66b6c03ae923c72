//! The `exapen` program, run as a modelling system runs it.

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};

use crate::files::sample;

/// A folder of one test's own, with `model.nl` in it.
pub struct Folder(PathBuf);

impl Folder {
    pub fn new(name: &str, model: impl AsRef<[u8]>) -> Self {
        let path = PathBuf::from(env!("CARGO_TARGET_TMPDIR"))
            .join(format!("{name}-{}", std::process::id()));
        fs::create_dir_all(&path).unwrap();
        fs::write(path.join("model.nl"), model).unwrap();
        Self(path)
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_exapen"));
        command
            .current_dir(&self.0)
            .env_remove("exapen_options")
            .args(arguments.split_whitespace());
        command
    }

    pub fn run(&self, arguments: &str) -> Output {
        self.command(arguments).output().unwrap()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    pub fn sol(&self) -> Option<String> {
        fs::read_to_string(self.path("model.sol")).ok()
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}

#[track_caller]
pub fn assert_says(output: &Output, code: i32, words: &str) {
    let text = String::from_utf8_lossy(if matches!(code, 1 | 2) {
        &output.stderr
    } else {
        &output.stdout
    });
    assert!(output.status.code() == Some(code) && text.contains(words), "{output:?}");
}

#[test]
fn it_describes_itself() {
    let folder = Folder::new("describe", "");
    assert_says(&folder.run("-v"), 0, env!("CARGO_PKG_VERSION"));
    assert_says(&folder.run("--help"), 0, "Usage");
    let list = folder.run("-=");
    exapen::Options::describe().iter().for_each(|option| assert_says(&list, 0, option.doc));
}

#[test]
fn bad_arguments_are_refused_by_name() {
    let folder = Folder::new("arguments", sample().text());
    for (arguments, code, words) in [
        ("", 2, "no model file"),
        ("model -AMPL tolerance=1", 2, "unknown option `tolerance`"),
        ("model -AMPL tol=-1", 2, "`tol` must be positive"),
        ("model -AMPL tol", 2, "expected key=value"),
        ("model -AMPL wantsol=16", 2, "wantsol"),
        ("model -o", 2, "`-o` needs"),
        ("model max_iter=many", 2, "option `max_iter` takes a whole number"),
        ("model max_wall_time=-1", 2, "option `max_wall_time` must be"),
        ("model print_level=13", 2, "`print_level` takes 0 to 12"),
        ("model hessian_approximation=bfgs", 2, "exact or limited-memory"),
        ("model --tol", 2, "unknown flag `--tol`"),
        ("absent -AMPL", 1, "absent.nl"),
    ] {
        assert_says(&folder.run(arguments), code, words);
    }
    let output = folder.command("model -AMPL").env("exapen_options", "resume='a").output().unwrap();
    assert_says(&output, 2, "in exapen_options: the quote ' is not closed");
    assert_eq!(folder.sol(), None);
}

#[test]
fn a_refused_file_leaves_no_answer() {
    let folder = Folder::new("refused", sample().text().replace("o41", "o99"));
    fs::write(folder.path("model.sol"), "an earlier answer").unwrap();
    assert_says(&folder.run("model.nl -AMPL"), 1, "model.nl: line 23: unknown operator o99");
    assert_eq!(folder.sol(), None);
}
