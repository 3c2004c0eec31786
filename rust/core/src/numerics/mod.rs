//! Arithmetic that several parts share.

pub(crate) mod chebyshev;
pub(crate) mod lanes;
pub(crate) mod moments;
