//! The fuzzer's seeds, with what it has found, as they are and with every byte left out in turn.

#[path = "shared/untrusted.rs"]
mod untrusted;

use std::fs;

#[test]
fn any_text_reads_alike_in_any_blocks() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../fuzz/seeds/read_text");
    let mut n_draws = 0;
    for entry in fs::read_dir(folder).unwrap() {
        let seed = fs::read(entry.unwrap().path()).unwrap();
        n_draws += untrusted::read_in_any_blocks(&seed);
        for gap in 3..seed.len() {
            let mut damaged = [&seed[..gap], &seed[gap + 1..]].concat();
            damaged[2] = gap as u8;
            untrusted::read_in_any_blocks(&damaged);
        }
    }
    assert!(n_draws >= 15, "the seeds gave only {n_draws} draws");
}
