//! Averages and log Z at any temperature, from draws at several, with jackknife error bars.
//!
//! The multistate Bennett acceptance ratio (MBAR; Shirts and Chodera 2008) gives each draw a weight
//! at the inverse temperature β that is asked for. As for [chains](super::chains), the runs are put
//! into folds, and a fold's visits to H, the states that the other folds visited, count as the mean
//! of f over H under exp(−βE). Each jackknife replicate solves MBAR's equations again.
//!
//! The draws go `series` → `ladder` → `visits` → `mbar` → `sums` → `target` → `report`.

mod condense;
mod error_bars;
mod estimate;
mod ladder;
mod mbar;
mod mixing;
mod mixture;
mod normaliser;
mod order;
mod precision;
mod repeats;
mod report;
mod series;
mod summary;
mod sums;
mod target;
mod visits;
mod weights;

pub use estimate::{Question, estimate};
pub use report::TemperedEstimate;
pub use series::{MAX_TEMPERATURES, Runs};
