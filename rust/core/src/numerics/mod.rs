//! Arithmetic that several parts share.

pub(crate) mod buckets;
pub(crate) mod chebyshev;
pub(crate) mod lanes;
pub(crate) mod largest;
pub(crate) mod moments;
pub(crate) mod rounding;
pub(crate) mod scatter;
pub(crate) mod weighted;
