//! A block of delimited text as draws.

use memchr::memchr_iter;

use super::Fault;
use super::number::{count, not_a_number, real, real_or_truth};
use super::split::{Cell, Cursor, after_blanks};
use super::states::{Reading, StateBuilder, StateRule};
use sumwise_core::{Error, Result, StateHash, memory};

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// Which columns hold what, counted from 0.
#[derive(Clone, Debug)]
pub struct Roles {
    /// The parts of the state, in order.
    pub state: Vec<usize>,
    /// The mass, its logarithm or the energy.
    pub mass: usize,
    /// The components of f.
    pub f: Vec<usize>,
    /// How often the row was drawn.
    pub count: Option<usize>,
    /// The chain's label.
    pub chain: Option<usize>,
}

/// How one file is written.
#[derive(Clone, Debug)]
pub struct Format {
    /// What separates cells. A space stands for any run of spaces and tabs.
    pub delimiter: u8,
    /// The decimal mark.
    pub point: u8,
    /// What starts a comment line, if anything.
    pub comment: Vec<u8>,
    /// Whether that is only assumed, so that a comment that reads as a draw is refused.
    pub is_comment_assumed: bool,
    /// The header's cells, which files that were joined together repeat.
    pub header: Vec<Vec<u8>>,
    /// The least and the greatest number of cells in a row, apart from empty ones at its end.
    pub widths: (usize, usize),
    /// The columns to read.
    pub roles: Roles,
}

/// The draws in a block of text, up to its first fault.
#[derive(Debug, Default)]
pub struct Rows {
    /// Each draw's state.
    pub hashes: Vec<StateHash>,
    /// The number in its mass column.
    pub masses: Vec<f64>,
    /// Its components of f.
    pub f: Vec<f64>,
    /// Its count, if there is such a column.
    pub counts: Vec<i64>,
    /// The hash of its chain's label, if there is such a column.
    pub chains: Vec<StateHash>,
    /// Its line, from 0.
    pub lines: Vec<usize>,
    /// The first line whose state is not ASCII, and so depends on the encoding.
    pub first_non_ascii: Option<usize>,
    /// The number of lines read.
    pub n_lines: usize,
    /// The bytes left over, which start with a row whose quotes the block does not close.
    pub n_unread: usize,
    /// What stopped the reading, if anything.
    pub fault: Option<Fault>,
}

/// An error, and the column that it is about.
type Refusal = (Option<usize>, Error);

struct Reader<'a> {
    format: &'a Format,
    keep_spaces: bool,
    states: StateBuilder<'a>,
    chains: StateBuilder<'a>,
    rows: Rows,
}

impl Format {
    /// Reads a block of whole lines.
    pub fn read(&self, text: &[u8], rule: &StateRule) -> Result<Rows> {
        let Roles {
            state,
            mass,
            f,
            count,
            chain,
        } = &self.roles;
        let mut used = state
            .iter()
            .chain([mass])
            .chain(f)
            .chain(count)
            .chain(chain);
        if used.any(|&column| column >= self.widths.0) || self.widths.0 > self.widths.1 {
            return Err(Error::Invalid(
                "the columns to read must lie within every row".into(),
            ));
        }
        let n_ends = memchr_iter(b'\n', text).count() + memchr_iter(b'\r', text).count();
        let most = n_ends.min(text.len() / self.widths.0) + 1;
        let room = |column: &Option<usize>| column.map_or(0, |_| most);
        let labels = StateRule::new(Reading::Number)?;
        let mut reader = Reader {
            format: self,
            keep_spaces: rule.reading == Reading::Text,
            states: StateBuilder::new(rule, state.len(), most)?,
            chains: StateBuilder::new(&labels, 1, room(chain))?,
            rows: Rows {
                masses: memory::with_capacity(most)?,
                f: memory::with_capacity(most.saturating_mul(f.len()))?,
                counts: memory::with_capacity(room(count))?,
                lines: memory::with_capacity(most)?,
                ..Rows::default()
            },
        };
        reader.read(text)?;
        Ok(Rows {
            hashes: reader.states.finish()?,
            chains: reader.chains.finish()?,
            ..reader.rows
        })
    }

    #[inline(always)]
    fn is_comment(&self, text: &[u8]) -> bool {
        self.comment
            .first()
            .is_some_and(|first| text.first() == Some(first))
            && text.starts_with(&self.comment)
    }

    #[inline(always)]
    fn has_width(&self, cells: &[Cell]) -> bool {
        let (least, most) = self.widths;
        let mut extra = cells.iter().skip(most).map(|cell| cell.trimmed());
        let first_extra = extra.find(|text| !text.is_empty());
        cells.len() >= least && first_extra.is_none_or(|text| self.is_comment(text))
    }

    /// Whether a row is empty, or is the header again.
    fn is_no_draw(&self, cells: &[Cell]) -> bool {
        let filled = cells
            .iter()
            .map(|cell| cell.trimmed())
            .filter(|text| !text.is_empty());
        let names = self.header.iter().map(|name| name.trim_ascii());
        filled.clone().next().is_none() || filled.eq(names.filter(|name| !name.is_empty()))
    }

