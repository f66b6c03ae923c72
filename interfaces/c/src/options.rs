//! The library's version, and its options as [`Options::describe`] lists them.

use std::ffi::{CString, c_char};
use std::sync::LazyLock;

use exapen::Options;

use crate::errors::c_string;

/// Each option's name, meaning, default and kind.
static OPTIONS: LazyLock<Vec<[CString; 4]>> = LazyLock::new(|| {
    let texts =
        |o: &exapen::OptionInfo| [o.name, o.doc, &o.default, &o.kind.to_string()].map(c_string);
    Options::describe().iter().map(texts).collect()
});

fn describe(index: i64, field: usize) -> *const c_char {
    let option = usize::try_from(index).ok().and_then(|index| OPTIONS.get(index));
    option.map_or(std::ptr::null(), |option| option[field].as_ptr())
}

/// Returns the library's version, such as "0.1.0".
#[unsafe(no_mangle)]
pub extern "C" fn exapen_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// Returns the number of options.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_option_count() -> i64 {
    OPTIONS.len() as i64
}

/// Returns an option's name, or null if there is no such index. The text lasts forever.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_option_name(index: i64) -> *const c_char {
    describe(index, 0)
}

/// The same for what the option does.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_option_doc(index: i64) -> *const c_char {
    describe(index, 1)
}

/// The same for its default.
#[unsafe(no_mangle)]
pub extern "C" fn exapen_option_default(index: i64) -> *const c_char {
    describe(index, 2)
}

/// The same for the values that it takes, such as "a number".
#[unsafe(no_mangle)]
pub extern "C" fn exapen_option_kind(index: i64) -> *const c_char {
    describe(index, 3)
}
