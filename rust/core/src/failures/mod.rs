//! Sets of faults among independent components.
