//! A scaling study of one's own problem: the point on a sphere that is nearest to a target.
//!
//! `cargo run --release -p exapen-bench --example sweep`

use std::process::ExitCode;

use exapen::{BoxError, FnProblem, Options};
use exapen_bench::{Sweep, measure};

fn main() -> Result<ExitCode, BoxError> {
    let sweep = Sweep::new("sphere", [1000, 10_000, 100_000], "bench-results").threads([1, 2]);
    let study = sweep.run(|point| {
        let n = point.size;
        let target: Vec<f64> = (0..n).map(|i| 2.0 + (i as f64).sin()).collect();
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let mut problem = FnProblem::new(n, 1)
            .with_objective(|x| {
                0.5 * x.iter().zip(&target).map(|(x, t)| (x - t).powi(2)).sum::<f64>()
            })
            .with_gradient(|x, g| (0..n).for_each(|i| g[i] = x[i] - target[i]))
            .with_constraints(|x, c| c[0] = 0.5 * (dot(x, x) - n as f64))
            .with_jacobian_product(|x, v, out| out[0] = dot(x, v))
            .with_jacobian_transpose_product(|x, w, out| (0..n).for_each(|i| out[i] = x[i] * w[0]));
        Ok(measure(&mut problem, &vec![1.0; n], Options::default())?)
    })?;
    println!("{study}");
    Ok(study.exit_code())
}
