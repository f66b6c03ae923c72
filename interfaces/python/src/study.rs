//! Scaling studies, on the harness of `exapen-bench`.

use std::cell::OnceCell;
use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use exapen::Error;
use exapen_study::{Point, Supervisor, Sweep};
use pyo3::exceptions::PyException;
use pyo3::prelude::*;

use crate::bridge::{attach, detach, exception};

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Plan {
    name: String,
    configuration: String,
    sizes: Vec<usize>,
    threads: Vec<usize>,
    weak_dimension: Option<u32>,
    repeats: usize,
    time_limit: f64,
    output: PathBuf,
    /// The program of each run, and its arguments. The size follows them.
    program: OsString,
    arguments: Vec<OsString>,
}

/// Leaves signals to Python's handlers, and keeps the exception that one of them raises.
#[derive(Default)]
struct Interpreter {
    interruption: OnceCell<PyErr>,
}

impl Supervisor for Interpreter {
    /// Prints through `sys.stderr`, which a notebook shows. A closed one is no reason to lose a study.
    fn progress(&self, text: &str) {
        attach(|py| {
            let print = || {
                let stream = py.import("sys")?.getattr("stderr")?;
                stream.call_method1("write", (text,))?;
                stream.call_method0("flush")
            };
            if let Some(error) = print().err().filter(|e| !e.is_instance_of::<PyException>(py)) {
                let _ = self.interruption.set(error);
            }
        });
    }

    fn is_interrupted(&self) -> bool {
        if let Err(error) = attach(|py| py.check_signals()) {
            let _ = self.interruption.set(error);
        }
        self.interruption.get().is_some()
    }
}

/// Returns the table, the summary as JSON, and the exception that interrupted the study, if any.
#[pyfunction]
pub fn run_study(py: Python<'_>, plan: Plan) -> PyResult<(String, String, Option<PyErr>)> {
    let refused = |error: String| exception(Error::InvalidInput(error));
    let time_limit = Duration::try_from_secs_f64(plan.time_limit).unwrap_or(Duration::MAX);
    let sweep = Sweep::new(&plan.name, plan.sizes, plan.output)
        .threads(plan.threads)
        .repeats(plan.repeats)
        .time_limit(time_limit)
        .configuration(&plan.configuration);
    let sweep = plan.weak_dimension.into_iter().fold(sweep, Sweep::weak);
    let command = |point: Point| {
        let mut command = Command::new(&plan.program);
        command.args(&plan.arguments).arg(point.size.to_string()).envs(point.thread_variables());
        command
    };
    detach(py, || {
        let interpreter = Interpreter::default();
        let study = sweep.run_supervised(command, &interpreter);
        let study = study.map_err(|error| refused(error.to_string()))?;
        Ok((study.to_string(), study.to_json().to_string(), interpreter.interruption.into_inner()))
    })
}
