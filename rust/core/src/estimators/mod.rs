//! Averages over states, with a module for each kind of draw.

pub mod blocks;
pub mod chains;
pub(crate) mod independent;
pub mod tempering;
