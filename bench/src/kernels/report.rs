//! `exapen-bench kernels`: times the workloads in one run.

use std::io::Write;
use std::time::Instant;

use clap::builder::RangedU64ValueParser;
use exapen::{BoxError, Error};
use exapen_study::{median, on_threads};
use serde::Serialize;

use super::{KrylovMethod, STREAMS, SecondDifference, SmallSolve, Vectors};

/// Small solves in one timing, which is then far above the clock's resolution.
const SMALL_BATCH: usize = 100;

/// The arguments of `exapen-bench kernels`.
#[derive(clap::Args, Clone, Debug)]
pub struct KernelBenchmark {
    /// Entries in a vector. A vector should be several times the last-level cache; 17 are held.
    #[arg(long, default_value_t = 1 << 24)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1000..))]
    length: usize,
    /// Threads; 0 is one for each core.
    #[arg(long, value_name = "T", default_value_t = 1)]
    threads: usize,
    /// Timings of each workload, whose median is reported.
    #[arg(long, value_name = "K", default_value_t = 9)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..))]
    repeats: usize,
    /// Run only this part.
    #[arg(long, value_name = "PART", value_parser = ["streams", "krylov", "small"])]
    only: Option<String>,
    /// Print one JSON object.
    #[arg(long)]
    json: bool,
}

#[derive(Default, Serialize)]
struct Figures {
    length: usize,
    threads: usize,
    repeats: usize,
    streams: Vec<Bandwidth>,
    krylov: Vec<Iteration>,
    small: Vec<Latency>,
}

#[derive(Serialize)]
struct Bandwidth {
    name: &'static str,
    seconds: f64,
    bytes_per_entry: usize,
    gigabytes_per_second: f64,
    share_of_triad: f64,
    share_of_triad_by_stream_count: f64,
}

#[derive(Serialize)]
struct Iteration {
    method: &'static str,
    iterations: usize,
    seconds_per_iteration: f64,
    solution_norm: f64,
}

#[derive(Serialize)]
struct Latency {
    solver: &'static str,
    iterations: usize,
    microseconds: f64,
}

impl KernelBenchmark {
    /// Measures, and prints the figures.
    pub fn run(&self, out: &mut impl Write) -> Result<(), BoxError> {
        let figures = on_threads(self.threads, || self.measure())?;
        match self.json {
            true => writeln!(out, "{}", serde_json::to_string(&figures)?)?,
            false => figures.print(out)?,
        }
        Ok(())
    }

    fn measure(&self) -> Result<Figures, Error> {
        let Self { length, repeats, .. } = *self;
        if Vec::<f64>::new().try_reserve(length.saturating_mul(Vectors::COUNT)).is_err() {
            let count = Vectors::COUNT;
            return Err(Error::InvalidInput(format!("no memory for {count} vectors of {length}")));
        }
        let threads = rayon::current_num_threads();
        let mut figures = Figures { length, threads, repeats, ..Figures::default() };
        let wanted = |part| self.only.as_ref().is_none_or(|only| only == part);
        if wanted("streams") {
            figures.streams = self.streams()?;
        }
        if wanted("krylov") {
            figures.krylov = self.krylov()?;
        }
        if wanted("small") {
            figures.small = self.small()?;
        }
        Ok(figures)
    }

    fn streams(&self) -> Result<Vec<Bandwidth>, Error> {
        let mut vectors = Vectors::new(self.length)?;
        let times = self.time(STREAMS.len(), |k| (STREAMS[k].run)(&mut vectors))?;
        let rate = |k: usize| (STREAMS[k].traffic() * self.length) as f64 / times[k];
        let nominal_rate = |k: usize| STREAMS[k].nominal_bytes() as f64 / times[k];
        let rows = STREAMS.iter().enumerate().map(|(k, stream)| Bandwidth {
            name: stream.name,
            seconds: times[k],
            bytes_per_entry: stream.traffic(),
            gigabytes_per_second: rate(k) / 1e9,
            share_of_triad: rate(k) / rate(0),
            share_of_triad_by_stream_count: nominal_rate(k) / nominal_rate(0),
        });
        Ok(rows.collect())
    }

