//! Lines of text as cells: quoted as in RFC 4180, with any line ends.
//!
//! `csv-core` cannot do this job. It does not split at runs of blanks, as Fortran's and NumPy's
//! tables need, nor take a quote after a space, nor say whether a cell was quoted, which decides
//! whether its spaces are part of a state. On plain CSV its copying also takes 1.5 to 2 times as
//! long.

use std::borrow::Cow;

use memchr::{memchr, memchr2};
use sumwise_core::Result;

/// A cell as it stands in the text, less its quotes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cell<'a> {
    raw: &'a [u8],
    is_quoted: bool,
}

impl<'a> Cell<'a> {
    /// The cell without the spaces around it.
    #[inline(always)]
    pub(crate) fn trimmed(self) -> &'a [u8] {
        if let [b'!'..=b'~'] | [b'!'..=b'~', .., b'!'..=b'~'] = self.raw {
            return self.raw;
        }
        let mut text = self.raw.trim_ascii();
        // Spreadsheets and web pages pad with no-break spaces, and C with zero bytes.
        while let [0xc2, 0xa0, rest @ ..] | [rest @ .., 0xc2, 0xa0] | [rest @ .., 0] = text {
            text = rest.trim_ascii();
        }
        text
    }

    /// The cell's text. Spaces count inside quotes, and elsewhere only if `keep_spaces`.
    #[inline(always)]
    pub(crate) fn text(self, keep_spaces: bool) -> Cow<'a, [u8]> {
        if !self.is_quoted {
            return Cow::Borrowed(if keep_spaces {
                self.raw
            } else {
                self.trimmed()
            });
        }
        if memchr2(b'"', b'\r', self.raw).is_none() {
            return Cow::Borrowed(self.raw);
        }
        let (mut text, mut rest) = (Vec::new(), self.raw);
        while !rest.is_empty() {
            let (byte, width) = match rest {
                [b'"', b'"', ..] => (b'"', 2),
                [b'\r', b'\n', ..] if !keep_spaces => (b'\n', 2),
                _ => (rest[0], 1),
            };
            text.push(byte);
            rest = &rest[width..];
        }
        Cow::Owned(text)
    }
}

/// A position in a block of text.
#[derive(Clone, Copy)]
pub(crate) struct Cursor<'a> {
    /// The text still to be read.
    pub(crate) rest: &'a [u8],
    /// The number of line ends passed.
    pub(crate) line: usize,
}

impl<'a> Cursor<'a> {
    pub(crate) fn at(text: &'a [u8]) -> Self {
        Self {
            rest: text,
            line: 0,
        }
    }

    /// Reads a row into `cells`. A `delimiter` of space stands for any run of spaces and tabs.
    ///
    /// Returns false if the text ends inside quotes.
    #[inline(always)]
    pub(crate) fn row(&mut self, delimiter: u8, cells: &mut Vec<Cell<'a>>) -> Result<bool> {
        cells.clear();
        let other = if delimiter == b' ' { b'\t' } else { delimiter };
        loop {
            if delimiter == b' ' {
                self.rest = after_blanks(self.rest, 0);
                if matches!(self.rest, [] | [b'\n' | b'\r', ..]) {
                    break;
                }
            }
            let Some(cell) = self.cell([delimiter, other, b'\n', b'\r']) else {
                return Ok(false);
            };
            cells.try_reserve(1)?;
            cells.push(cell);
            match self.rest {
                [] | [b'\n' | b'\r', ..] => break,
                [_, rest @ ..] => self.rest = rest,
            }
        }
        self.end_line();
        Ok(true)
    }

    pub(crate) fn skip_line(&mut self) {
        self.rest = &self.rest[memchr2(b'\n', b'\r', self.rest).unwrap_or(self.rest.len())..];
        self.end_line();
    }

    #[inline(always)]
    fn end_line(&mut self) {
        if let [b'\r', b'\n', rest @ ..] | [_, rest @ ..] = self.rest {
            self.rest = rest;
            self.line += 1;
        }
    }

    #[inline(always)]
    fn cell(&mut self, ends: [u8; 4]) -> Option<Cell<'a>> {
        if let [b'"', inside @ ..] = after_blanks(self.rest, ends[0]) {
            let (raw, after) = inside.split_at(closing_quote(inside)?);
            let is_spaced = ends[0] == b' ';
            let after = if is_spaced {
                &after[1..]
            } else {
                after_blanks(&after[1..], ends[0])
            };
            // Otherwise the quotes are only part of the cell.
            if after.first().is_none_or(|byte| ends.contains(byte)) {
                self.line += line_ends(raw);
                self.rest = after;
                return Some(Cell {
                    raw,
                    is_quoted: true,
                });
            }
        }
        let raw;
        (raw, self.rest) = self.rest.split_at(first_of(ends, self.rest));
        Some(Cell {
            raw,
            is_quoted: false,
        })
    }
}

/// The text after any spaces and tabs, other than the delimiter.
#[inline(always)]
pub(crate) fn after_blanks(mut text: &[u8], delimiter: u8) -> &[u8] {
    while let [first @ (b' ' | b'\t'), rest @ ..] = text
        && *first != delimiter
    {
        text = rest;
    }
    text
}

fn closing_quote(text: &[u8]) -> Option<usize> {
    let mut at = memchr(b'"', text)?;
    while text.get(at + 1) == Some(&b'"') {
        at += 2 + memchr(b'"', &text[at + 2..])?;
    }
    Some(at)
}

fn line_ends(text: &[u8]) -> usize {
    let is_end = |&at: &usize| !text[at..].starts_with(b"\r\n");
    memchr::memchr2_iter(b'\n', b'\r', text)
        .filter(is_end)
        .count()
}

/// The index of the first of these bytes, or else the length. `memchr` takes at most three.
#[inline(always)]
fn first_of(needles: [u8; 4], text: &[u8]) -> usize {
    const ONES: u64 = u64::MAX / 255;
    let (words, tail) = text.as_chunks::<8>();
    for (i, &word) in words.iter().enumerate() {
        let word = u64::from_le_bytes(word);
        let found = needles.iter().fold(0, |found, &needle| {
            let difference = word ^ (ONES * u64::from(needle));
            found | (difference.wrapping_sub(ONES) & !difference & (ONES << 7))
        });
        if found != 0 {
            return 8 * i + found.trailing_zeros() as usize / 8;
        }
    }
    let in_tail = tail.iter().position(|byte| needles.contains(byte));
    8 * words.len() + in_tail.unwrap_or(tail.len())
}

/// The cells of one line, up to any quote that is left open.
pub fn split_line(line: &[u8], delimiter: u8) -> Result<Vec<Cow<'_, [u8]>>> {
    let mut cells = Vec::new();
    Cursor::at(line).row(delimiter, &mut cells)?;
    sumwise_core::memory::collected(cells.into_iter().map(|cell| cell.text(false)))
}
