//! Options as text, and the page that is generated from their definition.

use std::fmt::Write;

use exapen::{OptionKind, Options, Solver};

#[test]
fn every_default_and_choice_survives_a_round_trip() {
    for info in Options::describe() {
        let mut options = Options::default();
        options.set(info.name, &info.default).unwrap();
        assert_eq!(options, Options::default(), "{}", info.name);
        if let OptionKind::Choice(words) = info.kind {
            for word in words {
                options.set(info.name, word).unwrap();
                assert_eq!(options.get(info.name).unwrap(), *word);
            }
        }
    }
}

#[test]
fn a_bad_option_is_named_and_changes_nothing() {
    let mut options = Options::default();
    for (key, value, expected) in [
        ("tolerance", "1e-6", "unknown option `tolerance`"),
        ("tol", "small", "takes a number"),
        ("tol", "nan", "positive and finite"),
        ("max_iterations", "-1", "takes a whole number"),
        ("max_iterations", "2.5", "takes a whole number"),
        ("hessian", "bfgs", "one of auto, exact"),
        ("q", "1", "above 1"),
    ] {
        let message = options.set(key, value).unwrap_err().to_string();
        assert!(message.contains(key) && message.contains(expected), "{message}");
    }
    assert_eq!(options, Options::default());
    let error = Solver::<f64>::new(options.memory(0)).err().unwrap();
    assert!(error.to_string().contains("`memory` must be from 1 to 100"), "{error}");
}

fn page() -> String {
    let mut page = String::from(
        "# Options\n\n\
         Every interface takes these names: `key=value` on the command line, `Options::set` or a method of\n\
         the same name in Rust, keywords in Python, and strings in C and Fortran.\n\n\
         | Option | Values | Default | Meaning |\n|---|---|---|---|\n",
    );
    for info in Options::describe() {
        let values = match info.kind {
            OptionKind::Choice(words) => format!("`{}`", words.join("`, `")),
            kind => kind.to_string(),
        };
        let default =
            if info.default.is_empty() { "none".into() } else { format!("`{}`", info.default) };
        writeln!(page, "| `{}` | {values} | {default} | {} |", info.name, info.doc).unwrap();
    }
    page + "\nThis page is generated: `UPDATE_DOCS=1 cargo test -p exapen options_page` rewrites it.\n"
}

#[test]
fn the_options_page_is_current() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/options.md");
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(path, page()).unwrap();
    }
    assert_eq!(
        std::fs::read_to_string(path).unwrap().replace('\r', ""),
        page(),
        "see the page's last line"
    );
}
