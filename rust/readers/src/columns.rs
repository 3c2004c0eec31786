//! States from typed columns, as Parquet and NumPy files hold them.

use super::Fault;
use super::states::{Part, StateBuilder, StateRule};
use sumwise_core::{Error, Result, StateHash, Value};

/// Values of one type.
#[derive(Clone, Copy, Debug)]
pub enum Items<'a> {
    /// Integers and booleans.
    Signed(&'a [i64]),
    /// Integers that may pass 2⁶³.
    Unsigned(&'a [u64]),
    /// Real numbers.
    Real(&'a [f64]),
    /// Strings, read as the cells of a text file are: where each starts, and their UTF-8.
    Text(&'a [i64], &'a [u8]),
    /// Byte strings, likewise laid out.
    Bytes(&'a [i64], &'a [u8]),
}

/// A column with any number of items in each row.
#[derive(Clone, Copy, Debug)]
pub struct Column<'a> {
    /// The items of every row, one row after another.
    pub items: Items<'a>,
    /// Where each row's items start, and where the last row's end.
    pub offsets: &'a [i64],
}

fn misshapen() -> Error {
    Error::Invalid("the column's offsets lie outside its data: the file is damaged".into())
}

fn span(offsets: &[i64], index: usize) -> Result<std::ops::Range<usize>> {
    let bound = |at: usize| usize::try_from(*offsets.get(at)?).ok();
    let ends = bound(index).zip(bound(index + 1));
    ends.map(|(start, end)| start..end).ok_or_else(misshapen)
}

impl Column<'_> {
    fn push_row(&self, row: usize, index: usize, states: &mut StateBuilder) -> Result<()> {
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
                Items::Bytes(offsets, data) => Part::Other(Value::bytes(
                    data.get(span(offsets, i)?).ok_or_else(misshapen)?,
                )),
                Items::Text(offsets, data) => {
                    let cell = data.get(span(offsets, i)?).ok_or_else(misshapen)?;
                    states.push_cell(index, cell, b'.')?;
                    continue;
                }
            };
            states.push(part)?;
        }
        Ok(())
    }
}

impl StateRule {
    /// The state of each row, whose parts are its items in every column.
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
                match column.push_row(row, index, &mut states) {
                    Err(Error::Invalid(problem)) => {
                        return Ok(Err(Fault {
                            row,
                            column: Some(index),
                            problem,
                        }));
                    }
                    outcome => outcome?,
                }
            }
            states.end_state()?;
        }
        states.finish().map(Ok)
    }
}
