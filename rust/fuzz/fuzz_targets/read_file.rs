//! Gives the reader arbitrary files, as they are and with their checksums repaired.

#![no_main]

#[path = "../../core/tests/shared/untrusted.rs"]
mod untrusted;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    untrusted::read_and_use(bytes);
    untrusted::read_and_use(&untrusted::resealed(bytes));
});
