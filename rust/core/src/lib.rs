//! The algorithms of sumwise, free of Python.

mod error;
mod memory;
mod parallel;
pub mod random;
pub mod samplers;

pub use error::{Error, Result};
