//! What must hold of any text at all. The property test and the fuzzer share this.

use sumwise_core::StateHash;
use sumwise_readers::{Dialect, FirstColumn, ParsedRows, Roles, StateAs, StateRule, split_line};

/// One of many ways to write a table, picked by two bytes.
fn dialect([first, second]: [u8; 2]) -> (Dialect, StateAs) {
    let (first, second) = (usize::from(first), usize::from(second));
    let first_columns = [
        FirstColumn::Text,
        FirstColumn::Numbers,
        FirstColumn::Symbols,
        FirstColumn::Unmarked,
    ];
    let is_set = |bit: usize| second >> bit & 1 == 1;
    let dialect = Dialect {
        delimiter: b", \t;"[first % 4],
        point: b".,"[first / 4 % 2],
        comment: ["#", "", "//", " "][first / 8 % 4].into(),
        first_column: first_columns[first / 32 % 4],
        header: ["s", "p", "f"].map(Vec::from).into(),
        least_width: 3,
        most_width: 3 + first / 128,
        roles: Roles {
            state: if is_set(0) { vec![0, 2] } else { vec![0] },
            reals: vec![1],
            f: if is_set(1) { vec![] } else { vec![2] },
            count: is_set(2).then_some(2),
            chain: is_set(3).then_some(2),
        },
    };
    let rules = [StateAs::Auto, StateAs::Number, StateAs::Text];
    (dialect, rules[second / 16 % 3])
}

/// Each draw's line, state and mass.
fn draws(rows: &ParsedRows, first_line: usize) -> Vec<(usize, StateHash, u64)> {
    let draw = |i: usize| {
        let mass = rows.reals[0][i].to_bits();
        (first_line + rows.lines[i], rows.hashes[i], mass)
    };
    (0..rows.lines.len()).map(draw).collect()
}

/// Reads the bytes after the first three, which pick a dialect and a place to cut the text.
///
/// The columns must line up, and two blocks must give what one does. Returns the number of draws.
pub fn read_in_any_blocks(bytes: &[u8]) -> usize {
    let Some((&[first, second, cut], text)) = bytes.split_first_chunk() else {
        return 0;
    };
    let (dialect, state_as) = dialect([first, second]);
    split_line(text, dialect.delimiter).unwrap();
    let whole = dialect.read(text, &StateRule::new(state_as).unwrap());
    let whole = whole.unwrap();
    let (n_draws, roles) = (whole.lines.len(), &dialect.roles);
    let if_any = |column: Option<usize>| column.map_or(0, |_| n_draws);
    assert_eq!(whole.hashes.len(), n_draws);
    assert_eq!(whole.reals[0].len(), n_draws);
    assert_eq!(whole.f.len(), n_draws * roles.f.len());
    assert_eq!(whole.counts.len(), if_any(roles.count));
    assert_eq!(whole.chains.len(), if_any(roles.chain));
    assert!(whole.lines.is_sorted_by(|a, b| a < b));

    let line_ends = (1..=text.len()).filter(|&end| text[end - 1] == b'\n');
    let Some(end) = line_ends.cycle().nth(usize::from(cut % 16)) else {
        return n_draws;
    };
    let rule = StateRule::new(state_as).unwrap();
    let head = dialect.read(&text[..end], &rule).unwrap();
    let (mut found, mut fault) = (draws(&head, 0), head.fault.map(|f| (f.kind, f.row)));
    if fault.is_none() {
        let tail = dialect.read(&text[end - head.n_unread..], &rule).unwrap();
        found.extend(draws(&tail, head.n_lines));
        fault = tail.fault.map(|f| (f.kind, head.n_lines + f.row));
    }
    assert_eq!(found, draws(&whole, 0));
    assert_eq!(fault, whole.fault.map(|f| (f.kind, f.row)));
    n_draws
}
