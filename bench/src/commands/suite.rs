//! `exapen-bench suite`, and the child that solves one of its files.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use exapen::{BoxError, Options, Solver, Start};
use exapen_ampl::Model;
use exapen_bench::internal::apply_settings;
use exapen_study::{Harness, Measurement, Row, Terminal, printable, profile};

use super::study::Limits;

/// A name for the plot's file and one for its axis, and the cost. A cost of 0 would have no ratio.
type Measure = (&'static str, &'static str, fn(&Measurement) -> f64);

const MEASURES: [Measure; 3] = [
    ("profile-time", "time", |m| m.seconds.max(1e-9)),
    ("profile-products", "products", |m| (m.products + m.hessian_products).max(1) as f64),
    ("profile-evaluations", "evaluations", |m| m.evaluations.max(1) as f64),
];

#[derive(clap::Args)]
pub struct Arguments {
    /// The folder whose .nl files are solved.
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The methods to compare.
    #[arg(long, value_name = "M,..", value_delimiter = ',')]
    methods: Vec<String>,
    /// A set of options, such as "hessian=lbfgs tol=1e-8", or "" for the defaults. Repeat it to
    /// compare sets. Each set runs with each method.
    #[arg(long, value_name = "SET")]
    options: Vec<String>,
    /// Threads for each solve; 0 is one for each core.
    #[arg(long, value_name = "T", default_value_t = 1)]
    threads: usize,
    /// Runs of each case, whose medians are reported.
    #[arg(long, value_name = "K", default_value_t = 1)]
    repeats: usize,
    #[command(flatten)]
    limits: Limits,
}

#[derive(clap::Args)]
pub struct FileArguments {
    file: PathBuf,
    settings: Vec<String>,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode, BoxError> {
    let Arguments { folder, threads, repeats, limits, .. } = arguments;
    let (files, configurations) = (files_in(folder)?, configurations(arguments)?);
    let (program, mut cases) = (std::env::current_exe()?, Vec::new());
    for file in &files {
        for (name, settings) in &configurations {
            let mut command = Command::new(&program);
            command.args(["solve-file", "--"]).arg(file).args(settings);
            command.env("RAYON_NUM_THREADS", threads.to_string());
            let problem = file.file_stem().unwrap_or_default().to_string_lossy();
            cases.push((Row::pending(&problem, name, *threads), command));
        }
    }
    let Limits { output, time_limit } = limits;
    let harness = Harness { output: output.clone(), repeats: *repeats, time_limit: *time_limit };
    let terminal = Terminal::catch_signals()?;
    let study = harness.run(cases, &terminal)?;

    // After an interruption, only the problems that every configuration met are compared.
    let problems: Vec<_> = study.rows.chunks_exact(configurations.len()).collect();
    let names: Vec<_> = configurations.into_iter().map(|(name, _)| name).collect();
    let plots = MEASURES.map(|(file, measure, cost)| {
        let costs = |rows: &&[Row]| rows.iter().map(|row| row.solved().map(cost)).collect();
        (file, profile(measure, &names, &problems.iter().map(costs).collect::<Vec<_>>()))
    });
    harness.save(&study, &plots, &terminal)?;
    print_table(&names, &problems)?;
    Ok(if study.interrupted { study.exit_code() } else { ExitCode::SUCCESS })
}

fn files_in(folder: &Path) -> Result<Vec<PathBuf>, String> {
    let entries = std::fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let entries = entries.map_err(|error| format!("cannot read {}: {error}", folder.display()))?;
    let mut files: Vec<_> = entries.iter().map(|entry| entry.path()).collect();
    files.retain(|path| path.extension().is_some_and(|ending| ending == "nl") && !path.is_dir());
    files.sort();
    if files.is_empty() {
        return Err(format!("{} has no .nl files", folder.display()));
    }
    Ok(files)
}

/// The name and the checked settings of each pair of a method and a set of options.
fn configurations(arguments: &Arguments) -> Result<Vec<(String, Vec<String>)>, BoxError> {
    let or_default =
        |list: &[String]| if list.is_empty() { vec![String::new()] } else { list.into() };
    let mut configurations = Vec::new();
    for method in or_default(&arguments.methods) {
        for set in or_default(&arguments.options) {
            let choice = Some(format!("method={method}")).filter(|_| !method.is_empty());
            let settings: Vec<_> =
                choice.into_iter().chain(set.split_whitespace().map(String::from)).collect();
            Solver::<f64>::new(apply_settings(Options::default(), &settings)?)?;
            let name = format!("{method} {set}").trim().to_owned();
            configurations.push((if name.is_empty() { "default".into() } else { name }, settings));
        }
    }
    Ok(configurations)
}

fn print_table(names: &[String], problems: &[&[Row]]) -> std::io::Result<()> {
    let mut out = std::io::stdout();
    // A configuration that solves nothing, such as a method that refuses these models, is left out.
    let solves = |k: usize| problems.iter().any(|rows| rows[k].solved().is_some());
    let compared = Vec::from_iter((0..names.len()).filter(|&k| solves(k)));
    let common = problems.iter().filter(|rows| {
        !compared.is_empty() && compared.iter().all(|&k| rows[k].solved().is_some())
    });
    let common: Vec<_> = common.collect();
    writeln!(out, "     solved     seconds    products evaluations  configuration")?;
    for (k, name) in names.iter().enumerate() {
        let solved = problems.iter().filter(|rows| rows[k].solved().is_some()).count();
        write!(out, "{:>11}", format!("{solved}/{}", problems.len()))?;
        for ((_, _, cost), digits) in MEASURES.into_iter().zip([6, 1, 1]) {
            let logs = common.iter().filter_map(|rows| rows[k].solved()).map(|m| cost(m).ln());
            match logs.clone().count() {
                0 => write!(out, " {:>11}", "-")?,
                count => write!(out, " {:11.digits$}", (logs.sum::<f64>() / count as f64).exp())?,
            }
        }
        writeln!(out, "  {}", printable(name))?;
    }
    let but = if compared.len() < names.len() { ", but for those that solved none" } else { "" };
    writeln!(
        out,
        "Costs are geometric means over the {} problems that all solved{but}.",
        common.len()
    )
}

/// Solves one file from its own start, and prints the measurement.
pub fn solve_file(FileArguments { file, settings }: &FileArguments) -> Result<ExitCode, BoxError> {
    let mut solver = Solver::new(apply_settings(Options::default(), settings)?)?;
    let mut model = Model::read(file)?;
    let (x, y) = (model.start().to_vec(), model.start_multipliers());
    let start = y.as_ref().map_or(Start::new(&x), |y| Start::new(&x).multipliers(y));
    let mut measurement = Measurement::from(solver.solve(&mut model, start)?);
    if model.maximizes() {
        measurement.objective = -measurement.objective;
    }
    writeln!(std::io::stdout(), "{}", serde_json::to_string(&measurement)?)?;
    Ok(ExitCode::SUCCESS)
}
