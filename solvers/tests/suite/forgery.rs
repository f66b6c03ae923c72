//! Resuming from any bytes under a valid checksum. The fuzz target uses this file too.

use std::path::Path;

use exapen::{Error, FnProblem, Options, Solver, Status};

use crate::problems::{HS71_START, hs40, hs71};

/// Replaces the last four bytes by the checksum of the others.
pub fn seal(bytes: &[u8]) -> Vec<u8> {
    let body = &bytes[..bytes.len().saturating_sub(4)];
    [body, &crc32fast::hash(body).to_le_bytes()].concat()
}

/// The problem and the options that a checkpoint of `hs40` or `hs71` describes.
pub fn described(bytes: &[u8]) -> (FnProblem<'static>, Options) {
    let text = String::from_utf8_lossy(&bytes[..bytes.len().min(200)]);
    let mut options = Options::default().threads(1);
    for (key, value) in text.split(' ').filter_map(|word| word.split_once('=')) {
        if ["method", "preset", "hessian", "memory"].contains(&key) {
            // A bad value leaves the default, which the checkpoint then fails to match.
            let _ = options.set(key, value);
        }
    }
    (if text.contains("constraints=2") { hs71() } else { hs40() }, options)
}

/// Seals `bytes`, writes them to `path`, and takes a few steps from there. Panics if a callback
/// gets a point outside the bounds, or if "solved" is false. Returns whether the file was taken.
pub fn resume_forged(bytes: &[u8], path: &Path) -> bool {
    std::fs::write(path, seal(bytes)).unwrap();
    let (problem, options) = described(bytes);
    let bounded = exapen::Problem::variable_bounds(&problem).is_some();
    let mut problem = problem.with_linearize(move |x| {
        assert!(!bounded || x.iter().all(|x| (1.0..=5.0).contains(x)), "outside: {x:?}");
    });
    let mut solver = Solver::new(options.resume(path)).unwrap();
    let mut steps = 0..4;
    let result = solver.solve_observed(&mut problem, &HS71_START, |_| match steps.next() {
        Some(_) => exapen::Control::Continue,
        None => exapen::Control::Stop,
    });
    match result {
        Ok(report) if report.status == Status::Solved => {
            crate::problems::assert_solved(&mut problem, report, 1e-4);
            true
        }
        result => !matches!(result, Err(Error::Checkpoint(_) | Error::InvalidInput(_))),
    }
}
