//! The command's reader of cells.

use numpy::{PyArray1, PyArray2, PyReadonlyArray1};
use pyo3::prelude::*;
use sumwise_readers::{
    self as readers, Column, Dialect, FaultKind, FirstColumn, Items, Roles, StateAs, StateRule,
};

use crate::arrays::items;
use crate::batch::hash_array;
use crate::errors::exception;

type Array<'py, T> = PyReadonlyArray1<'py, T>;

/// The fields of the command's `Roles`.
#[derive(FromPyObject)]
struct RolesArg {
    state: Vec<usize>,
    reals: Vec<usize>,
    f: Vec<usize>,
    count: Option<usize>,
    chain: Option<usize>,
}

/// The fields of the command's `Dialect` that reading needs.
#[derive(FromPyObject)]
struct DialectArg {
    delimiter: char,
    point: char,
    comment: String,
    first_column: String,
    names: Vec<String>,
    least_width: usize,
    roles: RolesArg,
}

impl From<DialectArg> for Dialect {
    fn from(dialect: DialectArg) -> Self {
        Self {
            delimiter: dialect.delimiter as u8,
            point: dialect.point as u8,
            comment: dialect.comment.into_bytes(),
            first_column: match dialect.first_column.as_str() {
                "unmarked" => FirstColumn::Unmarked,
                "numbers" => FirstColumn::Numbers,
                "symbols" => FirstColumn::Symbols,
                _ => FirstColumn::Text,
            },
            least_width: dialect.least_width,
            most_width: dialect.names.len(),
            header: dialect.names.into_iter().map(String::into_bytes).collect(),
            roles: Roles {
                state: dialect.roles.state,
                reals: dialect.roles.reals,
                f: dialect.roles.f,
                count: dialect.roles.count,
                chain: dialect.roles.chain,
            },
        }
    }
}

/// An array of numbers, or the fields of the command's `Strings`.
#[derive(FromPyObject)]
enum ItemsArg<'py> {
    Signed(Array<'py, i64>),
    Unsigned(Array<'py, u64>),
    Real(Array<'py, f64>),
    Strings {
        offsets: Array<'py, i64>,
        data: Array<'py, u8>,
        is_text: bool,
        is_number: Option<Array<'py, bool>>,
    },
}

/// The fields of the command's `Cells`.
#[derive(FromPyObject)]
struct CellsArg<'py> {
    items: ItemsArg<'py>,
    offsets: Array<'py, i64>,
}

impl CellsArg<'_> {
    fn column(&self) -> PyResult<Column<'_>> {
        let values = match &self.items {
            ItemsArg::Signed(array) => Items::Signed(items(array)?),
            ItemsArg::Unsigned(array) => Items::Unsigned(items(array)?),
            ItemsArg::Real(array) => Items::Real(items(array)?),
            ItemsArg::Strings {
                offsets,
                data,
                is_text,
                is_number,
            } => {
                let (offsets, data) = (items(offsets)?, items(data)?);
                let is_number = is_number.as_ref().map(items).transpose()?;
                match is_text {
                    true => Items::Text {
                        offsets,
                        data,
                        is_number: is_number.unwrap_or_default(),
                    },
                    false => Items::Bytes { offsets, data },
                }
            }
        };
        Ok(Column {
            items: values,
            offsets: items(&self.offsets)?,
        })
    }
}

/// A cell or a row that cannot be read.
#[pyclass(frozen, get_all, module = "sumwise._core")]
struct CellFault {
    kind: &'static str,
    row: usize,
    column: Option<usize>,
    cell: String,
    earlier: String,
    n_cells: usize,
}

impl CellFault {
    fn of(py: Python<'_>, fault: readers::Fault) -> PyResult<Py<Self>> {
        let kind = match fault.kind {
            FaultKind::Width => "width",
            FaultKind::NewHeader => "new_header",
            FaultKind::CommentOrDraw => "comment_or_draw",
            FaultKind::Empty => "empty",
            FaultKind::NotANumber => "not_a_number",
            FaultKind::NotACount => "not_a_count",
            FaultKind::EmptyState => "empty_state",
            FaultKind::NanState => "nan_state",
            FaultKind::ShortenedState => "shortened_state",
            FaultKind::TwoSpellings => "two_spellings",
            FaultKind::Misshapen => "misshapen",
        };
        let fault = Self {
            kind,
            row: fault.row,
            column: fault.column,
            cell: fault.cell,
            earlier: fault.earlier,
            n_cells: fault.n_cells,
        };
        Py::new(py, fault)
    }
}

