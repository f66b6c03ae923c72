//! A report as one line of JSON, which is what scaling studies read.

use exapen_core::{Error, Kernels};
use serde_json::{Value, json};

use crate::Report;

/// The most memory that this process has ever held, where the system tells.
pub fn peak_memory() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(1024 * line.split_whitespace().next()?.parse::<u64>().ok()?)
}

/// The record of a `report`, with the sizes and the memory added over the processes. A number that is
/// not finite is null.
pub(crate) fn record<T>(report: &Report<T>, kernels: &Kernels) -> Result<Value, Error> {
    let (Report { counts, times, .. }, bytes) = (report, peak_memory());
    let mut sums =
        [report.x.len() as f64, report.multipliers.len() as f64, bytes.unwrap_or(0) as f64];
    kernels.all_sum(&mut sums)?;
    let [variables, constraints, all_bytes] = sums.map(|sum| sum as u64);
    Ok(json!({
        "status": report.status.name(),
        "objective": report.objective,
        "primal_residual": report.primal_residual,
        "dual_residual": report.dual_residual,
        "variables": variables,
        "constraints": constraints,
        "iterations": report.iterations,
        "evaluations": counts.evaluations,
        "gradients": counts.gradients,
        "products": counts.products,
        "hessian_products": counts.hessian_products,
        "krylov_iterations": counts.krylov_iterations,
        "state_solves": counts.state_solves,
        "metric_solves": counts.metric_solves,
        "preconditioner_applications": counts.preconditioner_applications,
        "preconditioner_used": report.preconditioner,
        "seconds": times.total.as_secs_f64(),
        "solver_seconds": times.solver().as_secs_f64(),
        "callback_seconds": times.callbacks().as_secs_f64(),
        "product_seconds": times.products.as_secs_f64(),
        "preconditioner_seconds": times.preconditioner.as_secs_f64(),
        "peak_memory_bytes": bytes.map(|_| all_bytes),
    }))
}
