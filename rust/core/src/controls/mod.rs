//! Control variates on discrete spaces, and the sums over draws that every fit needs.
//!
//! If c(v) is the chance that a site has the value v given some other sites, then the residual
//! 1[x = v] − c(v) has mean zero, and so has its product with any function of those other sites.

mod padded;
mod pooled;
mod products;
mod series;
mod sites;
mod spins;
mod tally;

pub use pooled::{Context, Pooling, order_parameters};
pub use series::{Moments, Windows, moments};
pub use sites::Sites;
pub use tally::Tally;
