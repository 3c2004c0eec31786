//! Averages over states, with a module for each kind of draw.

pub mod blocks;
pub mod chains;
pub mod groups;
pub(crate) mod independent;
pub mod stream;
pub mod tempering;
