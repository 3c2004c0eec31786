//! Many small groups of independent draws, each from its own distribution with Z known.
//!
//! `gather` finds each group's distinct states. `weights` gives an exactly unbiased estimate from
//! them, `variance` its exactly unbiased variance, and `fit` tests the counts of all groups at once.

mod fit;
mod gather;
mod table;
mod variance;
mod weigh;
mod weights;

pub use fit::PooledFit;
pub use gather::{Gathered, gather};
pub use table::GroupTable;
pub use weigh::Weighed;
