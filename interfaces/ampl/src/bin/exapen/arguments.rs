//! The command line and `exapen_options`, as AMPL's solvers take them.

use std::ffi::OsString;
use std::path::PathBuf;

use exapen::Options;

/// The bits of `wantsol`, AMPL's option for a solver that is run by hand.
pub const WRITE_SOL: u8 = 1;
pub const PRINT_PRIMALS: u8 = 2;
pub const PRINT_DUALS: u8 = 4;
pub const NO_SUMMARY: u8 = 8;
const ALL_BITS: u8 = 15;

pub const USAGE: &str = "\
Usage: exapen FILE[.nl] [-AMPL] [key=value]...

Solves the model in a text or binary .nl file.

  -AMPL          write FILE.sol and print nothing, as AMPL and Pyomo expect
  -s             write FILE.sol and print the summary (wantsol=1)
  -=             list the options
  -v, --version  print the version
  -h, --help     print this text

Options also come from the environment variable exapen_options. The command line wins.";

const WANTSOL: &str = "Without -AMPL, a sum of: 1 write the .sol file, 2 print the variables, \
                       4 print the duals, 8 print no summary.";

pub enum Command {
    Print(String),
    Solve(Box<Request>),
}

pub struct Request {
    /// The model's path without `.nl`.
    stub: OsString,
    pub under_ampl: bool,
    pub wantsol: u8,
    pub options: Options,
}

impl Request {
    /// The model's path with this ending. Dots in the stub stay.
    pub fn path(&self, ending: &str) -> PathBuf {
        let mut path = self.stub.clone();
        path.push(ending);
        path.into()
    }

    pub fn writes_sol(&self) -> bool {
        self.under_ampl || self.wantsol & WRITE_SOL != 0
    }

    /// Applies words of the forms `key=value`, `key value` and `key = value`.
    fn assign(&mut self, words: &[String]) -> Result<(), String> {
        let mut words = words.iter().map(String::as_str).peekable();
        while let Some(word) = words.next() {
            let (key, value) = match word.split_once('=') {
                Some((key, "")) => (key, words.next_if(|next| !next.contains('=')).or(Some(""))),
                Some((key, value)) => (key, Some(value)),
                None => match words.next() {
                    Some("=") => (word, words.next()),
                    next => (word, next.map(|value| value.strip_prefix('=').unwrap_or(value))),
                },
            };
            let value = value.ok_or_else(|| format!("expected key=value, found `{word}`"))?;
            if key == "wantsol" {
                let bits = value.parse().ok().filter(|&bits| bits <= ALL_BITS);
                self.wantsol = bits.ok_or_else(|| {
                    format!("option `wantsol` takes 0 to {ALL_BITS}, not `{value}`")
                })?;
            } else {
                self.options.set(key, value).map_err(|error| error.to_string())?;
            }
        }
        Ok(())
    }
}

/// The name and version, which open every message.
pub fn banner() -> String {
    format!("Exapen {}", env!("CARGO_PKG_VERSION"))
}

/// Understands the arguments after the program's name, and the value of `exapen_options`.
pub fn parse(
    arguments: impl IntoIterator<Item = OsString>,
    environment: OsString,
) -> Result<Command, String> {
    let (mut file, mut words) = (None, Vec::new());
    let (mut under_ampl, mut wantsol) = (false, 0);
    for argument in arguments {
        match argument.to_str() {
            Some("-AMPL") => under_ampl = true,
            Some("-s") => wantsol = WRITE_SOL,
            Some("-=") => return Ok(Command::Print(list_options())),
            Some("-v" | "--version") => return Ok(Command::Print(banner())),
            Some("-h" | "-?" | "--help") => return Ok(Command::Print(USAGE.into())),
            Some(flag) if flag.starts_with('-') && flag.parse::<f64>().is_err() => {
                return Err(format!("unknown flag `{flag}`; options are written key=value"));
            }
            _ if file.is_none() => file = Some(PathBuf::from(argument)),
            _ => words.push(text(argument)?),
        }
    }
    let mut file = file.ok_or_else(|| format!("no model file was given\n\n{USAGE}"))?;
    if file.extension().is_some_and(|extension| extension == "nl") {
        file.set_extension("");
    }
    let options = Options::default();
    let mut request = Request { stub: file.into(), under_ampl, wantsol: 0, options };
    text(environment)
        .and_then(|text| request.assign(&split_words(&text)?))
        .map_err(|cause| format!("in exapen_options: {cause}"))?;
    request.assign(&words)?;
    request.wantsol |= wantsol;
    Ok(Command::Solve(Box::new(request)))
}

