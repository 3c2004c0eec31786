//! How a text table is written, and so which of its lines are draws.

use crate::fault::{FaultKind, Step};
use crate::number::{real, real_or_truth};
use crate::split::{Cell, Cursor, after_blanks};

/// What spreadsheets write in place of a value. A row that starts with one is no comment.
const SPREADSHEET_ERRORS: [&str; 7] = [
    "#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!",
];

/// What a table's first column holds, which tells whether a draw can start with the marker.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FirstColumn {
    /// Nothing that starts with the marker.
    Unmarked,
    /// States that have been numbers so far. A line that starts `# ` is then a comment.
    Numbers,
    /// Single characters, as in a picture of a lattice. The marker alone may be one.
    Symbols,
    /// Any text, such as `#..#` or `# Answer`.
    Text,
}

/// Which columns hold what, counted from 0.
#[derive(Clone, Debug)]
pub struct Roles {
    /// The parts of the state, in order. There may be none.
    pub state: Vec<usize>,
    /// The mass, and any other single numbers, such as the proposal's mass.
    pub reals: Vec<usize>,
    /// The components of f.
    pub f: Vec<usize>,
    /// How often the row was drawn.
    pub count: Option<usize>,
    /// The chain's label.
    pub chain: Option<usize>,
}

/// How one file is written.
#[derive(Clone, Debug)]
pub struct Dialect {
    /// What separates cells. A space stands for any run of spaces and tabs.
    pub delimiter: u8,
    /// The decimal mark.
    pub point: u8,
    /// What starts a comment line, if anything.
    pub comment: Vec<u8>,
    /// Whether a draw may start like that too.
    pub first_column: FirstColumn,
    /// The header's cells, which files that were joined together repeat.
    pub header: Vec<Vec<u8>>,
    /// The least number of cells in a row.
    pub least_width: usize,
    /// The greatest, apart from empty ones at its end.
    pub most_width: usize,
    /// The columns to read.
    pub roles: Roles,
}

impl Dialect {
    #[inline(always)]
    pub(crate) fn has_width(&self, cells: &[Cell]) -> bool {
        let extra = cells.iter().skip(self.most_width);
        let first_extra = extra
            .map(|cell| cell.trimmed())
            .find(|text| !text.is_empty());
        cells.len() >= self.least_width && first_extra.is_none_or(|text| self.is_comment(text))
    }

    /// Whether a row is empty, or is the header again.
    pub(crate) fn is_no_draw(&self, cells: &[Cell]) -> bool {
        let filled = cells
            .iter()
            .map(|cell| cell.trimmed())
            .filter(|text| !text.is_empty());
        let names = self.header.iter().map(|name| name.trim_ascii());
        filled.clone().next().is_none() || filled.eq(names.filter(|name| !name.is_empty()))
    }

    #[inline(always)]
    pub(crate) fn is_comment(&self, text: &[u8]) -> bool {
        self.comment
            .first()
            .is_some_and(|first| text.first() == Some(first))
            && text.starts_with(&self.comment)
            && !self.starts_with_error(text)
    }

    #[cold]
    fn starts_with_error(&self, text: &[u8]) -> bool {
        let mut rests = SPREADSHEET_ERRORS
            .iter()
            .filter_map(|error| text.strip_prefix(error.as_bytes()));
        rests.any(|rest| rest.first() == Some(&self.delimiter))
    }

    /// Refuses the comment at the cursor unless it can be skipped. Tells if it reads as a draw.
    pub(crate) fn check_comment<'a>(
        &self,
        start: Cursor<'a>,
        cells: &mut Vec<Cell<'a>>,
    ) -> Step<bool> {
        let mut end = start;
        end.skip_line();
        let line = &start.rest[..start.rest.len() - end.rest.len()];
        let text = after_blanks(line, 0).get(self.comment.len()..);
        if self.is_new_header(text.unwrap_or_default()) {
            return Err(FaultKind::NewHeader.of(b"").into());
        }
        let mut whole = Cursor::at(line);
        if self.first_column == FirstColumn::Unmarked
            || !whole.row(self.delimiter, cells)?
            || !self.fits(cells)
        {
            return Ok(false);
        }
        match cells[0].trimmed().get(self.comment.len()..) {
            // Otherwise every remark of the right length would be refused, as `# seed 42` would.
            Some([]) if self.delimiter == b' ' && self.first_column != FirstColumn::Symbols => {
                Ok(false)
            }
            Some([b' ', rest @ ..]) if self.first_column == FirstColumn::Numbers => {
                Ok(real(rest.trim_ascii(), self.point).is_none())
            }
            _ => Err(FaultKind::CommentOrDraw.of(b"").into()),
        }
    }

    fn fits(&self, cells: &[Cell]) -> bool {
        let mut numbers = self.roles.reals.iter().chain(&self.roles.f);
        let is_number = |cell: Cell| real_or_truth(cell.trimmed(), self.point).is_some();
        self.has_width(cells) && numbers.all(|&column| is_number(cells[column]))
    }

    /// Whether a comment is the header of another table, as in files that were joined.
    fn is_new_header(&self, text: &[u8]) -> bool {
        let is_gap = |byte: &u8| *byte == self.delimiter || b" \t\r\n,\"".contains(byte);
        let is_word = |word: &&[u8]| !word.is_empty();
        let plumed_fields = text.strip_prefix(b"! FIELDS ");
        let theirs = plumed_fields.unwrap_or(text).split(is_gap).filter(is_word);
        let ours = self.header.iter().flat_map(|name| name.split(is_gap));
        let ours = ours.filter(is_word);
        let n_ours = ours.clone().count();
        if n_ours == 0 || theirs.clone().eq(ours.clone()) {
            return false;
        }
        if plumed_fields.is_some() || theirs.clone().count() != n_ours {
            return plumed_fields.is_some();
        }
        let (mut theirs, mut ours): (Vec<_>, Vec<_>) = (theirs.collect(), ours.collect());
        theirs.sort_unstable();
        ours.sort_unstable();
        theirs == ours
    }
}
