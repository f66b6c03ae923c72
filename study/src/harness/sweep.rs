//! A sweep over sizes, threads and ranks.

use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use exapen::BoxError;
use serde::{Deserialize, Serialize};

use super::{Harness, Row, Study, Supervisor, Terminal, scaling};
use crate::Measurement;
use crate::measurement::on_threads;

/// Tells a copy of the program which sweep and point it is to measure.
const CHILD_VARIABLE: &str = "EXAPEN_BENCH_POINT";

/// One case of a [`Sweep`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Point {
    /// The size, which in a weak sweep has already grown with the workers.
    pub size: usize,
    /// Threads in each process.
    pub threads: usize,
    /// Processes.
    pub ranks: usize,
}

impl Point {
    /// The environment that gives a program this point's threads, in the solver and in the
    /// libraries that its callbacks may use.
    #[doc(hidden)]
    pub fn thread_variables(self) -> [(String, String); 5] {
        ["RAYON", "OMP", "OPENBLAS", "MKL", "BLIS"]
            .map(|library| (format!("{library}_NUM_THREADS"), self.threads.to_string()))
    }
}

/// A scaling study of any problem. Each run is a child process, so its peak memory is its own and
/// its crash is only a row. Progress goes to standard error, and CSV, JSON and SVG files to a folder.
///
/// ```no_run
/// # use exapen_study as exapen_bench;
/// use exapen::{FnProblem, Options};
/// use exapen_bench::{Sweep, measure};
///
/// let study = Sweep::new("cosh", [1000, 10_000], "results").threads([1, 2]).run(|point| {
///     let mut problem = FnProblem::new(point.size, 0)
///         .with_objective(|x: &[f64]| x.iter().map(|x| x.cosh()).sum::<f64>())
///         .with_gradient(|x, g| g.iter_mut().zip(x).for_each(|(g, x)| *g = x.sinh()));
///     Ok(measure(&mut problem, &vec![1.0; point.size], Options::default())?)
/// })?;
/// println!("{study}");
/// # Ok::<(), exapen::BoxError>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Sweep {
    name: String,
    configuration: String,
    sizes: Vec<usize>,
    threads: Vec<usize>,
    ranks: Vec<usize>,
    weak_dimension: Option<u32>,
    harness: Harness,
}

impl Sweep {
    /// These sizes on one thread, three times each, with ten minutes for a run. The files of an
    /// earlier study in the folder `output` are replaced.
    pub fn new(name: &str, sizes: impl Into<Vec<usize>>, output: impl Into<PathBuf>) -> Self {
        let time_limit = Duration::from_secs(600);
        Self {
            name: name.into(),
            configuration: String::new(),
            sizes: sizes.into(),
            threads: vec![1],
            ranks: vec![1],
            weak_dimension: None,
            harness: Harness { output: output.into(), repeats: 3, time_limit },
        }
    }

    /// Sets the numbers of threads in each process.
    pub fn threads(self, threads: impl Into<Vec<usize>>) -> Self {
        Self { threads: threads.into(), ..self }
    }

    /// Sets the numbers of processes, for [`run_commands`](Self::run_commands).
    pub fn ranks(self, ranks: impl Into<Vec<usize>>) -> Self {
        Self { ranks: ranks.into(), ..self }
    }

    /// Makes each size that of one worker, for a problem with a multiple of size^`dimension`
    /// variables. It then grows with threads × ranks.
    pub fn weak(self, dimension: u32) -> Self {
        Self { weak_dimension: Some(dimension), ..self }
    }

    /// Sets the number of runs of each case.
    pub fn repeats(mut self, repeats: usize) -> Self {
        self.harness.repeats = repeats;
        self
    }

    /// Sets the time after which a run is ended.
    pub fn time_limit(mut self, limit: Duration) -> Self {
        self.harness.time_limit = limit;
        self
    }

