//! Exapen on the ranks of an MPI communicator.
//!
//! Each rank states its own slice of x and of c as an [`exapen::Problem`], whose objective is that
//! rank's share of f. The solver needs only all-reduces; halo exchange is the callbacks' affair.
//!
//! ```
//! use exapen::{FnProblem, Options, Status};
//! use exapen_mpi::mpi;
//!
//! let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled)
//!     .ok_or("MPI has already been initialized")?;
//! let mut solver = exapen_mpi::solver(Options::default(), &universe.world())?;
//! let mut share = FnProblem::new(1, 0)
//!     .with_objective(|x| (x[0] - 3.0).powi(2))
//!     .with_gradient(|x, g| g[0] = 2.0 * (x[0] - 3.0));
//! assert_eq!(solver.solve(&mut share, &[0.0])?.status, Status::Solved);
//! # Ok::<(), exapen::BoxError>(())
//! ```

use std::cell::RefCell;
use std::rc::Rc;

use exapen::{CallbackResult, Communicator, Error, Options, Reduction, Scalar, Solver};
pub use mpi;
use mpi::collective::{CommunicatorCollectives, SystemOperation};
use mpi::topology::{Communicator as MpiCommunicator, SimpleCommunicator};

/// [`Solver::distributed`] on the ranks of `communicator`, all of which call this together.
///
/// Drop the solver before MPI is finalized.
pub fn solver<T: Scalar>(
    options: Options,
    communicator: &impl MpiCommunicator,
) -> Result<Solver<T>, Error> {
    Solver::distributed(options, Rc::new(Ranks::new(communicator)))
}

/// An MPI communicator as Exapen's [`Communicator`].
///
/// It calls MPI only from the thread that made it, so `MPI_THREAD_FUNNELED` is enough. Drop it
/// before MPI is finalized. With it, the Krylov solvers run distributed on their own:
///
/// ```no_run
/// use exapen::{Kernels, krylov::Cg};
/// use exapen_mpi::mpi;
///
/// let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled).unwrap();
/// let ranks = std::rc::Rc::new(exapen_mpi::Ranks::new(&universe.world()));
/// let cg = Cg::<f64>::new(Kernels::default().distributed(ranks));
/// ```
pub struct Ranks {
    communicator: SimpleCommunicator,
    /// This rank's values during an all-reduce, which the `mpi` crate cannot do in place.
    own: RefCell<Vec<f64>>,
}

impl Ranks {
    /// Duplicates an intracommunicator, so that the solver's messages never meet the program's.
    /// All its ranks call this together.
    pub fn new(communicator: &impl MpiCommunicator) -> Self {
        Self { communicator: communicator.duplicate(), own: RefCell::default() }
    }
}

impl Communicator for Ranks {
    fn rank(&self) -> usize {
        self.communicator.rank() as usize
    }

    fn size(&self) -> usize {
        self.communicator.size() as usize
    }

    fn all_reduce(&self, values: &mut [f64], reduction: Reduction) -> CallbackResult {
        let operation = match reduction {
            Reduction::Sum => SystemOperation::sum(),
            Reduction::Max => SystemOperation::max(),
        };
        let mut own = self.own.borrow_mut();
        values.clone_into(&mut own);
        self.communicator.all_reduce_into(&own[..], values, operation);
        Ok(())
    }
}
