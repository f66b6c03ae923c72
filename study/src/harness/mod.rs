//! Runs cases in child processes, and keeps their rows.

mod child;
mod row;
mod scaling;
mod supervisor;
mod sweep;

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::{Command, ExitCode};
use std::time::Duration;

use exapen::BoxError;
use serde_json::{Value, json};

use crate::plot::Plot;
use crate::text::printable;
use child::Ending;
pub use row::Row;
pub use scaling::Growth;
pub use supervisor::{Supervisor, Terminal};
pub use sweep::{Point, Sweep};

/// The shells' exit code for a program that Ctrl-C ended.
const EXIT_INTERRUPTED: u8 = 130;

/// Every plot that a study can write, so that none is left over from an earlier one.
const PLOTS: [&str; 7] = [
    "time",
    "memory",
    "products",
    "speedup",
    "profile-time",
    "profile-products",
    "profile-evaluations",
];

/// The results of a sweep. `Display` shows them as a table.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Study {
    /// The medians of each case that ran at least once.
    pub rows: Vec<Row>,
    /// How the cost grows with the number of variables.
    pub growth: Vec<Growth>,
    /// Whether Ctrl-C or SIGTERM ended it early.
    pub interrupted: bool,
}

impl Study {
    /// 130 if it was interrupted, 1 if a case was not solved, and otherwise 0.
    pub fn exit_code(&self) -> ExitCode {
        match self.interrupted {
            true => EXIT_INTERRUPTED.into(),
            false => u8::from(self.rows.iter().any(|row| row.solved().is_none())).into(),
        }
    }

    /// The contents of `summary.json`.
    #[doc(hidden)]
    pub fn to_json(&self) -> Value {
        let rows: Vec<Value> = self.rows.iter().map(Row::to_json).collect();
        json!({"rows": rows, "growth": self.growth, "interrupted": self.interrupted})
    }
}

/// How cases are run, and where their rows go.
#[derive(Clone, Debug)]
pub struct Harness {
    /// The folder for all files.
    pub output: PathBuf,
    /// Runs of each case.
    pub repeats: usize,
    /// The limit on each run.
    pub time_limit: Duration,
}

impl Harness {
    /// Runs every case once before any twice, so that a drift in the machine's speed reaches all
    /// alike and an interrupted study has a prefix of the cases. An unsolved case is not repeated.
    pub fn run(
        &self,
        mut cases: Vec<(Row, Command)>,
        supervisor: &dyn Supervisor,
    ) -> Result<Study, BoxError> {
        if self.repeats == 0 || self.time_limit.is_zero() {
            return Err("the number of repeats and the time limit must be positive".into());
        }
        let [mut csv, mut lines] = self.open().map_err(|error| self.unwritable(error))?;
        let (count, mut runs) = (cases.len(), vec![Vec::<Row>::new(); cases.len()]);
        'study: for repeat in 1..=self.repeats {
            for (index, ((case, command), runs)) in cases.iter_mut().zip(&mut runs).enumerate() {
                if runs.last().is_some_and(|run| run.solved().is_none()) {
                    continue;
                }
                let place = format!("run {repeat}/{}, case {}/{count}", self.repeats, index + 1);
                supervisor.progress(&format!("[{place}] {} ... ", printable(&describe(case))));
                let Some(row) = self.run_once(case, command, supervisor)? else {
                    supervisor.progress("interrupted\n");
                    break 'study;
                };
                csv.write_all(row.to_csv().as_bytes())
                    .and_then(|()| lines.write_all(format!("{}\n", row.to_json()).as_bytes()))
                    .map_err(|error| self.unwritable(error))?;
                let outcome = match &row.measurement {
                    Some(m) => format!("{} in {:.3} s", row.status, m.seconds),
                    None => format!("{}: {}", row.status, row.message),
                };
                supervisor.progress(&(printable(&outcome) + "\n"));
                runs.push(row);
            }
        }
        let rows = runs.iter().filter_map(|runs| Row::summary(runs)).collect();
        Ok(Study { rows, growth: Vec::new(), interrupted: supervisor.is_interrupted() })
    }

    fn run_once(
        &self,
        case: &Row,
        command: &mut Command,
        supervisor: &dyn Supervisor,
    ) -> Result<Option<Row>, String> {
        let ending = child::run(command, self.time_limit, supervisor).map_err(|error| {
            supervisor.progress("\n");
            format!("cannot run {}: {error}", command.get_program().display())
        })?;
        Ok(match ending {
            Ending::Exited { status, stdout, stderr } => {
                Some(case.finished(status, &stdout, &stderr))
            }
            Ending::TimedOut => {
                Some(case.failed("timed-out", &format!("ended after {:?}", self.time_limit)))
            }
            Ending::Interrupted => None,
        })
    }

    /// Writes the summaries and the plots.
    pub fn save(
        &self,
        study: &Study,
        plots: &[(&str, Plot)],
        supervisor: &dyn Supervisor,
    ) -> Result<(), BoxError> {
        let json = study.to_json();
        let csv = Row::csv_header() + &study.rows.iter().map(Row::to_csv).collect::<String>();
        let write = |name: &str, text: String| {
            fs::write(self.output.join(name), text).map_err(|error| self.unwritable(error))
        };
        write("summary.csv", csv)?;
        write("summary.json", format!("{json:#}\n"))?;
        for (name, plot) in plots {
            debug_assert!(PLOTS.contains(name));
            if let Some(svg) = plot.to_svg()? {
                write(&format!("{name}.svg"), svg)?;
            }
        }
        supervisor.progress(&format!("results are in {}\n", self.output.display()));
        Ok(())
    }

    /// Starts the files that get each run as it ends, and so outlive any kill.
    fn open(&self) -> io::Result<[File; 2]> {
        fs::create_dir_all(&self.output)?;
        let plots = PLOTS.map(|name| format!("{name}.svg"));
        for name in plots.iter().map(String::as_str).chain(["summary.csv", "summary.json"]) {
            match fs::remove_file(self.output.join(name)) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
                _ => {}
            }
        }
        let mut csv = File::create(self.output.join("runs.csv"))?;
        csv.write_all(Row::csv_header().as_bytes())?;
        Ok([csv, File::create(self.output.join("runs.jsonl"))?])
    }

    fn unwritable(&self, error: io::Error) -> String {
        format!("cannot write to {}: {error}", self.output.display())
    }
}

fn describe(case: &Row) -> String {
    match case.size {
        Some(size) => format!("{} {size}, {}", case.problem, scaling::workers(case)),
        None => format!("{}, {}", case.problem, case.configuration),
    }
}

/// The median, which is NaN for no values.
pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    match values.len() {
        0 => f64::NAN,
        count => 0.5 * (values[(count - 1) / 2] + values[count / 2]),
    }
}
