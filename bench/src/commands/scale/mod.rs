//! `exapen-bench scale`.

mod subject;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use exapen::BoxError;
use exapen_bench::Sweep;

use super::study::Limits;
use subject::Subject;

#[derive(clap::Args)]
pub struct Arguments {
    /// A family of `solve`; or `command`, for your own program; or `files`, for a series of .nl files.
    #[arg(value_parser = Subject::parse)]
    problem: Subject,
    /// The values of N, as in `solve --size`.
    #[arg(long, visible_alias = "grids", value_name = "N,..", value_delimiter = ',')]
    sizes: Vec<usize>,
    /// The numbers of threads in each process.
    #[arg(long, value_name = "T,..", value_delimiter = ',', default_value = "1")]
    threads: Vec<usize>,
    /// The numbers of MPI ranks, for control3d, inversion, chain and a command.
    #[arg(long, value_name = "R,..", value_delimiter = ',')]
    ranks: Vec<usize>,
    /// Grow each size with ranks × threads, so that a worker's share stays the same.
    #[arg(long)]
    weak: bool,
    /// For a weak study of a command: its variables grow as the size to this power.
    #[arg(long, value_name = "D", default_value_t = 1, requires = "weak")]
    dimension: u32,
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
    /// Options of the solver as KEY=VALUE and, after `--`, other arguments of `solve`. For `files`,
    /// the files too. For `command`, the command, with {size}, {threads} and {ranks} where their values
    /// belong; it must solve with the option json=true.
    #[arg(value_name = "SOLVE ARGUMENTS")]
    rest: Vec<String>,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode, BoxError> {
    let Arguments { problem, threads, ranks, limits, rest, .. } = arguments;
    let series = problem.series(arguments)?;
    let mut sweep = Sweep::new(&series.name, &series.sizes[..], &limits.output)
        .threads(&threads[..])
        .repeats(arguments.repeats)
        .time_limit(limits.time_limit)
        .configuration(&rest.join(" "));
    if arguments.weak {
        sweep = sweep.weak(series.dimension);
    }
    if !ranks.is_empty() {
        sweep = sweep.ranks(&ranks[..]);
    }
    let launcher: Vec<_> = arguments.mpirun.split_whitespace().map(Into::into).collect();
    if launcher.is_empty() {
        return Err("--mpirun names no command".into());
    }
    let study = sweep.run_commands(|point| {
        let mut words = (series.words)(point);
        if series.is_launched {
            words =
                [&launcher[..], &["-n".into(), point.ranks.to_string().into()], &words].concat();
        }
        let mut command = std::process::Command::new(&words[0]);
        command.args(&words[1..]).envs(point.thread_variables());
        command
    })?;
    writeln!(std::io::stdout(), "{study}")?;
    Ok(study.exit_code())
}
