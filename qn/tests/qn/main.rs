//! The compact operators against dense matrices that are updated pair by pair.

mod accuracy;
mod edges;
#[path = "../../../krylov/tests/krylov/ranks.rs"]
mod ranks;
mod resources;
mod support;
