//! Averages over states, with a module for each kind of draw.

pub mod chains;
pub(crate) mod independent;
pub mod tempering;
