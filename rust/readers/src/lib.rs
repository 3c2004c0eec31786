//! Draws from the cells of users' files, for the `sumwise` command. Not a public interface.
//!
//! The command finds a file's encoding, delimiter and header. This module does the work on each
//! row. Which state a cell is may never change, since saved files hold the hashes; the rule is
//! specified in `docs/command.md`.

mod columns;
mod number;
mod rows;
mod spellings;
mod split;
mod states;

pub use columns::{Column, Items};
pub use number::{real, real_or_truth};
pub use rows::{Format, Roles, Rows};
pub use split::split_line;
pub use states::{Reading, StateRule};

/// A cell or a row that cannot be read.
#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    /// The line of a block of text, or the row of a batch of columns, from 0.
    pub row: usize,
    /// The column from 0, unless the whole row is at fault.
    pub column: Option<usize>,
    /// What is wrong, and the cure.
    pub problem: String,
}

/// A cell as a message shows it.
fn shown(cell: &[u8]) -> String {
    const LONGEST: usize = 40;
    let ellipsis = if cell.len() > LONGEST { "..." } else { "" };
    let start = String::from_utf8_lossy(&cell[..cell.len().min(LONGEST)]);
    format!("'{start}{ellipsis}'")
}
