//! Costly sums from random sub-samples: the selection of units, and design-based variance.
//!
//! Distinct units come back in ascending order, and a seed gives the same ones on any platform.
//! A change to an algorithm changes users' seeded samples; the tests pin them.

mod by_label;
mod inclusion;
mod lowest;
mod moments;
mod numbering;
mod running;
mod sampford;
mod subgroups;
pub mod uniform;
mod variance;
pub mod weighted;

pub use by_label::{Labelled, Unevenness};
pub use inclusion::inclusion_probabilities;
pub use moments::{Moments, StageResiduals};
pub use numbering::{Numbering, number_rows};
pub use subgroups::Subgroups;
pub use variance::{Blocks, Stage};

use crate::Result;

/// `Vec::push`, with an error where that would abort.
#[inline]
fn push<T>(items: &mut Vec<T>, item: T) -> Result<()> {
    items.try_reserve(1)?;
    items.push(item);
    Ok(())
}
