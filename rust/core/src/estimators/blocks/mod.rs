//! Sums over consecutive blocks of a chain, and the review of chains that works from them.
