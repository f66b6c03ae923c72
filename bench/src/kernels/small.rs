//! A solve so small that fixed costs would show.

use exapen::{Error, FnProblem, Options, Solver, Status};

use crate::problems::hs79;

/// The start that Hock and Schittkowski give.
const START: [f64; 5] = [2.0; 5];

/// Their problem 79, with five variables and three equalities, under the default options.
pub struct SmallSolve {
    problem: FnProblem<'static>,
    solver: Solver,
}

impl SmallSolve {
    /// The problem and a solver.
    pub fn new() -> Result<Self, Error> {
        Ok(Self { problem: hs79(), solver: Solver::new(Options::default())? })
    }

    /// Solves it, with a new solver if `fresh`, and returns the number of iterations.
    pub fn solve(&mut self, fresh: bool) -> Result<usize, Error> {
        if fresh {
            self.solver = Solver::new(Options::default())?;
        }
        let report = self.solver.solve(&mut self.problem, &START[..])?;
        match report.status {
            Status::Solved => Ok(report.iterations),
            status => Err(Error::InvalidInput(format!("problem 79 ended as {}", status.name()))),
        }
    }
}