    /// Sets the text of the rows' `configuration` column.
    pub fn configuration(self, text: &str) -> Self {
        Self { configuration: text.into(), ..self }
    }

    /// Runs `solve` for each point, on a `rayon` pool with the point's threads.
    ///
    /// For each run the program is started again with the same arguments. That copy runs up to
    /// this call, measures its point and exits, so call this early in `main`. It passes over
    /// sweeps of other names or folders, which return an empty study there.
    pub fn run(
        &self,
        solve: impl FnOnce(Point) -> Result<Measurement, BoxError> + Send,
    ) -> Result<Study, BoxError> {
        if self.ranks != [1] {
            return Err("a sweep over ranks needs a launcher: use `run_commands`".into());
        }
        let identity = format!("{:?}", (&self.name, &self.harness.output));
        if let Ok(request) = std::env::var(CHILD_VARIABLE) {
            let (wanted, point): (String, Point) = serde_json::from_str(&request)?;
            if wanted != identity {
                return Ok(Study::default());
            }
            match on_threads(point.threads, || solve(point)) {
                Ok(measurement) => println!("\n{}", serde_json::to_string(&measurement)?),
                Err(error) => eprintln!("\nerror: {error}"),
            }
            std::process::exit(0);
        }
        let program = std::env::current_exe()?;
        self.run_commands(|point| {
            let mut command = Command::new(&program);
            let request = serde_json::json!([identity, point]).to_string();
            command.args(std::env::args_os().skip(1)).env(CHILD_VARIABLE, request);
            command
        })
    }

    /// Runs a command for each point. It must print a [`Measurement`] as one line of JSON.
    pub fn run_commands(&self, command: impl Fn(Point) -> Command) -> Result<Study, BoxError> {
        self.run_supervised(command, &Terminal::catch_signals()?)
    }

    /// The same for a host that has signal handlers and an output of its own.
    #[doc(hidden)]
    pub fn run_supervised(
        &self,
        command: impl Fn(Point) -> Command,
        supervisor: &dyn Supervisor,
    ) -> Result<Study, BoxError> {
        let points = self.points()?;
        let cases = points.iter().map(|&(_, point)| {
            let row = Row::pending(&self.name, &self.configuration, point.threads);
            (Row { size: Some(point.size), ranks: point.ranks, ..row }, command(point))
        });
        let mut study = self.harness.run(cases.collect(), supervisor)?;
        let bases: Vec<_> = points.iter().map(|&(base, _)| base).collect();
        let mut plots = scaling::growth(&mut study, &self.name);
        let weak = self.weak_dimension.is_some();
        plots.push(("speedup", scaling::speedups(&mut study.rows, &bases, &self.name, weak)));
        self.harness.save(&study, &plots, supervisor)?;
        Ok(study)
    }

    /// Each point, with the size from which it grew.
    fn points(&self) -> Result<Vec<(usize, Point)>, String> {
        let sorted = |name: &str, values: &[usize]| {
            let mut values = values.to_vec();
            values.sort_unstable();
            values.dedup();
            match values.first() {
                Some(1..) => Ok(values),
                _ => Err(format!("the {name} are {values:?}, but must be one or more, all ≥ 1")),
            }
        };
        if self.weak_dimension == Some(0) {
            return Err("the dimension of a weak sweep must be at least 1".into());
        }
        let (threads, ranks) = (sorted("threads", &self.threads)?, sorted("ranks", &self.ranks)?);
        let mut points = Vec::new();
        for base in sorted("sizes", &self.sizes)? {
            for (&ranks, &threads) in ranks.iter().flat_map(|r| threads.iter().map(move |t| (r, t)))
            {
                let size = self.weak_dimension.map_or(base, |dimension| {
                    let factor = (ranks as f64 * threads as f64).powf(1.0 / f64::from(dimension));
                    (base as f64 * factor).round() as usize
                });
                points.push((base, Point { size, threads, ranks }));
            }
        }
        Ok(points)
    }
}
