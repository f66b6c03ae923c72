//! The C interface. `include/exapen.h` is generated from this crate, doc comments included.
//!
//! # Safety
//!
//! Every exported function has the contract at the top of the header (see `cbindgen.toml`): a
//! pointer is null or valid, and a handle is used by one thread at a time. "By the contract" in a
//! safety comment refers to it. Handles are only ever shared references with cells inside, so a
//! callback that re-enters the library is refused instead of aliasing a mutable borrow.
#![allow(unsafe_code, non_camel_case_types, clippy::missing_safety_doc)]
// The doc comments are written for C, where brackets are indices.
#![allow(rustdoc::broken_intra_doc_links)]

mod arguments;
mod callbacks;
mod errors;
mod krylov;
mod multistart;
mod options;
mod problem;
mod prox;
mod regularizers;
mod report;
mod request;
mod solver;
mod states;
