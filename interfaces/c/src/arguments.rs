//! From C's pointers and lengths to checked references. The pointers are null or valid.

use std::cell::{RefCell, RefMut};
use std::ffi::{CStr, c_char};

use exapen::Error;

use crate::errors::invalid;

/// The most 8-byte entries that an array can have.
const LONGEST: usize = isize::MAX as usize / 8;

pub(crate) fn count(name: &str, value: i64) -> Result<usize, Error> {
    let count = usize::try_from(value).ok().filter(|&count| count <= LONGEST);
    count.ok_or_else(|| invalid(format!("{name} is {value}, but must be from 0 to {LONGEST}")))
}

/// Refuses a length that is not the expected one.
pub(crate) fn expect(name: &str, length: i64, expected: usize) -> Result<usize, Error> {
    exapen::internal::check_length(name, count("a length", length)?, expected).map(|()| expected)
}

pub(crate) fn required<V>(name: &str, value: Option<V>) -> Result<V, Error> {
    value.ok_or_else(|| invalid(format!("`{name}` is null")))
}

/// The state of a handle, unless a call further up the stack is using it.
pub(crate) fn idle<'a, S>(name: &str, state: &'a RefCell<S>) -> Result<RefMut<'a, S>, Error> {
    state.try_borrow_mut().map_err(|_| invalid(format!("`{name}` is in use by a running solve")))
}

pub(crate) unsafe fn array<'a, E>(
    name: &str,
    data: *const E,
    length: usize,
) -> Result<&'a [E], Error> {
    if length == 0 {
        return Ok(&[]);
    }
    required(name, (!data.is_null()).then_some(()))?;
    // SAFETY: it is not null, so by the contract it has `length` entries.
    Ok(unsafe { std::slice::from_raw_parts(data, length) })
}

pub(crate) unsafe fn output<'a, E>(
    name: &str,
    data: *mut E,
    length: usize,
) -> Result<&'a mut [E], Error> {
    if length == 0 {
        return Ok(&mut []);
    }
    required(name, (!data.is_null()).then_some(()))?;
    // SAFETY: as in `array`, and the caller gave it to be written.
    Ok(unsafe { std::slice::from_raw_parts_mut(data, length) })
}

pub(crate) unsafe fn indices(
    name: &str,
    data: *const i64,
    length: i64,
) -> Result<Vec<usize>, Error> {
    // SAFETY: by the contract.
    let entries = unsafe { array(name, data, count("a length", length)?) }?;
    let entry = format!("an entry of `{name}`");
    entries.iter().map(|&index| count(&entry, index)).collect()
}

/// Copies of both sides of a range of `expected` entries. A null side is infinite.
pub(crate) unsafe fn range(
    length: i64,
    expected: usize,
    sides: [*const f64; 2],
) -> Result<[Vec<f64>; 2], Error> {
    let length = expect("a vector of bounds", length, expected)?;
    if length > 0 && sides.iter().all(|side| side.is_null()) {
        return Err(invalid("`lower` and `upper` are both null"));
    }
    // SAFETY: by the contract.
    let side = |data, none| {
        unsafe { array("", data, length) }.map_or_else(|_| vec![none; length], <[f64]>::to_vec)
    };
    Ok([side(sides[0], f64::NEG_INFINITY), side(sides[1], f64::INFINITY)])
}

pub(crate) unsafe fn text<'a>(name: &str, data: *const c_char) -> Result<&'a str, Error> {
    required(name, (!data.is_null()).then_some(()))?;
    // SAFETY: it is not null, so by the contract it ends with 0.
    unsafe { CStr::from_ptr(data) }.to_str().map_err(|_| invalid(format!("`{name}` is not UTF-8")))
}

/// Writes `text` and a 0 to `buffer`, which must have room, and its length to `length`. A
/// capacity of 0 asks for the length alone.
pub(crate) unsafe fn give_text(
    text: &str,
    buffer: *mut c_char,
    capacity: i64,
    length: Option<&mut i64>,
) -> Result<(), Error> {
    if let Some(length) = length {
        *length = text.len() as i64;
        if capacity == 0 {
            return Ok(());
        }
    }
    let needed = text.len() + 1;
    if count("the capacity", capacity)? < needed {
        return Err(invalid(format!("the buffer has {capacity} bytes, but {needed} are needed")));
    }
    // SAFETY: by the contract it has `capacity` bytes.
    let buffer = unsafe { output("buffer", buffer.cast::<u8>(), needed) }?;
    buffer[..text.len()].copy_from_slice(text.as_bytes());
    buffer[text.len()] = 0;
    Ok(())
}

/// Gives the caller a new handle, or null if it cannot be made.
pub(crate) fn give_handle<H>(
    slot: Option<&mut *mut H>,
    make: impl FnOnce() -> Result<H, Error>,
) -> Result<(), Error> {
    let slot = required("the place for the new handle", slot)?;
    *slot = std::ptr::null_mut();
    *slot = Box::into_raw(Box::new(make()?));
    Ok(())
}

/// Frees a handle from [`give_handle`], unless it is null or in use.
pub(crate) unsafe fn free_handle<H, S>(
    name: &str,
    handle: *mut H,
    state: fn(&H) -> &RefCell<S>,
) -> Result<(), Error> {
    // SAFETY: by the contract.
    let Some(shared) = (unsafe { handle.as_ref() }) else { return Ok(()) };
    drop(idle(name, state(shared))?);
    // SAFETY: it came from `Box::into_raw`, and no call up the stack is using it.
    drop(unsafe { Box::from_raw(handle) });
    Ok(())
}
