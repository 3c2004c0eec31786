//! What is wrong with a cell or a row, as data. The command puts it into words.

use std::collections::TryReserveError;

use sumwise_core::Error;

/// A fault keeps this many bytes of a cell.
const LONGEST_EXCERPT: usize = 200;

/// Why a cell or a row cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultKind {
    /// The row has too few or too many cells.
    Width,
    /// A comment names other columns than the header does, or names them in another order.
    NewHeader,
    /// A comment could as well be a draw.
    CommentOrDraw,
    /// A number or a label is missing.
    Empty,
    /// The cell is no number.
    NotANumber,
    /// The cell is no whole number from 0 to 2⁶³ − 1.
    NotACount,
    /// A part of a state is missing.
    EmptyState,
    /// A part of a state is NaN.
    NanState,
    /// The state is an array that was printed without its middle.
    ShortenedState,
    /// The cell and an earlier one spell one number in two ways.
    TwoSpellings,
    /// A column's offsets lie outside its data.
    Misshapen,
}

/// A cell or a row that cannot be read.
#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    /// What is wrong.
    pub kind: FaultKind,
    /// The line of a block of text, or the row of a batch of columns, from 0.
    pub row: usize,
    /// The column from 0, unless the whole row is at fault.
    pub column: Option<usize>,
    /// The start of the cell.
    pub cell: String,
    /// The earlier of two spellings.
    pub earlier: String,
    /// The number of cells in a row of text.
    pub n_cells: usize,
}

impl FaultKind {
    /// A fault in this cell. The caller that knows its row and column fills those in.
    #[cold]
    pub(crate) fn of(self, cell: &[u8]) -> Box<Fault> {
        Box::new(Fault {
            kind: self,
            row: 0,
            column: None,
            cell: excerpt(cell),
            earlier: String::new(),
            n_cells: 0,
        })
    }
}

pub(crate) fn excerpt(cell: &[u8]) -> String {
    String::from_utf8_lossy(&cell[..cell.len().min(LONGEST_EXCERPT)]).into_owned()
}

/// What ends the reading of a row: a fault of the file, or a lack of memory.
pub(crate) enum Stop {
    Fault(Box<Fault>),
    Error(Box<Error>),
}

pub(crate) type Step<T = ()> = Result<T, Stop>;

impl Stop {
    #[cold]
    pub(crate) fn in_column(mut self, column: usize) -> Self {
        if let Self::Fault(fault) = &mut self {
            fault.column = Some(column);
        }
        self
    }

    /// The fault with its row, unless this is an error.
    pub(crate) fn in_row(self, row: usize) -> sumwise_core::Result<Fault> {
        match self {
            Self::Fault(fault) => Ok(Fault { row, ..*fault }),
            Self::Error(error) => Err(*error),
        }
    }
}

impl From<Box<Fault>> for Stop {
    fn from(fault: Box<Fault>) -> Self {
        Self::Fault(fault)
    }
}

impl From<Error> for Stop {
    #[cold]
    fn from(error: Error) -> Self {
        Self::Error(Box::new(error))
    }
}

impl From<TryReserveError> for Stop {
    fn from(error: TryReserveError) -> Self {
        Error::from(error).into()
    }
}
