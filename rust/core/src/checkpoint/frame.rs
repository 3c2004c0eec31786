//! What surrounds the body of a file of any version: a preamble before and a checksum after.

use std::io::{Read, Write};

use crc32fast::Hasher;

use super::{CHAINS_VERSION, MAGIC};
use crate::error::refuse;
use crate::{Error, Result, memory};

const PREAMBLE: usize = 24;

/// The bytes of a file that are not its body.
pub(super) const OVERHEAD: u64 = PREAMBLE as u64 + 4;

const BUFFER: usize = 1 << 18;

pub(super) fn altered(why: impl std::fmt::Display) -> Error {
    Error::Invalid(format!(
        "the saved accumulator is altered or corrupt ({why}): use another copy"
    ))
}

/// Takes the body's fields, all little-endian.
pub(super) trait Sink {
    fn bytes(&mut self, bytes: &[u8]) -> Result<()>;

    #[inline]
    fn word(&mut self, word: u64) -> Result<()> {
        self.bytes(&word.to_le_bytes())
    }

    fn words(&mut self, words: &[u64]) -> Result<()> {
        words.iter().try_for_each(|&word| self.word(word))
    }

    #[inline]
    fn reals(&mut self, reals: &[f64]) -> Result<()> {
        reals.iter().try_for_each(|real| self.word(real.to_bits()))
    }
}

/// Counts the bytes that it is given.
pub(super) struct Measure(pub(super) u64);

impl Sink for Measure {
    fn bytes(&mut self, bytes: &[u8]) -> Result<()> {
        self.0 += bytes.len() as u64;
        Ok(())
    }
}

pub(super) struct Writer<'a> {
    file: &'a mut dyn Write,
    buffer: Vec<u8>,
    checksum: Hasher,
}

impl<'a> Writer<'a> {
    pub(super) fn start(file: &'a mut dyn Write, version: u32, file_length: u64) -> Result<Self> {
        let mut buffer = memory::with_capacity(BUFFER.min(file_length as usize))?;
        buffer.extend(MAGIC);
        buffer.extend(version.to_le_bytes());
        buffer.extend(file_length.to_le_bytes());
        buffer.extend(crc32fast::hash(&buffer).to_le_bytes());
        Ok(Self {
            file,
            buffer,
            checksum: Hasher::new(),
        })
    }

    pub(super) fn finish(mut self) -> Result<()> {
        self.flush()?;
        self.file
            .write_all(&self.checksum.finalize().to_le_bytes())?;
        Ok(self.file.flush()?)
    }

    fn flush(&mut self) -> Result<()> {
        self.checksum.update(&self.buffer);
        self.file.write_all(&self.buffer)?;
        self.buffer.clear();
        Ok(())
    }
}

impl Sink for Writer<'_> {
    #[inline]
    fn bytes(&mut self, bytes: &[u8]) -> Result<()> {
        if self.buffer.len() + bytes.len() > BUFFER {
            self.flush()?;
        }
        self.buffer.extend_from_slice(bytes);
        Ok(())
    }
}

/// Gives the body's fields, and never more bytes than the file really has.
pub(super) struct Reader<'a> {
    pub(super) version: u64,
    file: &'a mut dyn Read,
    buffer: Vec<u8>,
    cursor: usize,
    /// The body's bytes that are not yet in the buffer.
    unread: u64,
    checksum: Hasher,
}

