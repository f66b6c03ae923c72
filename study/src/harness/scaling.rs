//! What a sweep shows: growth exponents, speed-ups, and their table and plots.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use super::{Row, Study};
use crate::Measurement;
use crate::plot::{Axis, Plot, Series, Stroke};
use crate::text::printable;

/// The exponents p of least-squares fits cost ∝ variablesᵖ to the solved sizes.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Growth {
    /// Threads in each process.
    pub threads: usize,
    /// Processes.
    pub ranks: usize,
    /// For the time.
    pub seconds: f64,
    /// For the peak memory, which includes the program's own few megabytes.
    pub memory: Option<f64>,
    /// For the products.
    pub products: Option<f64>,
}

type Cost = fn(&Measurement) -> f64;

const COSTS: [(&str, &str, Cost); 3] = [
    ("time", "seconds", |m| m.seconds),
    ("memory", "peak memory (MB)", megabytes),
    ("products", "Jacobian products", |m| m.products as f64),
];

fn megabytes(m: &Measurement) -> f64 {
    m.peak_memory_bytes.map_or(f64::NAN, |bytes| bytes as f64 / 1e6)
}

/// The slope of the least-squares line through the points on logarithmic axes.
fn exponent(points: &[[f64; 2]]) -> Option<f64> {
    let logs = points.iter().map(|point| point.map(f64::ln));
    let logs: Vec<_> = logs.filter(|[x, y]| x.is_finite() && y.is_finite()).collect();
    let mean = logs.iter().map(|[x, _]| x).sum::<f64>() / logs.len() as f64;
    let moment = |k: usize| logs.iter().map(|point| (point[0] - mean) * point[k]).sum::<f64>();
    logs.iter().any(|[x, _]| *x != logs[0][0]).then(|| moment(1) / moment(0))
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub(super) fn workers(row: &Row) -> String {
    match row.ranks {
        1 => counted(row.threads, "thread"),
        ranks => format!("{ranks} ranks × {}", counted(row.threads, "thread")),
    }
}

/// Fits the study's exponents, and plots each cost against the variables.
pub(super) fn growth(study: &mut Study, name: &str) -> Vec<(&'static str, Plot)> {
    let mut groups = BTreeMap::<_, Vec<&Row>>::new();
    for row in &study.rows {
        groups.entry((row.ranks, row.threads)).or_default().push(row);
    }
    let mut plots = COSTS.map(|(file, label, _)| {
        let title = format!("{name}: {file} against size");
        (file, Plot::new(&title, Axis::decades("variables"), Axis::decades(label)))
    });
    for (&(ranks, threads), rows) in &groups {
        let [seconds, memory, products] = std::array::from_fn(|k| {
            let solved = rows.iter().filter_map(|row| row.solved());
            let points: Vec<_> = solved.map(|m| [m.variables as f64, COSTS[k].2(m)]).collect();
            let slope = exponent(&points);
            let fit = slope.map(|p| format!(", exponent {p:.2}").replace("-0.00", "0.00"));
            let label = workers(rows[0]) + &fit.unwrap_or_default();
            plots[k].1.series.push(Series { label, points, stroke: Stroke::Marked });
            slope
        });
        let fit = seconds.map(|seconds| Growth { threads, ranks, seconds, memory, products });
        study.growth.extend(fit);
    }
    for (_, plot) in &mut plots[..2] {
        if let Some(&[[x, y], .., [end, _]]) = plot.series.first().map(|first| &first.points[..]) {
            plot.guide("linear growth", [[x, y], [end, y * end / x]]);
        }
    }
    plots.into()
}

/// Compares each row with the first of its base size, which has the fewest workers. Speed is in
/// variables per second, which serves strong and weak sweeps alike.
pub(super) fn speedups(rows: &mut [Row], bases: &[usize], name: &str, weak: bool) -> Plot {
    let count = |row: &Row| row.ranks as f64 * row.threads as f64;
    let speed = |row: &Row| row.solved().map(|m| m.variables as f64 / m.seconds);
    let by_rank = rows.iter().any(|row| row.ranks != rows[0].ranks);
    let mut lines = BTreeMap::<_, Vec<_>>::new();
    for (index, &base) in bases.iter().enumerate().take(rows.len()) {
        let first = &rows[bases.partition_point(|&other| other < base)];
        let (Some(own), Some(reference)) = (speed(&rows[index]), speed(first)) else { continue };
        let (speedup, ideal) = (own / reference, count(&rows[index]) / count(first));
        let row = &mut rows[index];
        (row.speedup, row.efficiency) = (Some(speedup), Some(speedup / ideal));
        let line = lines.entry((base, by_rank.then_some(row.threads))).or_default();
        line.push([count(row), speedup]);
    }
    let (kind, label) = match weak {
        true => ("weak", "speed-up in variables per second"),
        false => ("strong", "speed-up"),
    };
    let axis = Axis::counts(if by_rank { "ranks × threads" } else { "threads" });
    let mut plot = Plot::new(&format!("{name}: {kind} scaling"), axis, Axis::doublings(label));
    for ((base, threads), points) in lines.into_iter().filter(|(_, points)| points.len() > 1) {
        let each = threads.map(|threads| format!(", {} a rank", counted(threads, "thread")));
        let label = format!("size {base}{}", each.unwrap_or_default());
        plot.series.push(Series { label, points, stroke: Stroke::Marked });
    }
    if !plot.series.is_empty() {
        let (fewest, most) = (count(&rows[0]), rows.iter().map(count).fold(0.0, f64::max));
        plot.guide("ideal", [[fewest, 1.0], [most, most / fewest]]);
    }
    plot
}

impl fmt::Display for Study {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = |value: Option<f64>| value.map_or("-".into(), |value| format!("{value:.2}"));
        f.write_str("    size ranks threads  variables iterations products   seconds")?;
        f.write_str(" callbacks    solver  peak MB speed-up ")?;
        let measurements = || self.rows.iter().filter_map(|row| row.measurement.as_ref());
        let has_solves = measurements().any(|m| m.state_solves > 0);
        let has_ratios = measurements().any(|m| m.baseline_run.is_some());
        f.write_str(if has_solves { "PDE solves " } else { "" })?;
        f.write_str(if has_ratios { "solves ratio time ratio  status" } else { " status" })?;
        for row in &self.rows {
            write!(f, "\n{:8} {:5} {:7} ", row.size.unwrap_or(0), row.ranks, row.threads)?;
            if let Some(m) = &row.measurement {
                write!(f, "{:10} {:10} {:8} ", m.variables, m.iterations, m.products)?;
                write!(
                    f,
                    "{:9.4} {:9.4} {:9.4} ",
                    m.seconds, m.callback_seconds, m.solver_seconds
                )?;
                write!(f, "{:8.1} {:>8} ", megabytes(m), shown(row.speedup))?;
                if has_solves {
                    write!(f, "{:10} ", m.state_solves)?;
                }
                if has_ratios {
                    write!(f, "{:>12} {:>10} ", shown(m.solves_ratio), shown(m.seconds_ratio))?;
                }
            }
            write!(f, " {}", printable(format!("{} {}", row.status, row.message).trim_end()))?;
        }
        for Growth { threads, ranks, seconds, memory, products } in &self.growth {
            let (ranks, threads) = (counted(*ranks, "rank"), counted(*threads, "thread"));
            write!(f, "\ngrowth exponents on {ranks} × {threads}: time {seconds:.2}, ")?;
            write!(f, "memory {}, products {}", shown(*memory), shown(*products))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use exapen::internal::Random;

    use super::*;

    #[test]
    fn the_fit_recovers_a_power_law() {
        let mut random = Random::new(1);
        for _ in 0..100 {
            let (power, factor) = (random.uniform(-1.0, 3.0), random.uniform(0.1, 9.0));
            let points = [1e2, 7e3, 5e4, 1e7].map(|n: f64| [n, factor * n.powf(power)]);
            assert!((exponent(&points).unwrap() - power).abs() < 1e-10);
        }
        assert_eq!(exponent(&[[10.0, 1.0], [10.0, 2.0], [20.0, 0.0]]), None);
    }

    #[test]
    fn a_weak_speedup_counts_the_variables() {
        let mut rows = [(1, 100, 1.0), (4, 400, 2.0)].map(|(threads, variables, seconds)| {
            let status = "solved".into();
            let measurement =
                Some(Measurement { status, variables, seconds, ..Default::default() });
            Row { measurement, ..Row::pending("p", "", threads) }
        });
        speedups(&mut rows, &[100, 100], "p", true);
        assert_eq!((rows[1].speedup, rows[1].efficiency), (Some(2.0), Some(0.5)));
    }
}
