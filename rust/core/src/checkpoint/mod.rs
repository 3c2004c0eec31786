//! The file format of saved accumulators, as specified in `docs/file-format.md`.
//!
//! Files of every released version must stay readable: a change takes a new version number, and
//! the old reader stays.

mod atomic;
mod frame;
mod read;
mod stream;
mod write;

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

use crate::stream::Stream;
use crate::{Accumulator, Interrupt, Result, memory};

/// The version in which this release writes an [`Accumulator`].
pub const FORMAT_VERSION: u32 = 2;

/// The version of files that hold chains, which is the latest.
#[doc(hidden)]
pub const CHAINS_VERSION: u32 = 3;

/// The bytes that every saved accumulator starts with.
pub const MAGIC: [u8; 8] = *b"\x89SUMWISE";

impl Accumulator {
    /// Saves to a file. After a crash or a full disk at any moment, the path holds the old file
    /// or the new one, whole.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        atomic::replace(path.as_ref(), |file| self.write_to(file))
    }

    /// Loads a saved file. `threads` is as in [`Settings`](crate::Settings).
    pub fn load(
        path: impl AsRef<Path>,
        threads: Option<usize>,
        interrupt: &mut Interrupt,
    ) -> Result<Self> {
        opened(path.as_ref(), |file, length| {
            read::accumulator(file, length, threads, interrupt)
        })
    }

    /// Writes the bytes of a saved file, holding only a small buffer of them at a time.
    pub fn write_to(&self, mut sink: impl Write) -> Result<()> {
        write::PendingFile::new(self)?.write(&mut sink)
    }

    /// The bytes of a saved file.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let pending = write::PendingFile::new(self)?;
        let mut bytes = memory::with_capacity(pending.file_length() as usize)?;
        pending.write(&mut bytes)?;
        Ok(bytes)
    }

    /// Reads the bytes of a saved file.
    pub fn from_bytes(bytes: &[u8], threads: Option<usize>) -> Result<Self> {
        read::accumulator(
            &mut &bytes[..],
            bytes.len() as u64,
            threads,
            &mut Interrupt::never(),
        )
    }
}

impl Stream {
    /// As [`Accumulator::save`].
    pub fn save(&self, path: &Path) -> Result<()> {
        atomic::replace(path, |file| stream::write(self, file))
    }

    /// As [`Accumulator::load`].
    pub fn load(path: &Path, threads: Option<usize>, interrupt: &mut Interrupt) -> Result<Self> {
        opened(path, |file, length| {
            stream::read(file, length, threads, interrupt)
        })
    }

    /// The bytes of a saved file.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        stream::write(self, &mut bytes).map(|()| bytes)
    }

    /// Reads the bytes of a saved file.
    pub fn from_bytes(bytes: &[u8], threads: Option<usize>) -> Result<Self> {
        stream::read(
            &mut &bytes[..],
            bytes.len() as u64,
            threads,
            &mut Interrupt::never(),
        )
    }
}

/// Calls `read` with a file and its length.
fn opened<T>(path: &Path, read: impl FnOnce(&mut dyn Read, u64) -> Result<T>) -> Result<T> {
    let mut file = File::open(path)?;
    let metadata = file.metadata()?;
    if metadata.is_file() {
        return read(&mut file, metadata.len());
    }
    // A pipe does not tell its length, which bounds every allocation.
    let mut bytes = Vec::new();
    (&file).take(MAGIC.len() as u64).read_to_end(&mut bytes)?;
    if bytes == MAGIC {
        file.read_to_end(&mut bytes)?;
    }
    read(&mut &bytes[..], bytes.len() as u64)
}
