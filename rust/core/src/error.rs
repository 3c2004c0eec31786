//! The crate's error type.

use std::collections::TryReserveError;

/// Why a call was refused. A refused call changes nothing.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Bad input. The text names the argument, the first bad position and the cure.
    #[error("{0}")]
    Invalid(String),
    /// One draw of a batch is bad.
    #[error("{argument}[{position}] {problem}")]
    Draw {
        /// The argument at fault: `states`, `log_p`, `p`, `counts` or `f`.
        argument: &'static str,
        /// The draw's index in the batch.
        position: usize,
        /// What is wrong, and the cure.
        problem: String,
    },
    /// A bad draw with its values, from the hidden methods that serve the Python package.
    #[doc(hidden)]
    #[error("{0}")]
    Fault(Box<crate::Fault>),
    /// An allocation failed.
    #[error("out of memory; the call changed nothing")]
    OutOfMemory,
    /// One of the caller's callbacks asked to stop.
    #[error("interrupted; the call changed nothing")]
    Interrupted,
    /// Reading or writing failed.
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

/// A result with this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

impl From<TryReserveError> for Error {
    fn from(_: TryReserveError) -> Self {
        Self::OutOfMemory
    }
}

/// Returns early with a formatted [`Error::Invalid`].
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::Error::Invalid(format!($($message)*)))
    };
}
pub(crate) use refuse;
