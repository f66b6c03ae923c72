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

/// The record of a `report`, with the sizes and the memory added over the processes.
pub(crate) fn record<T>(report: &Report<T>, kernels: &Kernels) -> Result<Value, Error> {
    summed_record(local_record(report), kernels)
}

/// Adds a record's sizes and memory over the processes, which all call this together.
pub fn summed_record(mut record: Value, kernels: &Kernels) -> Result<Value, Error> {
    let keys = ["variables", "constraints", "peak_memory_bytes"];
    let mut sums = keys.map(|key| record[key].as_f64().unwrap_or(0.0));
    kernels.all_sum(&mut sums)?;
    for (key, sum) in keys.into_iter().zip(sums) {
        if let Some(value) = record.get_mut(key).filter(|value| !value.is_null()) {
            *value = json!(sum as u64);
        }
    }
    Ok(record)
}

/// The record of this process's `report`. A number that is not finite is null.
pub fn local_record<T>(report: &Report<T>) -> Value {
    let Report { counts, times, .. } = report;
    json!({
        "status": report.status.name(),
        "objective": report.objective,
        "primal_residual": report.primal_residual,
        "dual_residual": report.dual_residual,
        "variables": report.x.len(),
        "constraints": report.multipliers.len(),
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
        "peak_memory_bytes": peak_memory(),
    })
}
