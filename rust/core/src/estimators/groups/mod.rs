//! Many small groups of draws, each with a known normaliser.
