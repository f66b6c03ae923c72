//! A row of results, and its forms in JSON and CSV.

use std::process::ExitStatus;

use serde_json::{Map, Value, json};

use super::median;
use crate::Measurement;

/// The columns of a CSV file, which are also keys in JSON.
const COLUMNS: &str = "problem,configuration,size,threads,ranks,runs,status,objective,\
    primal_residual,dual_residual,variables,constraints,iterations,evaluations,gradients,products,\
    hessian_products,krylov_iterations,preconditioner_used,seconds,least_seconds,most_seconds,\
    solver_seconds,callback_seconds,product_seconds,preconditioner_seconds,peak_memory_bytes,\
    speedup,efficiency,message,state_solves,v_cycles,metric_solves,preconditioner_applications,\
    reduced_objective,solves_to_target,seconds_to_target,solves_ratio,seconds_ratio";

/// The characters of a child's last words that a row keeps.
const MESSAGE_LENGTH: usize = 300;

/// One run of a case, or the medians of its repeats.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Row {
    /// The name of the problem.
    pub problem: String,
    /// The method and options.
    pub configuration: String,
    /// The size, in a sweep.
    pub size: Option<usize>,
    /// Threads in each process.
    pub threads: usize,
    /// Processes.
    pub ranks: usize,
    /// The number of runs behind this row.
    pub runs: usize,
    /// The solver's status, or else `error`, `crashed` or `timed-out`.
    pub status: String,
    /// Why there is no measurement.
    pub message: String,
    /// What the solve cost. Times and memory are medians, and counts are the last run's.
    pub measurement: Option<Measurement>,
    /// The times of the fastest and the slowest run.
    pub spread: Option<[f64; 2]>,
    /// In a sweep, variables per second as a multiple of those with the fewest workers.
    pub speedup: Option<f64>,
    /// The speed-up as a share of the ideal one.
    pub efficiency: Option<f64>,
}

impl Row {
    /// A case that has not run yet.
    #[doc(hidden)]
    pub fn pending(problem: &str, configuration: &str, threads: usize) -> Self {
        let (problem, configuration) = (problem.into(), configuration.into());
        Self { problem, configuration, threads, ranks: 1, ..Self::default() }
    }

    /// The measurement, if the problem was solved in every run.
    pub fn solved(&self) -> Option<&Measurement> {
        self.measurement.as_ref().filter(|measurement| measurement.solved())
    }

    pub(super) fn failed(&self, status: &str, message: &str) -> Self {
        let words = message.split_whitespace().collect::<Vec<_>>().join(" ");
        let message = words.chars().take(MESSAGE_LENGTH).collect();
        Self { runs: 1, status: status.into(), message, ..self.clone() }
    }

    /// This case, as a child that ended by itself reports it.
    pub(super) fn finished(&self, exit: ExitStatus, stdout: &str, stderr: &str) -> Self {
        let measurement = stdout.lines().rev().find_map(Measurement::from_json);
        // An unsolved problem has a record and a failing exit code. A solved one must exit well.
        if let Some(measurement) = measurement.filter(|m| exit.success() || !m.solved()) {
            let status = measurement.status.clone();
            return Self { runs: 1, status, measurement: Some(measurement), ..self.clone() };
        }
        match stderr.lines().find_map(|line| line.strip_prefix("error: ")) {
            Some(error) if exit.code().is_some() => self.failed("error", error),
            _ if exit.success() => self.failed(
                "error",
                "the program printed no measurement, as the option json=true does",
            ),
            _ => {
                let words = stderr.trim_start_matches(|c: char| c == '-' || c.is_whitespace());
                self.failed("crashed", &format!("{exit} {words}"))
            }
        }
    }

