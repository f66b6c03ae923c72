//! Test problems and scaling benchmarks for Exapen.
