//! Structs that reach Python by the names of their fields, so that each field is declared once.

use crate::{Layout, StateHash};

/// A value in a report. The bindings turn each variant into the Python object that it names.
#[derive(Debug)]
pub enum Field {
    /// `None`.
    Absent,
    /// A `bool`.
    Flag(bool),
    /// An `int`.
    Count(u64),
    /// A `float`.
    Real(f64),
    /// A `str`.
    Text(&'static str),
    /// An array of booleans.
    Flags(Vec<bool>),
    /// An array of `int64`.
    Counts(Vec<u64>),
    /// An array of `float64`.
    Reals(Vec<f64>),
    /// An array of shape (n, 2).
    Hashes(Vec<StateHash>),
    /// The arguments of `Layout.from_parts`.
    Layout(Layout),
    /// A `list`.
    List(Vec<Field>),
    /// A `SimpleNamespace`.
    Record(Vec<(&'static str, Field)>),
}

/// A struct that becomes a [`Field::Record`]. Declare one inside `report!`.
pub trait Report: Into<Field> {}

/// Declares structs as usual, and makes each a [`Report`] of all its fields.
macro_rules! report {
    ($(
        $(#[$attribute:meta])*
        pub struct $name:ident {
            $($(#[$field_attribute:meta])* $visibility:vis $field:ident: $type:ty,)*
        }
    )*) => {$(
        $(#[$attribute])*
        pub struct $name {
            $($(#[$field_attribute])* $visibility $field: $type,)*
        }

        impl $crate::report::Report for $name {}

        impl From<$name> for $crate::report::Field {
            fn from(report: $name) -> Self {
                Self::Record(vec![$((stringify!($field), report.$field.into()),)*])
            }
        }
    )*};
}
pub(crate) use report;

macro_rules! fields {
    ($($type:ty => $make:expr,)*) => {$(
        impl From<$type> for Field {
            fn from(value: $type) -> Self {
                $make(value)
            }
        }
    )*};
}
fields! {
    bool => Self::Flag,
    u32 => |count: u32| Self::Count(count.into()),
    u64 => Self::Count,
    usize => |count: usize| Self::Count(count as u64),
    f64 => Self::Real,
    &'static str => Self::Text,
    Vec<bool> => Self::Flags,
    Vec<u64> => Self::Counts,
    Vec<f64> => Self::Reals,
    Vec<StateHash> => Self::Hashes,
    Layout => Self::Layout,
}

impl<T: Into<Field>> From<Option<T>> for Field {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Absent, Into::into)
    }
}

impl<T: Report> From<Vec<T>> for Field {
    fn from(reports: Vec<T>) -> Self {
        Self::List(reports.into_iter().map(Into::into).collect())
    }
}
