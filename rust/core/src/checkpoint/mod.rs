//! The file format of saved accumulators, as specified in `docs/file-format.md`.
//!
//! Files of every released version must stay readable: a change takes a new version number, and
//! the old reader stays.

mod atomic;
mod frame;
mod read;
mod write;

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

use crate::{Accumulator, Interrupt, Result, memory};

/// The version that this release writes.
pub const FORMAT_VERSION: u32 = 2;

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
        let mut file = File::open(path)?;
        let metadata = file.metadata()?;
        if metadata.is_file() {
            return read::accumulator(&mut file, metadata.len(), threads, interrupt);
        }
        // A pipe does not tell its length, which bounds every allocation.
        let mut bytes = Vec::new();
        (&file).take(MAGIC.len() as u64).read_to_end(&mut bytes)?;
        if bytes == MAGIC {
            file.read_to_end(&mut bytes)?;
        }
        Self::from_bytes(&bytes, threads)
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
