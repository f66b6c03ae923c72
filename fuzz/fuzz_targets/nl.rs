//! Any bytes are refused, or give a model whose callbacks all return.
//!
//! From the repository's root: `cargo fuzz run --sanitizer none nl`.

#![no_main]

#[path = "../../interfaces/ampl/tests/ampl/exercise.rs"]
mod exercise;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(mut model) = exapen_ampl::Model::parse(bytes) {
        exercise::exercise(&mut model);
    }
});