fn text(word: OsString) -> Result<String, String> {
    word.into_string().map_err(|word| format!("`{}` is not UTF-8", word.display()))
}

/// Splits at white space outside quotes. A quote opens only at the start of a value, and stands
/// for itself when it is doubled.
fn split_words(text: &str) -> Result<Vec<String>, String> {
    let mut words = Vec::new();
    let mut rest = text.chars().peekable();
    while rest.peek().is_some() {
        let (mut word, mut quoted) = (String::new(), false);
        while let Some(next) = rest.next().filter(|next| !next.is_whitespace()) {
            if !matches!(next, '"' | '\'') || !(word.is_empty() || word.ends_with('=')) {
                word.push(next);
                continue;
            }
            quoted = true;
            loop {
                let inner = rest.next().ok_or_else(|| format!("the quote {next} is not closed"))?;
                if inner == next && rest.next_if_eq(&next).is_none() {
                    break;
                }
                word.push(inner);
            }
        }
        // An empty value must not take the next word.
        if quoted && word.ends_with('=') && word.matches('=').count() == 1 {
            words.extend([word, String::new()]);
        } else if quoted || !word.is_empty() {
            words.push(word);
        }
    }
    Ok(words)
}

fn list_options() -> String {
    let mut text = String::new();
    for option in Options::describe() {
        text +=
            &format!("{}={}  ({})\n    {}\n", option.name, option.default, option.kind, option.doc);
    }
    text + "wantsol=0  (a whole number)\n    " + WANTSOL
}

#[cfg(test)]
mod tests {
    use super::*;

    fn request(arguments: &[&str], environment: &str) -> Result<Box<Request>, String> {
        match parse(arguments.iter().map(OsString::from), environment.into())? {
            Command::Solve(request) => Ok(request),
            Command::Print(text) => panic!("{text}"),
        }
    }

    #[test]
    fn every_spelling_of_an_assignment_is_understood() {
        for environment in ["tol=1e-3", " tol 1e-3 ", "tol = 1e-3", "tol= 1e-3", "tol\n='1e-3'"] {
            let request = request(&["model"], environment).unwrap();
            assert_eq!(request.options, Options::default().tol(1e-3), "{environment}");
        }
        let environment = "resume='' memory 3 checkpoint=\"a \"\"b\"\"=c\" resume it's";
        let expected = Options::default().memory(3).checkpoint("a \"b\"=c").resume("it's");
        assert_eq!(request(&["model"], environment).unwrap().options, expected);
    }

    #[test]
    fn the_command_line_wins() {
        let arguments = ["model", "checkpoint=", "tol=0.5", "resume=a b", "wantsol", "2"];
        let request = request(&arguments, "tol=1 memory=3 checkpoint=c wantsol=1").unwrap();
        assert_eq!(request.options, Options::default().tol(0.5).memory(3).resume("a b"));
        assert_eq!(request.wantsol, PRINT_PRIMALS);
    }

    #[test]
    fn only_the_nl_ending_is_taken_from_the_stub() {
        for file in ["a.b/c.d", "a.b/c.d.nl"] {
            assert_eq!(request(&[file], "").unwrap().path(".sol"), PathBuf::from("a.b/c.d.sol"));
        }
    }
}
