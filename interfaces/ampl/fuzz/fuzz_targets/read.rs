//! Any bytes are refused, or give a model whose callbacks all return.
//!
//! From `interfaces/ampl`: `cargo +nightly fuzz run read`.

#![no_main]

#[path = "../../tests/ampl/exercise.rs"]
mod exercise;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(mut model) = exapen_ampl::Model::parse(bytes) {
        exercise::exercise(&mut model);
    }
});
