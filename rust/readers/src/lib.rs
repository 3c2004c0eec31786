//! Draws from the cells of users' files, for the `sumwise` command. Not a public interface.
//!
//! The command finds a file's encoding, delimiter and header, and words the faults. This crate
//! does the work on each row. Which state a cell is may never change, since saved files hold the
//! hashes; the rule is specified in `docs/command.md`.

mod columns;
mod dialect;
mod fault;
mod number;
mod spellings;
mod split;
mod states;
mod text;

pub use columns::{Column, Items};
pub use dialect::{Dialect, FirstColumn, Roles};
pub use fault::{Fault, FaultKind};
pub use number::{real, real_or_truth};
pub use split::split_line;
pub use states::{StateAs, StateRule};
pub use text::ParsedRows;
