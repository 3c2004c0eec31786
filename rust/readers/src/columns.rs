//! States from columns that have types, as in Parquet, HDF5 and JSON.

use std::ops::Range;

use sumwise_core::{Result, StateHash, Value};

use crate::fault::{Fault, FaultKind, Step, Stop};
use crate::states::{Part, StateAs, StateBuilder, StateRule, number};

/// The values of one column.
#[derive(Clone, Copy, Debug)]
pub enum Items<'a> {
    /// Integers and booleans.
    Signed(&'a [i64]),
    /// Integers that may pass 2⁶³.
    Unsigned(&'a [u64]),
    /// Real numbers.
    Real(&'a [f64]),
    /// Strings, read as the cells of a text file are.
    Text {
        /// Where each starts, and where the last ends.
        offsets: &'a [i64],
        /// Their UTF-8.
        data: &'a [u8],
        /// Which of them spell out a number that no other variant can hold. Empty if none does.
        is_number: &'a [bool],
    },
    /// Byte strings.
    Bytes {
        /// Where each starts, and where the last ends.
        offsets: &'a [i64],
        /// Their bytes.
        data: &'a [u8],
    },
}

/// A column with any number of items in each row.
#[derive(Clone, Copy, Debug)]
pub struct Column<'a> {
    /// The items of every row, one row after another.
    pub items: Items<'a>,
    /// Where each row's items start, and where the last row's end.
    pub offsets: &'a [i64],
}

fn misshapen() -> Stop {
    FaultKind::Misshapen.of(b"").into()
}

fn span(offsets: &[i64], index: usize) -> Step<Range<usize>> {
    let bound = |at: usize| usize::try_from(*offsets.get(at)?).ok();
    let ends = bound(index).zip(bound(index + 1));
    ends.map(|(start, end)| start..end).ok_or_else(misshapen)
}

fn string<'a>(offsets: &[i64], data: &'a [u8], index: usize) -> Step<&'a [u8]> {
    data.get(span(offsets, index)?).ok_or_else(misshapen)
}

impl Column<'_> {
    fn push_row(&self, row: usize, index: usize, states: &mut StateBuilder) -> Step {
        for i in span(self.offsets, row)? {
            let part = match self.items {
                Items::Signed(items) => Part::Integer(*items.get(i).ok_or_else(misshapen)?),
                Items::Real(items) => Part::real(*items.get(i).ok_or_else(misshapen)?)?,
                Items::Unsigned(items) => {
                    let item = *items.get(i).ok_or_else(misshapen)?;
                    match i64::try_from(item) {
                        Ok(integer) => Part::Integer(integer),
                        Err(_) => Part::Other(Value::big_integer(false, &item.to_le_bytes())?),
                    }
                }
                Items::Bytes { offsets, data } => {
                    Part::Other(Value::bytes(string(offsets, data, i)?))
                }
                Items::Text {
                    offsets,
                    data,
                    is_number,
                } => {
                    let cell = string(offsets, data, i)?;
                    if is_number.get(i) != Some(&true) {
                        states.push_cell(index, cell, b'.')?;
                        continue;
                    }
                    number(cell, b'.', StateAs::Number)?
                        .ok_or_else(|| FaultKind::NotANumber.of(cell))?
                }
            };
            states.push(part)?;
        }
        Ok(())
    }
}

impl StateRule {
    /// The state of each row, whose parts are its items in every column; or the first fault.
    pub fn hash_rows(
        &self,
        columns: &[Column],
        n_rows: usize,
    ) -> Result<std::result::Result<Vec<StateHash>, Fault>> {
        let lengths = |row| {
            columns
                .iter()
                .map(move |c| span(c.offsets, row).map_or(0, |s| s.len()))
        };
        // The shortest row sets the width, so that one long list cannot swell the rest.
        let width = (0..n_rows).map(|row| lengths(row).sum()).min().unwrap_or(1);
        let mut states = StateBuilder::new(self, width, n_rows)?;
        for row in 0..n_rows {
            for (index, column) in columns.iter().enumerate() {
                if let Err(stop) = column.push_row(row, index, &mut states) {
                    return stop.in_column(index).in_row(row).map(Err);
                }
            }
            states.end_state()?;
        }
        states.finish().map(Ok)
    }
}
