//! Any bytes under a valid checksum are refused, or give a solve that ends with a true status.
//!
//! From the repository's root, with a copy of `solvers/tests/fixtures` as the corpus:
//! `cargo fuzz run --sanitizer none checkpoint CORPUS`.

#![no_main]

#[path = "../../solvers/tests/suite/forgery.rs"]
mod forgery;
#[path = "../../solvers/tests/suite/problems.rs"]
mod problems;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let path = std::env::temp_dir().join(format!("exapen-fuzz-{}.ckpt", std::process::id()));
    forgery::resume_forged(bytes, &path);
    std::fs::remove_file(path).unwrap();
});