    fn krylov(&self) -> Result<Vec<Iteration>, Error> {
        let (mut system, iterations) =
            (SecondDifference::new(self.length), SecondDifference::ITERATIONS);
        let row = |(method, mut solver)| {
            let seconds_per_iteration =
                self.time(1, |_| system.solve(&mut solver))?[0] / iterations as f64;
            let solution_norm = system.solution_norm()?;
            Ok(Iteration { method, iterations, seconds_per_iteration, solution_norm })
        };
        KrylovMethod::all().into_iter().map(row).collect()
    }

    fn small(&self) -> Result<Vec<Latency>, Error> {
        let mut small = SmallSolve::new()?;
        let iterations = small.solve(true)?;
        let times =
            self.time(2, |k| (0..SMALL_BATCH).try_for_each(|_| small.solve(k == 0).map(drop)))?;
        let rows = ["fresh", "reused"].into_iter().zip(times).map(|(solver, seconds)| Latency {
            solver,
            iterations,
            microseconds: 1e6 * seconds / SMALL_BATCH as f64,
        });
        Ok(rows.collect())
    }

    /// The median seconds of `count` workloads. They take turns, so that a drift in the machine's
    /// speed reaches all alike. An untimed first round touches the memory.
    fn time(
        &self,
        count: usize,
        mut run: impl FnMut(usize) -> Result<(), Error>,
    ) -> Result<Vec<f64>, Error> {
        let mut samples = vec![Vec::new(); count];
        for _ in 0..=self.repeats {
            for (k, samples) in samples.iter_mut().enumerate() {
                let started = Instant::now();
                run(k)?;
                samples.push(started.elapsed().as_secs_f64());
            }
        }
        Ok(samples.into_iter().map(|samples| median(samples.into_iter().skip(1))).collect())
    }
}

impl Figures {
    fn print(&self, out: &mut impl Write) -> std::io::Result<()> {
        let Self { length, threads, repeats, .. } = self;
        let megabytes = (size_of::<f64>() * length) as f64 / 1e6;
        writeln!(
            out,
            "{length} entries ({megabytes:.0} MB a vector), threads: {threads}, medians of {repeats}"
        )?;
        if !self.streams.is_empty() {
            writeln!(
                out,
                "\n{:26} bytes/entry       ms    GB/s  of triad  by STREAM's count",
                "kernel"
            )?;
        }
        for row in &self.streams {
            let Bandwidth { name, bytes_per_entry, gigabytes_per_second: rate, .. } = row;
            let [share, nominal] =
                [row.share_of_triad, row.share_of_triad_by_stream_count].map(|share| 100.0 * share);
            write!(out, "{name:26} {bytes_per_entry:11} {:8.2} {rate:7.1}", 1e3 * row.seconds)?;
            writeln!(out, " {share:8.0}% {nominal:17.0}%")?;
        }
        if let Some(Iteration { iterations, .. }) = self.krylov.first() {
            writeln!(
                out,
                "\n{iterations} iterations on tridiag(-1, 2, -1), without a preconditioner"
            )?;
        }
        for Iteration { method, seconds_per_iteration: seconds, .. } in &self.krylov {
            writeln!(out, "{method:26} {:8.2} ms an iteration", 1e3 * seconds)?;
        }
        if let Some(Latency { iterations, .. }) = self.small.first() {
            writeln!(out, "\nHock-Schittkowski 79: 5 variables, {iterations} iterations")?;
        }
        for Latency { solver, microseconds, .. } in &self.small {
            writeln!(out, "{:26} {microseconds:8.1} µs a solve", format!("{solver} solver"))?;
        }
        Ok(())
    }
}
