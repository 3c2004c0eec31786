//! Lines that start as comments do, but that it would be wrong to skip.

use crate::fault::{FaultKind, Step};
use crate::number::{real, real_or_truth};
use crate::split::{Cell, Cursor, after_blanks};
use crate::text::Dialect;

/// What spreadsheets write in place of a value. A row that starts with one is no comment.
const SPREADSHEET_ERRORS: [&str; 7] = [
    "#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!",
];

/// What a table's first column holds, which tells whether a draw can start with the marker.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FirstColumn {
    /// Nothing that starts with the marker.
    Unmarked,
    /// States that have been numbers so far. `# 12` is then a draw that the user took out.
    Numbers,
    /// Single characters, as in a picture of a lattice. The marker alone may be one.
    Symbols,
    /// Any text, such as `#..#` or `# Answer`.
    Text,
}

impl Dialect {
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

    /// Refuses the comment at the cursor, unless it is safe to skip.
    pub(crate) fn check_comment<'a>(&self, start: Cursor<'a>, cells: &mut Vec<Cell<'a>>) -> Step {
        let mut end = start;
        end.skip_line();
        let line = &start.rest[..start.rest.len() - end.rest.len()];
        let text = after_blanks(line, 0).get(self.comment.len()..);
        if self.is_new_header(text.unwrap_or_default()) {
            return Err(FaultKind::NewHeader.of(b"").into());
        }
        let mut whole = Cursor::at(line);
        if self.first_column != FirstColumn::Unmarked
            && whole.row(self.delimiter, cells)?
            && self.may_be_draw(cells)
        {
            return Err(FaultKind::CommentOrDraw.of(b"").into());
        }
        Ok(())
    }

    fn may_be_draw(&self, cells: &[Cell]) -> bool {
        let mut numbers = self.roles.reals.iter().chain(&self.roles.f);
        let is_number = |cell: Cell| real_or_truth(cell.trimmed(), self.point).is_some();
        if !self.has_width(cells) || !numbers.all(|&column| is_number(cells[column])) {
            return false;
        }
        match cells[0].trimmed().get(self.comment.len()..) {
            // Otherwise every remark of the right length would be doubted, as `# seed 42` would.
            Some([]) if self.delimiter == b' ' => self.first_column == FirstColumn::Symbols,
            Some([b' ', rest @ ..]) if self.first_column == FirstColumn::Numbers => {
                real(rest.trim_ascii(), self.point).is_none()
            }
            _ => true,
        }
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
