//! The algorithms of sumwise, free of Python.
//!
//! Stream draws into an [`Accumulator`] and ask it for an [`Estimate`] of the average of f and of
//! log Z. Files that it saves load in the Python package, and the other way round.
//!
//! Modules hidden from this documentation serve the Python package alone, and may change.

#![warn(missing_docs)]

mod accumulator;
pub mod chains;
mod chebyshev;
mod draws;
mod error;
mod estimator;
#[doc(hidden)]
pub mod files;
mod format;
mod interrupt;
mod lanes;
mod memory;
mod moments;
mod numbers;
mod parallel;
pub mod random;
pub mod samplers;
mod state;
#[doc(hidden)]
pub mod sums;
mod table;
#[cfg(test)]
mod testing;
#[doc(hidden)]
pub mod theory;

pub use accumulator::{Accumulator, Settings};
pub use draws::{Draws, Function, Layout, MAX_DRAWS, Masses, Quantity};
pub use error::{Error, Result};
pub use estimator::{Estimate, Fit, Listing, Method, Options, Solver, Uncertain};
pub use format::{FORMAT_VERSION, MAGIC};
pub use interrupt::Interrupt;
pub use numbers::Numbers;
pub use state::{MAX_DEPTH, StateHash, States, Value};

/// The steps of an estimate over several accumulators that share no state.
#[doc(hidden)]
pub mod partitioned {
    pub use crate::accumulator::partition::{Piece, Valued};
    pub use crate::estimator::{Profile, Solution, Sums};
}
