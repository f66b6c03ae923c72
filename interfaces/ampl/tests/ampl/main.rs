//! Tests of the reader, the derivatives and the `exapen` program.

mod derivatives;
mod exercise;
mod files;
mod program;
mod reader;
mod solution;
mod solves;
