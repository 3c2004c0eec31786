//! Sums over consecutive blocks of a chain, and the review of chains that works from them.

mod batches;
mod dependence;
mod drift;
mod review;
pub(crate) mod series;
mod sums;
mod view;

pub use review::Review;
pub use sums::Blocks;
