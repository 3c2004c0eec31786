//! Sums over consecutive blocks of a chain, and the review of chains that works from them.

mod batches;
mod dependence;
mod drift;
mod means;
mod review;
pub(crate) mod series;
mod sums;
mod view;

pub use means::{BlockMeans, batch_means};
pub use review::Review;
pub use sums::Blocks;