    /// The medians of a case's runs. Only the last one can have failed, and it then stands for all.
    pub(super) fn summary(runs: &[Self]) -> Option<Self> {
        let mut row = Self { runs: runs.len(), ..runs.last()?.clone() };
        let all: Vec<_> = runs.iter().filter_map(Self::solved).collect();
        let middle = |field: fn(&Measurement) -> f64| median(all.iter().map(|m| field(m)));
        if let Some(m) = row.measurement.as_mut().filter(|m| m.solved()) {
            m.seconds = middle(|m| m.seconds);
            m.solver_seconds = middle(|m| m.solver_seconds);
            m.callback_seconds = middle(|m| m.callback_seconds);
            m.product_seconds = middle(|m| m.product_seconds);
            m.preconditioner_seconds = middle(|m| m.preconditioner_seconds);
            m.seconds_to_target =
                m.seconds_to_target.map(|_| middle(|m| m.seconds_to_target.unwrap_or(f64::NAN)));
            m.seconds_ratio =
                m.seconds_ratio.map(|_| middle(|m| m.seconds_ratio.unwrap_or(f64::NAN)));
            let bytes = middle(|m| m.peak_memory_bytes.map_or(f64::NAN, |bytes| bytes as f64));
            m.peak_memory_bytes = bytes.is_finite().then_some(bytes as u64);
            let times = || all.iter().map(|m| m.seconds);
            row.spread = Some([f64::min, f64::max].map(|pick| times().fold(m.seconds, pick)));
        }
        Some(row)
    }

    pub(super) fn to_json(&self) -> Value {
        let mut record = match json!(self.measurement) {
            Value::Object(record) => record,
            _ => Map::new(),
        };
        let own = [
            ("problem", json!(self.problem)),
            ("configuration", json!(self.configuration)),
            ("size", json!(self.size)),
            ("threads", json!(self.threads)),
            ("ranks", json!(self.ranks)),
            ("runs", json!(self.runs)),
            ("status", json!(self.status)),
            ("message", json!(self.message)),
            ("least_seconds", json!(self.spread.map(|[least, _]| least))),
            ("most_seconds", json!(self.spread.map(|[_, most]| most))),
            ("speedup", json!(self.speedup)),
            ("efficiency", json!(self.efficiency)),
        ];
        record.extend(own.map(|(key, value)| (key.into(), value)));
        record.into()
    }

    pub(super) fn csv_header() -> String {
        format!("{COLUMNS}\n")
    }

    pub(super) fn to_csv(&self) -> String {
        let record = self.to_json();
        let cells = COLUMNS.split(',').map(|column| match &record[column] {
            Value::Null => String::new(),
            Value::String(text) => csv_text(text),
            number => number.to_string(),
        });
        cells.collect::<Vec<_>>().join(",") + "\n"
    }
}

/// Quotes as RFC 4180 says, and puts an apostrophe before what a spreadsheet would run as a formula.
fn csv_text(text: &str) -> String {
    let is_formula =
        text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    if is_formula || text.contains([',', ';', '"', '\t', '\n', '\r']) {
        format!("\"{}{}\"", if is_formula { "'" } else { "" }, text.replace('"', "\"\""))
    } else {
        text.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_cannot_leave_its_cell_or_run() {
        for (text, cell) in [
            ("hs71", "hs71"),
            ("a,\"b\"\nc", "\"a,\"\"b\"\"\nc\""),
            ("=1+1", "\"'=1+1\""),
            (" @SUM(A1)", "\"' @SUM(A1)\""),
            ("-2", "\"'-2\""),
        ] {
            assert_eq!(csv_text(text), cell);
        }
    }

    #[test]
    fn a_summary_has_medians_unless_a_run_failed() {
        let case = Row::pending("p", "", 1);
        let run = |seconds: f64| {
            let record = format!(r#"{{"status":"solved","seconds":{seconds},"objective":null}}"#);
            case.finished(ExitStatus::default(), &format!("noise\n{record}\n{{}}"), "")
        };
        let row = Row::summary(&[run(9.0), run(2.0), run(1.0)]).unwrap();
        assert_eq!((row.solved().unwrap().seconds, row.spread), (2.0, Some([1.0, 9.0])));
        assert!(row.solved().unwrap().objective.is_nan());
        let row = Row::summary(&[run(1.0), case.failed("crashed", "")]).unwrap();
        assert!(row.solved().is_none() && row.runs == 2);
    }
}
