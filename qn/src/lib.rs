//! Limited-memory BFGS and SR1 matrices over a positive diagonal, in compact form: products,
//! solves with a diagonal added, and the extreme eigenvalues. See [`QuasiNewton`].

mod column;
mod compact;
mod dense;
mod operator;
mod options;
mod persist;
mod slots;
mod solve;
mod sweeps;
mod update;
mod weights;

pub use operator::QuasiNewton;
pub use options::{Formula, Scaling, Update};