/// The draws in a block of text, up to its first fault.
#[pyclass(frozen, get_all, module = "sumwise._core")]
struct ParsedRows {
    hashes: Py<PyArray2<u64>>,
    reals: Vec<Py<PyArray1<f64>>>,
    f: Py<PyArray1<f64>>,
    counts: Py<PyArray1<i64>>,
    chains: Py<PyArray2<u64>>,
    lines: Py<PyArray1<usize>>,
    first_non_ascii: Option<usize>,
    first_like_draw: Option<usize>,
    n_lines: usize,
    n_unread: usize,
    fault: Option<Py<CellFault>>,
}

/// Reads the cells of one file. Threads may share it.
#[pyclass(frozen, module = "sumwise._core")]
struct CellReader(StateRule);

#[pymethods]
impl CellReader {
    #[new]
    fn new(state_as: &str) -> PyResult<Self> {
        let state_as = match state_as {
            "text" => StateAs::Text,
            "number" => StateAs::Number,
            _ => StateAs::Auto,
        };
        StateRule::new(state_as).map(Self).map_err(exception)
    }

    fn read_text(&self, py: Python<'_>, text: &[u8], dialect: DialectArg) -> PyResult<ParsedRows> {
        let dialect = Dialect::from(dialect);
        let rows = py.detach(|| dialect.read(text, &self.0));
        let rows = rows.map_err(exception)?;
        let floats = |values| PyArray1::from_vec(py, values).unbind();
        Ok(ParsedRows {
            hashes: hash_array(py, rows.hashes)?.unbind(),
            reals: rows.reals.into_iter().map(floats).collect(),
            f: floats(rows.f),
            counts: PyArray1::from_vec(py, rows.counts).unbind(),
            chains: hash_array(py, rows.chains)?.unbind(),
            lines: PyArray1::from_vec(py, rows.lines).unbind(),
            first_non_ascii: rows.first_non_ascii,
            first_like_draw: rows.first_like_draw,
            n_lines: rows.n_lines,
            n_unread: rows.n_unread,
            fault: rows.fault.map(|f| CellFault::of(py, f)).transpose()?,
        })
    }

    /// Each row's hash, or else the first `CellFault`.
    fn hash_rows(
        &self,
        py: Python<'_>,
        columns: Vec<CellsArg>,
        n_rows: usize,
    ) -> PyResult<Py<PyAny>> {
        let columns = columns.iter().map(CellsArg::column);
        let columns = columns.collect::<PyResult<Vec<_>>>()?;
        let hashed = py.detach(|| self.0.hash_rows(&columns, n_rows));
        Ok(match hashed.map_err(exception)? {
            Ok(hashes) => hash_array(py, hashes)?.into_any().unbind(),
            Err(fault) => CellFault::of(py, fault)?.into_any(),
        })
    }
}

#[pyfunction]
fn split_line(line: &str, delimiter: char) -> PyResult<Vec<String>> {
    let cells = readers::split_line(line.as_bytes(), delimiter as u8).map_err(exception)?;
    Ok(cells
        .iter()
        .map(|cell| String::from_utf8_lossy(cell).into_owned())
        .collect())
}

#[pyfunction]
fn read_number(cell: &str, point: char, or_truth: bool) -> Option<f64> {
    let read = if or_truth {
        readers::real_or_truth
    } else {
        readers::real
    };
    read(cell.trim().as_bytes(), point as u8)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<CellFault>()?;
    module.add_class::<CellReader>()?;
    module.add_class::<ParsedRows>()?;
    module.add_function(wrap_pyfunction!(read_number, module)?)?;
    module.add_function(wrap_pyfunction!(split_line, module)?)
}
