//! The `exapen-mpi-bench` program: `control3d`, `inversion` or `chain`, with a share for each rank.

use std::process::ExitCode;
use std::rc::Rc;

use clap::Parser;
use exapen::{BoxError, CallbackResult, Error, Kernels, Problem, Solver};
use exapen_bench::internal::{Solve, measure_inversion, on_threads};
use exapen_bench::problems::Exchange;
use exapen_bench::{Case, Family, Measurement};
use exapen_mpi::Ranks;
use mpi::request::WaitGuard;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Destination, Source};

/// Exapen's control3d, inversion and chain benchmarks on several ranks. Start it with mpirun.
#[derive(Parser)]
#[command(name = "exapen-mpi-bench", version)]
enum Command {
    /// As `exapen-bench solve`, with --threads for each rank. Rank 0 prints the result.
    Solve(Solve),
}

struct Neighbours(SimpleCommunicator);

impl Exchange for Neighbours {
    fn rank(&self) -> usize {
        self.0.rank() as usize
    }

    fn ranks(&self) -> usize {
        self.0.size() as usize
    }

    /// Planes go straight between the problem's vectors, and only to the ranks that need them.
    fn exchange(
        &self,
        sends: &[(usize, &[f64])],
        receives: &mut [(usize, &mut [f64])],
    ) -> CallbackResult {
        let process = |rank: usize| self.0.process_at_rank(rank as mpi::Rank);
        mpi::request::scope(|scope| {
            let mut pending = Vec::with_capacity(sends.len() + receives.len());
            for (rank, planes) in receives {
                pending
                    .push(WaitGuard::from(process(*rank).immediate_receive_into(scope, *planes)));
            }
            for (rank, planes) in sends {
                pending.push(WaitGuard::from(process(*rank).immediate_send(scope, *planes)));
            }
        });
        Ok(())
    }
}

fn measure(case: &Case, world: &SimpleCommunicator) -> Result<Measurement, Error> {
    let ranks = Rc::new(Ranks::new(world));
    let neighbours = Rc::new(Neighbours(world.duplicate()));
    if case.problem == Family::Inversion {
        return measure_inversion(case, neighbours, Some(ranks));
    }
    let mut solver = Solver::distributed(case.solver_options()?, ranks.clone())?;
    let kernels = Kernels::default().distributed(ranks);
    let problem = case.build_distributed(neighbours);
    // One rank alone may be short of memory.
    if kernels.any(problem.is_err())? {
        return Err(problem.err().unwrap_or(Error::OtherRank));
    }
    let mut problem = problem?;
    let start = vec![0.0; problem.variable_count()];
    Measurement::from(solver.solve(&mut problem, &start)?).summed(&kernels)
}

fn failure(error: BoxError) -> ExitCode {
    eprintln!("error: {error}");
    ExitCode::from(2)
}

fn run(solve: &Solve) -> ExitCode {
    let Some((universe, _)) = mpi::initialize_with_threading(mpi::Threading::Funneled) else {
        return failure("MPI has already been initialized".into());
    };
    let world = universe.world();
    // mpirun fails if any rank does, so a rank with nothing to tell can succeed.
    match measure(&solve.case, &world) {
        Ok(measurement) if world.rank() == 0 => {
            solve.print(&measurement, world.size() as usize).unwrap_or_else(failure)
        }
        Ok(_) | Err(Error::OtherRank) => ExitCode::SUCCESS,
        Err(error) => failure(format!("rank {}: {error}", world.rank()).into()),
    }
}

fn main() -> ExitCode {
    let Command::Solve(solve) = Command::parse();
    // MPI starts inside the pool, because only the thread that starts it may call it.
    on_threads(solve.case.threads, || Ok(run(&solve))).unwrap_or_else(failure)
}
