//! Runs of `inversion`: Exapen, the Gauss-Newton-CG baseline, or one after the other.

mod baseline;
mod history;

use std::rc::Rc;

use exapen::{Communicator, Control, Error, Kernels, Problem, Solver};

use crate::problems::{Exchange, Inversion};
use crate::{Case, Measurement};
use history::History;

/// Runs an `inversion` case on the current `rayon` pool, alone or with the processes of `group`,
/// which all call this together. Sizes and memory are sums over them.
pub fn measure_inversion(
    case: &Case,
    exchange: Rc<dyn Exchange>,
    group: Option<Rc<dyn Communicator>>,
) -> Result<Measurement, Error> {
    let setting = Setting { case, exchange, group };
    let mut runs = vec![if case.baseline { setting.baseline()? } else { setting.exapen()? }];
    if case.compare {
        runs.push(setting.baseline()?);
        // The process's peak may still be that of the first run.
        runs[1].0.peak_memory_bytes = None;
    }
    // Without a solved run, nothing says where the optimum is.
    if runs.iter().any(|(run, _)| run.solved()) {
        let best =
            runs.iter().filter_map(|(run, _)| run.reduced_objective).fold(f64::INFINITY, f64::min);
        runs.iter_mut().for_each(|(run, history)| history.judge(best, run));
    }
    let (mut measurement, _) = runs.remove(0);
    if let Some((baseline, _)) = runs.pop() {
        let solves = measurement.solves_to_target.zip(baseline.solves_to_target);
        let seconds = measurement.seconds_to_target.zip(baseline.seconds_to_target);
        measurement.solves_ratio = solves.map(|(own, other)| own as f64 / other as f64);
        measurement.seconds_ratio = seconds.map(|(own, other)| own / other);
        measurement.baseline_run = Some(Box::new(baseline));
    }
    Ok(measurement)
}

struct Setting<'a> {
    case: &'a Case,
    exchange: Rc<dyn Exchange>,
    group: Option<Rc<dyn Communicator>>,
}

impl Setting<'_> {
    fn kernels(&self) -> Kernels {
        self.group.iter().cloned().fold(Kernels::default(), Kernels::distributed)
    }

    /// A fresh problem for each run, so that neither finds the other's workspace ready.
    fn build(&self) -> Result<Inversion, Error> {
        let problem = self.case.build_inversion(self.exchange.clone(), self.kernels());
        // One process alone may be short of memory.
        match self.kernels().any(problem.is_err())? {
            true => Err(problem.err().unwrap_or(Error::OtherRank)),
            false => problem,
        }
    }

    fn exapen(&self) -> Result<(Measurement, History), Error> {
        let (options, mut problem) = (self.case.solver_options()?, self.build()?);
        let mut solver = match &self.group {
            Some(group) => Solver::distributed(options, group.clone())?,
            None => Solver::new(options)?,
        };
        let start = vec![0.0; problem.variable_count()];
        let mut history = History::start(problem.monitor());
        let report = solver.solve_observed(&mut problem, &start, |progress| {
            history.observe(progress.x);
            Control::Continue
        })?;
        // The returned point need not be the last one that was observed.
        history.observe(&report.x);
        let mut measurement = Measurement::from(report);
        history.finish(&mut measurement);
        Ok((measurement.summed(&self.kernels())?, history))
    }

    fn baseline(&self) -> Result<(Measurement, History), Error> {
        let (options, mut problem) = (self.case.solver_options()?, self.build()?);
        let (kernels, mut history) = (self.kernels(), History::start(problem.monitor()));
        let result =
            baseline::gauss_newton(&mut problem, &kernels, &options, |x| history.observe(x));
        let mut measurement = result.map_err(|error| error.into_error("the baseline"))?;
        history.finish(&mut measurement);
        measurement.peak_memory_bytes = exapen::peak_memory();
        Ok((measurement.summed(&kernels)?, history))
    }
}
