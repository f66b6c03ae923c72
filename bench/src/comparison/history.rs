//! One measure for any method: the true reduced objective against the solves and the time spent.

use std::time::{Duration, Instant};

use exapen_study::TARGET_GAP;

use crate::Measurement;
use crate::problems::Monitor;

struct Sample {
    state_solves: usize,
    seconds: f64,
    objective: f64,
}

/// A run's samples, and a clock that stands still while one is taken.
pub(super) struct History {
    monitor: Monitor,
    samples: Vec<Sample>,
    start: Instant,
    set_aside: Duration,
}

impl History {
    /// Starts the clock.
    pub fn start(monitor: Monitor) -> Self {
        Self { monitor, samples: Vec::new(), start: Instant::now(), set_aside: Duration::ZERO }
    }

    fn seconds(&self) -> f64 {
        (self.start.elapsed() - self.set_aside).as_secs_f64()
    }

    /// Samples the iterate `x`. One that is too wild for the solve is infinitely far from the target.
    pub fn observe(&mut self, x: &[f64]) {
        let (seconds, pause) = (self.seconds(), Instant::now());
        let objective = self.monitor.reduced_objective(x).unwrap_or(f64::INFINITY);
        let state_solves = self.monitor.counts().state_solves;
        self.samples.push(Sample { state_solves, seconds, objective });
        self.set_aside += pause.elapsed();
    }

    /// Writes the run's totals, and takes the sampling out of its times.
    pub fn finish(&self, measurement: &mut Measurement) {
        let counts = self.monitor.counts();
        measurement.seconds = self.seconds();
        measurement.solver_seconds = measurement.seconds - measurement.callback_seconds;
        measurement.state_solves = counts.state_solves;
        measurement.v_cycles = counts.v_cycles;
        measurement.metric_solves = counts.metric_solves;
        measurement.reduced_objective = self.samples.last().map(|sample| sample.objective);
    }

    /// Writes the cost of the first sample from which all are within the target gap of `best`.
    pub fn judge(&self, best: f64, measurement: &mut Measurement) {
        let first = first_to_stay(&self.samples, best);
        measurement.solves_to_target = first.map(|sample| sample.state_solves);
        measurement.seconds_to_target = first.map(|sample| sample.seconds);
    }
}

fn first_to_stay(samples: &[Sample], best: f64) -> Option<&Sample> {
    let is_near = |sample: &&Sample| (sample.objective / best - 1.0).abs() <= TARGET_GAP;
    samples.iter().rev().take_while(is_near).last()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_visit_to_the_target_does_not_count() {
        let objectives = [9.0, 2.0, 2.000_01, 2.000_001, 2.0].into_iter().enumerate();
        let samples = Vec::from_iter(objectives.map(|(state_solves, objective)| Sample {
            state_solves,
            seconds: 0.0,
            objective,
        }));
        assert_eq!(first_to_stay(&samples, 2.0).unwrap().state_solves, 3);
        assert!(first_to_stay(&samples, 1.9).is_none());
        assert!(first_to_stay(&samples, f64::INFINITY).is_none());
    }
}
