//! The command's reader of cells.

use numpy::{PyArray1, PyArray2, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sumwise_readers::{self as readers, Column, Fault, Format, Items, Reading, Roles, StateRule};

use crate::arrays::items;
use crate::batch::hash_array;
use crate::errors::exception;

type Array<'py, T> = PyReadonlyArray1<'py, T>;
type FaultParts = (usize, Option<usize>, String);

fn fault_parts(fault: Fault) -> FaultParts {
    (fault.row, fault.column, fault.problem)
}

/// The fields of `sumwise.cli._readers.columns.Roles`.
#[derive(FromPyObject)]
struct RolesArg {
    state: Vec<usize>,
    mass: usize,
    f: Vec<usize>,
    count: Option<usize>,
    chain: Option<usize>,
}

/// The fields of `sumwise.cli._readers.dialect.Dialect` that reading needs.
#[derive(FromPyObject)]
struct FormatArg {
    delimiter: char,
    point: char,
    comment: String,
    is_comment_assumed: bool,
    names: Vec<String>,
    widths: (usize, usize),
    roles: RolesArg,
}

impl From<FormatArg> for Format {
    fn from(format: FormatArg) -> Self {
        let RolesArg {
            state,
            mass,
            f,
            count,
            chain,
        } = format.roles;
        Self {
            delimiter: format.delimiter as u8,
            point: format.point as u8,
            comment: format.comment.into_bytes(),
            is_comment_assumed: format.is_comment_assumed,
            header: format.names.into_iter().map(String::into_bytes).collect(),
            widths: format.widths,
            roles: Roles {
                state,
                mass,
                f,
                count,
                chain,
            },
        }
    }
}

#[derive(FromPyObject)]
enum ItemsArg<'py> {
    Signed(Array<'py, i64>),
    Unsigned(Array<'py, u64>),
    Real(Array<'py, f64>),
    /// Offsets, data, and whether they are text.
    Strings(Array<'py, i64>, Array<'py, u8>, bool),
}

impl ItemsArg<'_> {
    fn items(&self) -> PyResult<Items<'_>> {
        Ok(match self {
            Self::Signed(array) => Items::Signed(items(array)?),
            Self::Unsigned(array) => Items::Unsigned(items(array)?),
            Self::Real(array) => Items::Real(items(array)?),
            Self::Strings(offsets, data, true) => Items::Text(items(offsets)?, items(data)?),
            Self::Strings(offsets, data, false) => Items::Bytes(items(offsets)?, items(data)?),
        })
    }
}

/// Reads the cells of one file. Threads may share it.
#[pyclass(frozen, module = "sumwise._core")]
struct CellReader(StateRule);

#[pymethods]
impl CellReader {
    #[new]
    fn new(state_as: &str) -> PyResult<Self> {
        let reading = match state_as {
            "text" => Reading::Text,
            "number" => Reading::Number,
            _ => Reading::Auto,
        };
        StateRule::new(reading).map(Self).map_err(exception)
    }

    fn read_text<'py>(
        &self,
        py: Python<'py>,
        text: &[u8],
        format: FormatArg,
    ) -> PyResult<Bound<'py, PyDict>> {
        let format = Format::from(format);
        let rows = py
            .detach(|| format.read(text, &self.0))
            .map_err(exception)?;
        let block = PyDict::new(py);
        block.set_item("hashes", hash_array(py, rows.hashes)?)?;
        block.set_item("masses", PyArray1::from_vec(py, rows.masses))?;
        block.set_item("f", PyArray1::from_vec(py, rows.f))?;
        block.set_item("counts", PyArray1::from_vec(py, rows.counts))?;
        block.set_item("chains", hash_array(py, rows.chains)?)?;
        block.set_item("lines", PyArray1::from_vec(py, rows.lines))?;
        block.set_item("first_non_ascii", rows.first_non_ascii)?;
        block.set_item("n_lines", rows.n_lines)?;
        block.set_item("n_unread", rows.n_unread)?;
        block.set_item("fault", rows.fault.map(fault_parts))?;
        Ok(block)
    }

    fn hash_rows<'py>(
        &self,
        py: Python<'py>,
        columns: Vec<(ItemsArg<'py>, Array<'py, i64>)>,
        n_rows: usize,
    ) -> PyResult<(Bound<'py, PyArray2<u64>>, Option<FaultParts>)> {
        let columns = columns
            .iter()
            .map(|(values, offsets)| {
                Ok(Column {
                    items: values.items()?,
                    offsets: items(offsets)?,
                })
            })
            .collect::<PyResult<Vec<_>>>()?;
        Ok(
            match py
                .detach(|| self.0.hash_rows(&columns, n_rows))
                .map_err(exception)?
            {
                Ok(hashes) => (hash_array(py, hashes)?, None),
                Err(fault) => (hash_array(py, Vec::new())?, Some(fault_parts(fault))),
            },
        )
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
    module.add_class::<CellReader>()?;
    module.add_function(wrap_pyfunction!(read_number, module)?)?;
    module.add_function(wrap_pyfunction!(split_line, module)?)
}
