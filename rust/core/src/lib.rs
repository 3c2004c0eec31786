//! The algorithms of sumwise, free of Python.
//!
//! Stream draws into an [`Accumulator`] and ask it for an [`Estimate`] of the average of f and of
//! log Z. Files that it saves load in the Python package, and the other way round.
//!
//! Modules hidden from this documentation serve the Python package alone, and may change.

#![warn(missing_docs)]

mod accumulator;
mod checkpoint;
#[doc(hidden)]
pub mod controls;
#[doc(hidden)]
pub mod designs;
mod draws;
mod error;
mod estimators;
#[doc(hidden)]
pub mod failures;
mod fault;
mod interrupt;
mod marks;
#[doc(hidden)]
pub mod memory;
mod numbers;
mod numerics;
mod parallel;
pub mod random;
#[doc(hidden)]
pub mod report;
pub mod samplers;
mod states;
mod table;
#[cfg(test)]
mod testing;
#[doc(hidden)]
pub mod theory;

pub use accumulator::{Accumulator, Settings};
pub use checkpoint::{CHAINS_VERSION, FORMAT_VERSION, MAGIC};
pub use draws::{Draws, Function, Layout, MAX_DRAWS, Masses, Quantity};
pub use error::{Error, Result};
#[doc(hidden)]
pub use estimators::blocks;
pub use estimators::chains;
#[doc(hidden)]
pub use estimators::groups;
pub use estimators::independent::{Estimate, Fit, Listing, Method, Options, Solver, Uncertain};
#[doc(hidden)]
pub use estimators::independent::{Importance, Precision};
#[doc(hidden)]
pub use estimators::stream;
#[doc(hidden)]
pub use estimators::tempering;
#[doc(hidden)]
pub use fault::{Fault, FaultKind};
pub use interrupt::Interrupt;
pub use numbers::Numbers;
#[doc(hidden)]
pub use numerics::{rounding::Rounding, weighted::Sizes};
pub use states::{MAX_DEPTH, StateHash, States, Value};

/// The steps of an estimate over several accumulators that share no state.
#[doc(hidden)]
pub mod partitioned {
    pub use crate::accumulator::columns::Columns;
    pub use crate::accumulator::partition::Valued;
    pub use crate::estimators::independent::{Profile, Solution, Totals};
    pub use crate::table::Discrepancy;
}