impl<'a> Reader<'a> {
    /// Checks the preamble against the file's true length.
    pub(super) fn start(file: &'a mut dyn Read, length: u64) -> Result<Self> {
        let mut preamble = [0; PREAMBLE];
        let present = length.min(PREAMBLE as u64) as usize;
        file.read_exact(&mut preamble[..present])?;
        if !MAGIC.starts_with(&preamble[..present.min(MAGIC.len())]) {
            refuse!("this is not a saved sumwise accumulator: give a file written by save");
        }
        let truncated = |whole: &str| {
            refuse!(
                "the saved accumulator is truncated, at {length} of {whole} bytes: copy it again"
            )
        };
        if present < PREAMBLE {
            return truncated("more than 24");
        }
        let field = |at: usize, size: usize| {
            preamble[at..at + size]
                .iter()
                .rev()
                .fold(0, |word, &byte| word << 8 | u64::from(byte))
        };
        let (version, stated) = (field(8, 4), field(12, 8));
        if field(20, 4) != u64::from(crc32fast::hash(&preamble[..20])) {
            return Err(altered(format_args!(
                "the checksum of its header, of version {version}, is wrong"
            )));
        }
        if version > CHAINS_VERSION.into() {
            refuse!(
                "the saved accumulator has format version {version}, newer than this release reads \
                 ({CHAINS_VERSION}): upgrade sumwise"
            );
        }
        if length < stated {
            return truncated(&stated.to_string());
        }
        if length > stated || length < OVERHEAD || version == 0 {
            return Err(altered(format_args!(
                "it has {length} bytes, not the {stated} of version {version}"
            )));
        }
        let mut checksum = Hasher::new();
        checksum.update(&preamble);
        Ok(Self {
            version,
            file,
            buffer: Vec::new(),
            cursor: 0,
            unread: length - OVERHEAD,
            checksum,
        })
    }

    pub(super) fn remaining(&self) -> u64 {
        self.unread + (self.buffer.len() - self.cursor) as u64
    }

    /// `count` as a length, if the file has room for that many items of `size` bytes.
    pub(super) fn fitting(&self, count: u64, size: usize) -> Result<usize> {
        let fits = count
            .checked_mul(size as u64)
            .is_some_and(|bytes| bytes <= self.remaining());
        usize::try_from(count)
            .ok()
            .filter(|_| fits)
            .ok_or_else(|| altered("a length passes its end"))
    }

    #[inline]
    pub(super) fn bytes(&mut self, len: usize) -> Result<&[u8]> {
        if self.buffer.len() - self.cursor < len {
            self.refill(len)?;
        }
        self.cursor += len;
        Ok(&self.buffer[self.cursor - len..self.cursor])
    }

    #[inline]
    pub(super) fn word(&mut self) -> Result<u64> {
        Ok(u64::from_le_bytes(self.bytes(8)?.as_chunks().0[0]))
    }

    pub(super) fn words<const N: usize>(&mut self) -> Result<[u64; N]> {
        let words = self.bytes(8 * N)?.as_chunks().0;
        Ok(std::array::from_fn(|i| u64::from_le_bytes(words[i])))
    }

    /// The next word, as a number of items of `size` bytes that are still to come.
    pub(super) fn length(&mut self, size: usize) -> Result<usize> {
        let count = self.word()?;
        self.fitting(count, size)
    }

    /// `count` finite numbers.
    pub(super) fn reals(&mut self, count: usize) -> Result<Vec<f64>> {
        let mut reals = memory::filled(0.0, self.fitting(count as u64, 8)?)?;
        for real in &mut reals {
            *real = f64::from_bits(self.word()?);
        }
        if reals.iter().all(|real| real.is_finite()) {
            Ok(reals)
        } else {
            Err(altered("a number is not finite"))
        }
    }

    /// Reads to the end, and checks the checksum.
    pub(super) fn finish(mut self) -> Result<()> {
        while self.unread > 0 {
            self.cursor = self.buffer.len();
            self.refill(1)?;
        }
        let mut stated = [0; 4];
        self.file.read_exact(&mut stated)?;
        if self.checksum.finalize().to_le_bytes() == stated {
            Ok(())
        } else {
            Err(altered("its checksum is wrong"))
        }
    }

    fn refill(&mut self, needed: usize) -> Result<()> {
        self.fitting(needed as u64, 1)?;
        self.buffer.drain(..self.cursor);
        self.cursor = 0;
        let (old, more) = (
            self.buffer.len(),
            self.unread.min(needed.max(BUFFER) as u64) as usize,
        );
        self.buffer.try_reserve(more)?;
        self.buffer.resize(old + more, 0);
        self.file.read_exact(&mut self.buffer[old..])?;
        self.checksum.update(&self.buffer[old..]);
        self.unread -= more as u64;
        Ok(())
    }
}
