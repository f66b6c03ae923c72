//! Performance profiles (Dolan and Moré, 2002).

use super::{Axis, Plot, Series, Stroke};

/// For each solver, the share of problems that it solved within a factor of the least cost.
/// `costs` has a row for each problem, with a positive cost for each solver that solved it.
pub fn profile(measure: &str, solvers: &[String], costs: &[Vec<Option<f64>>]) -> Plot {
    let ratios = |solver: usize| {
        let ratio = |row: &Vec<Option<f64>>| {
            Some(row[solver]? / row.iter().flatten().copied().fold(f64::INFINITY, f64::min))
        };
        let mut ratios: Vec<_> = costs.iter().filter_map(ratio).collect();
        ratios.sort_by(f64::total_cmp);
        ratios
    };
    // The axis goes past the last step, so that each curve's final level shows.
    let largest = (0..solvers.len()).flat_map(ratios).fold(1.0, f64::max);
    let end = (1.1 * largest).log2().ceil().exp2();
    let x = Axis::doublings(&format!("{measure}, as a multiple of the best on each problem"));
    let title = format!("Performance profile: {measure}");
    let mut plot = Plot::new(&title, x, Axis::share("problems solved"));
    for (solver, name) in solvers.iter().enumerate().filter(|_| !costs.is_empty()) {
        let (ratios, share) = (ratios(solver), |count: usize| count as f64 / costs.len() as f64);
        let wins = ratios.partition_point(|&ratio| ratio <= 1.0);
        let mut points = vec![[1.0, share(wins)]];
        for (count, &ratio) in ratios.iter().enumerate().skip(wins) {
            points.extend([[ratio, share(count)], [ratio, share(count + 1)]]);
        }
        points.push([end, share(ratios.len())]);
        let label = format!("{name} ({} of {})", ratios.len(), costs.len());
        plot.series.push(Series { label, points, stroke: Stroke::Plain });
    }
    plot
}

#[cfg(test)]
mod tests {
    #[test]
    fn curves_follow_the_definition() {
        let costs = [[Some(1.0), Some(3.0)], [Some(2.0), Some(2.0)], [None, Some(5.0)], [None; 2]];
        let plot = super::profile("time", &["a".into(), "b".into()], &costs.map(Vec::from));
        assert_eq!(plot.series[0].points, [[1.0, 0.5], [4.0, 0.5]]);
        assert_eq!(plot.series[1].points, [[1.0, 0.5], [3.0, 0.5], [3.0, 0.75], [4.0, 0.75]]);
    }
}
