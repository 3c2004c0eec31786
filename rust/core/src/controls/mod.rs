//! Control variates on discrete spaces.
//!
//! If c(v) is the chance that a site has the value v given some other sites, then the residual
//! 1[x = v] − c(v) has mean zero, and so has its product with any function of those other sites.

mod pooled;
mod products;
mod sites;
mod spins;

pub use pooled::{Context, Pooling};
pub use sites::{Sites, Tally};
