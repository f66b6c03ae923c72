//! The point of the unit sphere that is nearest to (1, …, 1), with 100 variables on each rank.

use exapen::{BoxError, FnProblem, Options, Status};
use exapen_mpi::mpi::{self, collective::SystemOperation, traits::*};

fn main() -> Result<(), BoxError> {
    // The solver starts threads, but only this one calls MPI.
    let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled)
        .ok_or("MPI has already been initialized")?;
    let world = universe.world();
    let sum = |own: f64| {
        let mut total = 0.0;
        world.all_reduce_into(&own, &mut total, SystemOperation::sum());
        total
    };
    let dot = |a: &[f64], b: &[f64]| sum(a.iter().zip(b).map(|(a, b)| a * b).sum());

    // Rank 0 owns the one constraint. On the others, `c`, `jv` and `w` are empty.
    let (n, m) = (100, usize::from(world.rank() == 0));
    let mut problem = FnProblem::new(n, m)
        .with_objective(|x| x.iter().map(|x| (x - 1.0).powi(2)).sum::<f64>())
        .with_gradient(|x, g| (0..n).for_each(|i| g[i] = 2.0 * (x[i] - 1.0)))
        .with_constraints(|x, c| c.fill(dot(x, x) - 1.0))
        .with_jacobian_product(|x, v, jv| jv.fill(2.0 * dot(x, v)))
        .with_jacobian_transpose_product(|x, w, out| {
            let w = sum(w.iter().sum());
            (0..n).for_each(|i| out[i] = 2.0 * x[i] * w);
        });

    let mut solver = exapen_mpi::solver(Options::default(), &world)?;
    let report = solver.solve(&mut problem, &vec![0.5; n])?;
    assert_eq!(report.status, Status::Solved);
    assert!((report.x[0] - 1.0 / sum(n as f64).sqrt()).abs() < 1e-5);
    if world.rank() == 0 {
        println!("{report}");
    }
    Ok(())
}
