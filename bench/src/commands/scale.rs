//! `exapen-bench scale`.

use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, ExitCode};

use clap::{Parser, ValueEnum};
use exapen::BoxError;
use exapen_bench::{Case, Family, Point, Sweep};

use super::study::Limits;

const MPI_PROGRAM: &str = "exapen-mpi-bench";

#[derive(clap::Args)]
pub struct Arguments {
    /// The family of problems.
    problem: Family,
    /// The values of N, as in `solve --size`.
    #[arg(
        long,
        visible_alias = "grids",
        required = true,
        value_name = "N,..",
        value_delimiter = ','
    )]
    sizes: Vec<usize>,
    /// The numbers of threads in each process.
    #[arg(long, value_name = "T,..", value_delimiter = ',', default_value = "1")]
    threads: Vec<usize>,
    /// The numbers of MPI ranks, for control3d and inversion.
    #[arg(long, value_name = "R,..", value_delimiter = ',')]
    ranks: Vec<usize>,
    /// Grow each size with ranks × threads, so that a worker's share stays the same.
    #[arg(long)]
    weak: bool,
    /// Runs of each case, whose medians are reported.
    #[arg(long, value_name = "K", default_value_t = 3)]
    repeats: usize,
    /// The MPI launcher and its arguments, separated by spaces. `-n RANKS` is added.
    #[arg(long, value_name = "COMMAND", default_value = "mpirun", requires = "ranks")]
    mpirun: String,
    /// The program that it launches. The default is exapen-mpi-bench, beside this program or else
    /// on the PATH.
    #[arg(long, value_name = "FILE", requires = "ranks")]
    mpi_program: Option<PathBuf>,
    #[command(flatten)]
    limits: Limits,
    /// Options of the solver as KEY=VALUE and, after `--`, other arguments of `solve`.
    #[arg(value_name = "SOLVE ARGUMENTS")]
    rest: Vec<String>,
}

/// What each child will be asked, so that a mistake shows before the first run.
#[derive(Parser)]
#[command(name = "exapen-bench solve", no_binary_name = true)]
struct Request {
    #[command(flatten)]
    case: Case,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode, BoxError> {
    let Arguments { problem, sizes, threads, ranks, limits, rest, .. } = arguments;
    let name = problem.to_possible_value().ok_or("this family has no name")?.get_name().to_owned();
    let request = |size: usize, threads: usize| {
        let own = format!("{name} --grid {size} --threads {threads}");
        own.split(' ').map(String::from).chain(rest.iter().cloned()).collect::<Vec<_>>()
    };
    Request::parse_from(request(1, 1)).case.solver_options()?;

    let mut sweep = Sweep::new(&name, &sizes[..], &limits.output)
        .threads(&threads[..])
        .repeats(arguments.repeats)
        .time_limit(limits.time_limit)
        .configuration(&rest.join(" "));
    if arguments.weak {
        sweep = sweep.weak(problem.dimension());
    }
    let mut program = std::env::current_exe()?;
    let launcher: Vec<_> = arguments.mpirun.split_whitespace().collect();
    if !ranks.is_empty() {
        if !matches!(problem, Family::Control3d | Family::Inversion | Family::Chain) {
            return Err(format!(
                "{name} runs in one process: only control3d, inversion and chain take --ranks"
            )
            .into());
        }
        if launcher.is_empty() {
            return Err("--mpirun names no command".into());
        }
        let beside = Some(program.with_file_name(MPI_PROGRAM)).filter(|path| path.exists());
        program = arguments.mpi_program.clone().or(beside).unwrap_or(MPI_PROGRAM.into());
        sweep = sweep.ranks(&ranks[..]);
    }
    let study = sweep.run_commands(|Point { size, threads, ranks: count, .. }| {
        let mut command = Command::new(&program);
        if !ranks.is_empty() {
            command = Command::new(launcher[0]);
            command.args(&launcher[1..]).args(["-n", &count.to_string()]).arg(&program);
        }
        command.arg("solve").args(request(size, threads)).arg("--json");
        command
    })?;
    writeln!(std::io::stdout(), "{study}")?;
    Ok(study.exit_code())
}
