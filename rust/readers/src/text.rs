//! A block of delimited text as draws.

use memchr::memchr_iter;
use sumwise_core::{Error, Result, StateHash, memory};

use crate::dialect::Dialect;
use crate::fault::{Fault, FaultKind, Step, Stop};
use crate::number::{count, real, real_or_truth};
use crate::split::{Cell, Cursor, after_blanks};
use crate::states::{StateAs, StateBuilder, StateRule};

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// The draws in a block of text, up to its first fault.
#[derive(Debug, Default)]
pub struct ParsedRows {
    /// Each draw's state, if it has columns.
    pub hashes: Vec<StateHash>,
    /// The numbers in each column of [`Roles::reals`].
    pub reals: Vec<Vec<f64>>,
    /// Each draw's components of f.
    pub f: Vec<f64>,
    /// Its count, if there is such a column.
    pub counts: Vec<i64>,
    /// The hash of its chain's label, if there is such a column.
    pub chains: Vec<StateHash>,
    /// Its line, from 0.
    pub lines: Vec<usize>,
    /// The first line whose state is not ASCII, and so depends on the encoding.
    pub first_non_ascii: Option<usize>,
    /// The first comment that would also read as a draw.
    pub first_like_draw: Option<usize>,
    /// The number of lines read.
    pub n_lines: usize,
    /// The bytes left over, which start with a row whose quotes the block does not close.
    pub n_unread: usize,
    /// What stopped the reading, if anything.
    pub fault: Option<Fault>,
}

struct BlockReader<'a> {
    dialect: &'a Dialect,
    keep_spaces: bool,
    states: StateBuilder<'a>,
    chains: StateBuilder<'a>,
    rows: ParsedRows,
}

impl Dialect {
    /// Reads a block of whole lines.
    pub fn read(&self, text: &[u8], rule: &StateRule) -> Result<ParsedRows> {
        let roles = &self.roles;
        let used = roles.state.iter().chain(&roles.reals).chain(&roles.f);
        let last = used.chain(&roles.count).chain(&roles.chain).max();
        if last.is_none_or(|&last| last >= self.least_width) || self.least_width > self.most_width {
            let problem = "the columns to read must lie within every row";
            return Err(Error::Invalid(problem.into()));
        }
        let n_ends = memchr_iter(b'\n', text).count() + memchr_iter(b'\r', text).count();
        let most = n_ends.min(text.len() / self.least_width) + 1;
        let room = |column: Option<usize>| column.map_or(0, |_| most);
        let reals = roles.reals.iter().map(|_| memory::with_capacity(most));
        let labels = StateRule::new(StateAs::Number)?;
        let mut reader = BlockReader {
            dialect: self,
            keep_spaces: rule.state_as == StateAs::Text,
            states: StateBuilder::new(rule, roles.state.len(), most)?,
            chains: StateBuilder::new(&labels, 1, room(roles.chain))?,
            rows: ParsedRows {
                reals: reals.collect::<Result<_>>()?,
                f: memory::with_capacity(most.saturating_mul(roles.f.len()))?,
                counts: memory::with_capacity(room(roles.count))?,
                lines: memory::with_capacity(most)?,
                ..ParsedRows::default()
            },
        };
        reader.read(text)?;
        Ok(ParsedRows {
            hashes: reader.states.finish()?,
            chains: reader.chains.finish()?,
            ..reader.rows
        })
    }
}

impl BlockReader<'_> {
    fn read(&mut self, text: &[u8]) -> Result<()> {
        let (dialect, is_ascii) = (self.dialect, text.is_ascii());
        let (mut cursor, mut cells) = (Cursor::at(text), Vec::new());
        while !cursor.rest.is_empty() {
            if let Some(rest) = cursor.rest.strip_prefix(BYTE_ORDER_MARK) {
                cursor.rest = rest;
            }
            let start = cursor;
            let stop = if dialect.is_comment(after_blanks(cursor.rest, 0)) {
                cursor.skip_line();
                let is_like_draw = dialect.check_comment(start, &mut cells);
                if matches!(is_like_draw, Ok(true)) {
                    self.rows.first_like_draw.get_or_insert(start.line);
                }
                is_like_draw.err()
            } else if !cursor.row(dialect.delimiter, &mut cells)? {
                cursor = start;
                self.rows.n_unread = start.rest.len();
                break;
            } else if let Err(stop) = self.draw(&cells) {
                self.drop_draw();
                (!dialect.is_no_draw(&cells)).then_some(stop)
            } else {
                self.rows.lines.push(start.line);
                let mut state = dialect.roles.state.iter().map(|&j| cells[j].trimmed());
                if !is_ascii && !state.all(<[u8]>::is_ascii) {
                    self.rows.first_non_ascii.get_or_insert(start.line);
                }
                None
            };
            if let Some(stop) = stop {
                self.rows.fault = Some(Fault {
                    n_cells: cells.len(),
                    ..stop.in_row(start.line)?
                });
                break;
            }
        }
        self.rows.n_lines = cursor.line;
        Ok(())
    }

    #[inline(always)]
    fn draw(&mut self, cells: &[Cell]) -> Step {
        let (roles, point) = (&self.dialect.roles, self.dialect.point);
        if !self.dialect.has_width(cells) {
            return Err(FaultKind::Width.of(b"").into());
        }
        let refusal = |kind: FaultKind, column: usize| {
            let cell = cells[column].trimmed();
            let kind = if cell.is_empty() {
                FaultKind::Empty
            } else {
                kind
            };
            Stop::from(kind.of(cell)).in_column(column)
        };
        for (&column, values) in roles.reals.iter().zip(&mut self.rows.reals) {
            let value = real(cells[column].trimmed(), point);
            values.push(value.ok_or_else(|| refusal(FaultKind::NotANumber, column))?);
        }
        for &column in &roles.f {
            let value = real_or_truth(cells[column].trimmed(), point);
            let value = value.ok_or_else(|| refusal(FaultKind::NotANumber, column))?;
            self.rows.f.push(value);
        }
        if let Some(column) = roles.count {
            let count = count(cells[column].trimmed(), point);
            let count = count.ok_or_else(|| refusal(FaultKind::NotACount, column))?;
            self.rows.counts.push(count);
        }
        for &column in &roles.state {
            let cell = cells[column].text(self.keep_spaces);
            let pushed = self.states.push_cell(column, &cell, point);
            pushed.map_err(|stop| stop.in_column(column))?;
        }
        if let Some(column) = roles.chain {
            let label = cells[column].trimmed();
            if label.is_empty() {
                return Err(refusal(FaultKind::Empty, column));
            }
            self.chains.push_cell(column, label, point)?;
            self.chains.end_state()?;
        }
        if !roles.state.is_empty() {
            self.states.end_state()?;
        }
        Ok(())
    }

    fn drop_draw(&mut self) {
        let len = self.rows.lines.len();
        self.states.drop_state();
        for values in &mut self.rows.reals {
            values.truncate(len);
        }
        self.rows.f.truncate(len * self.dialect.roles.f.len());
        self.rows.counts.truncate(len);
    }
}