    /// Whether a comment could as well be a draw of a state such as `#..#`.
    fn may_be_draw<'a>(&self, mut cursor: Cursor<'a>, cells: &mut Vec<Cell<'a>>) -> Result<bool> {
        let is_spaced = after_blanks(cursor.rest, 0).get(self.comment.len()) == Some(&b' ');
        let mut numbers = self.roles.f.iter().chain([&self.roles.mass]);
        let is_number = |cell: Cell| real_or_truth(cell.trimmed(), self.point).is_some();
        Ok(self.is_comment_assumed
            && !is_spaced
            && cursor.row(self.delimiter, cells)?
            && self.has_width(cells)
            && numbers.all(|&column| is_number(cells[column])))
    }

    /// Whether a comment is the header in another order, as in files that were joined.
    fn reorders_header(&self, line: &[u8]) -> bool {
        let is_gap = |byte: &u8| *byte == self.delimiter || b" \t\r\n,\"".contains(byte);
        let is_word = |word: &&[u8]| !word.is_empty();
        let text = &after_blanks(line, 0)[self.comment.len()..];
        let theirs = text.split(is_gap).filter(is_word);
        let ours = self.header.iter().flat_map(|name| name.split(is_gap));
        let ours = ours.filter(is_word);
        if theirs.clone().count() != ours.clone().count() || theirs.clone().eq(ours.clone()) {
            return false;
        }
        let (mut theirs, mut ours): (Vec<_>, Vec<_>) = (theirs.collect(), ours.collect());
        theirs.sort_unstable();
        ours.sort_unstable();
        theirs == ours
    }
}

impl Reader<'_> {
    fn read(&mut self, text: &[u8]) -> Result<()> {
        let (format, is_ascii) = (self.format, text.is_ascii());
        let (mut cursor, mut cells) = (
            Cursor {
                rest: text,
                line: 0,
            },
            Vec::new(),
        );
        while !cursor.rest.is_empty() {
            cursor.rest = cursor
                .rest
                .strip_prefix(BYTE_ORDER_MARK)
                .unwrap_or(cursor.rest);
            let start = cursor;
            let outcome = if format.is_comment(after_blanks(cursor.rest, 0)) {
                cursor.skip_line();
                let line = &start.rest[..start.rest.len() - cursor.rest.len()];
                let problem = if format.reorders_header(line) {
                    "the columns change their order here: give each part as a file of its own"
                } else if format.may_be_draw(start, &mut cells)? {
                    "the line may be a comment or a draw: pass --comment '#' to skip such lines, \
                     or --comment none to read them"
                } else {
                    continue;
                };
                self.rows.fault = Some(Fault {
                    row: start.line,
                    column: None,
                    problem: problem.into(),
                });
                break;
            } else if cursor.row(format.delimiter, &mut cells)? {
                self.draw(&cells)
            } else {
                cursor = start;
                self.rows.n_unread = start.rest.len();
                break;
            };
            match outcome {
                Ok(()) => {
                    self.rows.lines.push(start.line);
                    let mut state = format.roles.state.iter().map(|&j| cells[j].trimmed());
                    if !is_ascii && !state.all(<[u8]>::is_ascii) {
                        self.rows.first_non_ascii.get_or_insert(start.line);
                    }
                }
                Err((column, Error::Invalid(problem))) => {
                    self.drop_draw();
                    if !format.is_no_draw(&cells) {
                        self.rows.fault = Some(Fault {
                            row: start.line,
                            column,
                            problem,
                        });
                        break;
                    }
                }
                Err((_, error)) => return Err(error),
            }
        }
        self.rows.n_lines = cursor.line;
        Ok(())
    }

    #[inline(always)]
    fn draw(&mut self, cells: &[Cell]) -> std::result::Result<(), Refusal> {
        let Format {
            point,
            widths,
            ref roles,
            ..
        } = *self.format;
        if !self.format.has_width(cells) {
            let (found, plural) = (cells.len(), if cells.len() == 1 { "" } else { "s" });
            let problem = format!(
                "the line has {found} cell{plural}, but the table has {} columns: correct it, or \
                 put # before a line that is not a draw",
                widths.0
            );
            return Err((None, Error::Invalid(problem)));
        }
        let refusal = |column: usize| {
            let problem = not_a_number(cells[column].trimmed(), point);
            (Some(column), Error::Invalid(problem))
        };
        let mass = real(cells[roles.mass].trimmed(), point);
        self.rows
            .masses
            .push(mass.ok_or_else(|| refusal(roles.mass))?);
        for &column in &roles.f {
            let value = real_or_truth(cells[column].trimmed(), point);
            self.rows.f.push(value.ok_or_else(|| refusal(column))?);
        }
        if let Some(column) = roles.count {
            let count = count(cells[column].trimmed(), point);
            self.rows
                .counts
                .push(count.map_err(|why| (Some(column), Error::Invalid(why)))?);
        }
        for &column in &roles.state {
            let pushed =
                self.states
                    .push_cell(column, &cells[column].text(self.keep_spaces), point);
            pushed.map_err(|error| (Some(column), error))?;
        }
        if let Some(column) = roles.chain {
            let label = cells[column].trimmed();
            if label.is_empty() {
                return Err(refusal(column));
            }
            let pushed = self.chains.push_cell(column, label, point);
            pushed
                .and_then(|()| self.chains.end_state())
                .map_err(|error| (Some(column), error))?;
        }
        self.states.end_state().map_err(|error| (None, error))
    }

    fn drop_draw(&mut self) {
        let len = self.rows.lines.len();
        self.states.drop_state();
        self.rows.masses.truncate(len);
        self.rows.f.truncate(len * self.format.roles.f.len());
        self.rows.counts.truncate(len);
    }
}
