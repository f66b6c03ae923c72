//! What a scaling study runs: one of our families, the user's program, or a series of files.

use std::ffi::OsString;
use std::path::Path;

use clap::{Parser, ValueEnum};
use exapen::{BoxError, Options, Solver};
use exapen_bench::internal::apply_settings;
use exapen_bench::{Case, Family, Point};

use super::Arguments;

const MPI_PROGRAM: &str = "exapen-mpi-bench";

#[derive(Clone, Copy)]
pub enum Subject {
    Family(Family),
    Command,
    Files,
}

/// The runs of a study.
pub struct Series<'a> {
    pub name: String,
    pub sizes: Vec<usize>,
    /// The variables grow as the size to this power.
    pub dimension: u32,
    /// The MPI launcher goes before the words.
    pub is_launched: bool,
    /// The program and its arguments.
    pub words: Box<dyn Fn(Point) -> Vec<OsString> + 'a>,
}

/// What each child will be asked, so that a mistake shows before the first run.
#[derive(Parser)]
#[command(name = "exapen-bench solve", no_binary_name = true)]
struct Request {
    #[command(flatten)]
    case: Case,
}

fn name_of(family: &Family) -> String {
    family.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

impl Subject {
    pub fn parse(text: &str) -> Result<Self, String> {
        match text {
            "command" => Ok(Self::Command),
            "files" => Ok(Self::Files),
            _ => Family::from_str(text, false).map(Self::Family).map_err(|_| {
                let families: Vec<_> = Family::value_variants().iter().map(name_of).collect();
                format!("the choices are {}, command and files", families.join(", "))
            }),
        }
    }

    pub fn series(self, arguments: &Arguments) -> Result<Series<'_>, BoxError> {
        match self {
            Self::Files => files(arguments),
            _ if arguments.sizes.is_empty() => Err("--sizes is required".into()),
            Self::Family(problem) => family(problem, arguments),
            Self::Command => command(arguments),
        }
    }
}

fn family(problem: Family, arguments: &Arguments) -> Result<Series<'_>, BoxError> {
    let (name, is_launched) = (name_of(&problem), !arguments.ranks.is_empty());
    let request = move |size: usize, threads: usize| {
        let own = format!("{} --grid {size} --threads {threads}", name_of(&problem));
        Vec::from_iter(
            own.split(' ').map(OsString::from).chain(arguments.rest.iter().map(Into::into)),
        )
    };
    Request::parse_from(request(1, 1)).case.solver_options()?;
    let mut program = std::env::current_exe()?;
    if is_launched {
        if !matches!(problem, Family::Control3d | Family::Inversion | Family::Chain) {
            return Err(format!(
                "{name} runs in one process: only control3d, inversion and chain take --ranks"
            )
            .into());
        }
        let beside = Some(program.with_file_name(MPI_PROGRAM)).filter(|path| path.exists());
        program = arguments.mpi_program.clone().or(beside).unwrap_or(MPI_PROGRAM.into());
    }
    let words = Box::new(move |Point { size, threads, .. }| {
        [
            vec![program.clone().into(), "solve".into()],
            request(size, threads),
            vec!["--json".into()],
        ]
        .concat()
    });
    Ok(Series {
        name,
        sizes: arguments.sizes.clone(),
        dimension: problem.dimension(),
        is_launched,
        words,
    })
}

fn command(
    Arguments { sizes, ranks, rest, dimension, .. }: &Arguments,
) -> Result<Series<'_>, BoxError> {
    let has = |placeholder: &str| rest.iter().any(|word| word.contains(placeholder));
    if !has("{size}") {
        return Err(
            "`command` needs a command after `--`, with {size} where the size belongs".into()
        );
    }
    // An interpreter's script says more than the interpreter.
    let own =
        rest.iter().take_while(|word| !word.contains('{')).filter(|word| !word.starts_with('-'));
    let name =
        own.last().and_then(|word| Path::new(word).file_stem()).unwrap_or("command".as_ref());
    let words = Box::new(|Point { size, threads, ranks, .. }| {
        let values = [("{size}", size), ("{threads}", threads), ("{ranks}", ranks)];
        let fill = |word: &String| {
            values
                .iter()
                .fold(word.clone(), |word, (key, value)| word.replace(key, &value.to_string()))
        };
        rest.iter().map(fill).map(Into::into).collect()
    });
    let is_launched = !(ranks.is_empty() || has("{ranks}"));
    Ok(Series {
        name: name.to_string_lossy().into(),
        sizes: sizes.clone(),
        dimension: *dimension,
        is_launched,
        words,
    })
}

/// A file's size is its place in the series. The plots are against the variables.
fn files(Arguments { sizes, ranks, weak, rest, .. }: &Arguments) -> Result<Series<'_>, BoxError> {
    if *weak || !(sizes.is_empty() && ranks.is_empty()) {
        return Err("`files` takes none of --sizes, --ranks and --weak".into());
    }
    let (files, settings): (Vec<_>, Vec<_>) =
        rest.iter().cloned().partition(|word| word.to_lowercase().ends_with(".nl"));
    if let Some(missing) = files.iter().find(|file| !Path::new(file).is_file()) {
        return Err(format!("there is no file {missing}").into());
    }
    if files.is_empty() {
        return Err("`files` needs one or more .nl files".into());
    }
    Solver::<f64>::new(apply_settings(Options::default(), &settings)?)?;
    let (program, sizes) = (std::env::current_exe()?, (1..=files.len()).collect());
    let words = Box::new(move |point: Point| {
        let own = [
            program.clone().into(),
            "solve-file".into(),
            "--".into(),
            (&files[point.size - 1]).into(),
        ];
        own.into_iter().chain(settings.iter().map(Into::into)).collect()
    });
    Ok(Series { name: "files".into(), sizes, dimension: 1, is_launched: false, words })
}
