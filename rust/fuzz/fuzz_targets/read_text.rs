//! Gives the reader of text tables arbitrary text, in many dialects, whole and in two blocks.

#![no_main]

#[path = "../../readers/tests/shared/untrusted.rs"]
mod untrusted;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    untrusted::read_in_any_blocks(bytes);
});
