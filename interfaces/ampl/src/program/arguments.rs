//! The command line and `exapen_options`, as AMPL's solvers take them.

use std::ffi::OsString;
use std::path::PathBuf;

use exapen::Options;

use super::ipopt::{self, Ipopt};

/// The bits of `wantsol`, AMPL's option for a solver that is run by hand.
pub const WRITE_SOL: u8 = 1;
pub const PRINT_PRIMALS: u8 = 2;
pub const PRINT_DUALS: u8 = 4;
pub const NO_SUMMARY: u8 = 8;
const ALL_BITS: u8 = 15;

pub const USAGE: &str = "\
Usage: exapen FILE[.nl] [-AMPL] [key=value]...

Solves the model in a text or binary .nl file.

  -AMPL          write FILE.sol and print the iterations, as AMPL and Pyomo expect
  -s             write FILE.sol and print the summary (wantsol=1)
  -oOUT, -o OUT  write the .sol file to OUT, as CasADi expects
  -e             do not echo the options, which is the default
  --             end the flags, for a FILE that starts with a dash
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
    /// The model's path.
    pub nl: PathBuf,
    /// The value of `-o`.
    pub output: Option<PathBuf>,
    pub under_ampl: bool,
    pub wantsol: u8,
    pub options: Options,
    pub ipopt: Ipopt,
}

impl Request {
    /// The model's path with this ending. Dots in the stub stay.
    pub fn path(&self, ending: &str) -> PathBuf {
        let mut path = self.stub.clone();
        path.push(ending);
        path.into()
    }

    /// Whether a modelling system waits for the `.sol` file.
    pub fn has_client(&self) -> bool {
        self.under_ampl || self.output.is_some()
    }

    pub fn writes_sol(&self) -> bool {
        self.has_client() || self.wantsol & WRITE_SOL != 0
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
            } else if !self.ipopt.set(&mut self.options, key, value)? {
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
    let (mut output, mut takes_flags) = (None, true);
    let mut arguments = arguments.into_iter();
    while let Some(argument) = arguments.next() {
        // `-AMPL` follows the file, so `--` does not end it.
        match argument.to_str().filter(|&word| takes_flags || word == "-AMPL") {
            Some("-AMPL") => under_ampl = true,
            Some("--") => takes_flags = false,
            Some("-e") => {}
            Some("-o") => output = Some(arguments.next().ok_or("`-o` needs a file's name")?.into()),
            Some(flag) if flag.starts_with("-o") => output = Some(PathBuf::from(&flag[2..])),
            Some("-s") => wantsol = WRITE_SOL,
            Some("-=") => return Ok(Command::Print(list_options())),
            Some("-v" | "--version") => return Ok(Command::Print(banner())),
            Some("-h" | "-?" | "--help") => return Ok(Command::Print(USAGE.into())),
            Some(flag) if flag.starts_with('-') && flag.parse::<f64>().is_err() => {
                return Err(format!("unknown flag `{flag}`; options are written key=value"));
            }
            _ if file.is_none() => file = Some(PathBuf::from(argument)),
            _ => words.extend(unquote(text(argument)?)),
        }
    }
    let file = file.ok_or_else(|| format!("no model file was given\n\n{USAGE}"))?;
    let (stub, nl) = stub_and_model(file);
    // A modelling system hides the table unless its user asks for the solver's output.
    let (options, ipopt) = (Options::default().verbose(under_ampl), Ipopt::default());
    let mut request = Request { stub, nl, output, under_ampl, wantsol: 0, options, ipopt };
    text(environment)
        .and_then(|text| request.assign(&split_words(&text)?))
        .map_err(|cause| format!("in exapen_options: {cause}"))?;
    request.assign(&words)?;
    request.wantsol |= wantsol;
    Ok(Command::Solve(Box::new(request)))
}

/// `file` is the model if it ends in `.nl`, in capitals too unless it is the stub of another.
fn stub_and_model(file: PathBuf) -> (OsString, PathBuf) {
    let mut longer = file.clone().into_os_string();
    longer.push(".nl");
    let longer = PathBuf::from(longer);
    match file.extension() {
        Some(ending)
            if ending == "nl" || (ending.eq_ignore_ascii_case("nl") && !longer.exists()) =>
        {
            (file.with_extension("").into(), file)
        }
        _ => (file.into(), longer),
    }
}

fn text(word: OsString) -> Result<String, String> {
    word.into_string().map_err(|word| format!("`{}` is not UTF-8", word.display()))
}

/// Takes the quotes from an argument whose whole value is quoted. Any other stays as it is: Pyomo
/// sends a value with spaces bare.
fn unquote(argument: String) -> Vec<String> {
    let quoted =
        |value: &str| ['"', '\''].iter().any(|&q| value.starts_with(q) && value.ends_with(q));
    let is_quoted =
        quoted(&argument) || argument.split_once('=').is_some_and(|(_, value)| quoted(value));
    split_words(&argument).ok().filter(|_| is_quoted).unwrap_or_else(|| vec![argument])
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
    text + "wantsol=0  (a whole number)\n    " + WANTSOL + "\n\n" + ipopt::NAMES
}

#[cfg(test)]
mod tests {
    use exapen::Method;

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
    fn quotes_around_a_value_are_dropped_on_the_command_line_too() {
        let arguments =
            ["model", "method=\"sqp\"", "resume=''", "tol", "'0.5'", "checkpoint='a ''b'''"];
        let expected = Options::default().method(Method::Sqp).tol(0.5).checkpoint("a 'b'");
        assert_eq!(request(&arguments, "resume=c").unwrap().options, expected);
        let options = request(&["model", "resume='tis a b"], "").unwrap().options;
        assert_eq!(options, Options::default().resume("'tis a b"));
    }

    #[test]
    fn ipopts_names_set_our_options() {
        for (theirs, ours) in [
            ("max_iter=7 limited_memory_max_history=3", "max_iterations=7 memory=3"),
            ("max_cpu_time=2 max_wall_time=9", "max_seconds=2"),
            ("max_wall_time=1 max_wall_time=3 max_cpu_time=4", "max_seconds=3"),
            ("print_level=5 hessian_approximation=exact", "verbose=true hessian=exact"),
            ("verbose=true print_level=4 hessian_approximation=limited-memory", "hessian=lbfgs"),
        ] {
            let [found, expected] =
                [theirs, ours].map(|text| request(&["m"], text).unwrap().options);
            assert_eq!(found, expected, "{theirs}");
        }
    }

    #[test]
    fn only_the_nl_ending_is_taken_from_the_stub() {
        for file in ["a.b/c.d", "a.b/c.d.nl"] {
            assert_eq!(request(&[file], "").unwrap().path(".sol"), PathBuf::from("a.b/c.d.sol"));
        }
    }
}
