//! Both methods against systems whose answers are known by construction.

mod accuracy;
mod edges;
mod ranks;
mod resources;
mod support;
