//! Sending records to the shards that own their hashes.

use super::{Record, owner};
use crate::marks::{Marks, SPAN};
use crate::{Result, StateHash};

/// Sends the records of up to `SPAN` hashes to their shards, one shard's at a time.
#[inline(always)]
pub(super) fn route(
    routed: &mut [Vec<Record>],
    hashes: &[StateHash],
    record: impl Fn(usize) -> Record,
) -> Result<()> {
    if let [only] = routed {
        only.try_reserve(hashes.len())?;
        only.extend((0..hashes.len()).map(record));
        return Ok(());
    }
    let mut owners = [0; SPAN];
    for (number, &hash) in owners.iter_mut().zip(hashes) {
        *number = owner(hash, routed.len()) as u32;
    }
    let mut rest = Marks::all(hashes.len());
    while let Some((number, owned)) = rest.take_alike(&owners) {
        let (share, owned) = (&mut routed[number as usize], owned.counted());
        share.try_reserve(owned.len())?;
        share.extend(owned.map(&record));
    }
    Ok(())
}
