//! The reader of text tables. Put whatever the fuzzer finds among its seeds, which run here.

#[path = "shared/untrusted.rs"]
mod untrusted;

use std::fs;

use sumwise_readers::{Dialect, FaultKind, FirstColumn, Roles, StateAs, StateRule};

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

#[test]
fn a_spreadsheets_error_does_not_start_a_comment() {
    let dialect = Dialect {
        delimiter: b',',
        point: b'.',
        comment: b"#".into(),
        first_column: FirstColumn::Unmarked,
        header: Vec::new(),
        least_width: 2,
        most_width: 2,
        roles: Roles {
            state: vec![1],
            reals: vec![0],
            f: Vec::new(),
            count: None,
            chain: None,
        },
    };
    let rule = StateRule::new(StateAs::Auto).unwrap();
    let rows = dialect.read(b"1,a\n#N/A means unknown\n#DIV/0!,b\n", &rule);
    let fault = rows.unwrap().fault.unwrap();
    assert_eq!((fault.kind, fault.row), (FaultKind::NotANumber, 2));
}
