//! What must hold of any file at all. The property test and the fuzzer share this.

use sumwise_core::chains::ChainOptions;
use sumwise_core::stream::Stream;
use sumwise_core::{Accumulator, Error, FORMAT_VERSION, Interrupt, Method, Options, StateHash};

/// The file with its length and checksums made right, so that the reader looks further.
pub fn resealed(bytes: &[u8]) -> Vec<u8> {
    let mut file = bytes.to_vec();
    file.resize(bytes.len().max(28), 0);
    let end = file.len() - 4;
    file[12..20].copy_from_slice(&(end as u64 + 4).to_le_bytes());
    for at in [20, end] {
        let checksum = crc32fast::hash(&file[..at]);
        file[at..at + 4].copy_from_slice(&checksum.to_le_bytes());
    }
    file
}

/// A file is refused as invalid, or else works and saves again as itself. Says whether it loaded.
pub fn read_and_use(bytes: &[u8]) -> bool {
    let mut loaded = match Accumulator::from_bytes(bytes, Some(1)) {
        Ok(loaded) => loaded,
        Err(Error::Invalid(_)) => return read_and_use_chains(bytes),
        Err(other) => panic!("a bad file gave {other:?}"),
    };
    let saved = loaded.to_bytes().unwrap();
    if bytes[8..12] == FORMAT_VERSION.to_le_bytes() {
        assert_eq!(saved, bytes);
    } else {
        assert!(read_and_use(&saved));
    }
    for method in [Method::SelfConsistent, Method::Unbiased] {
        let mut options = Options::default();
        options.method = method;
        match loaded.estimate(&options) {
            Ok(_) => assert!(loaded.n_draws() > 0),
            // A proposal's weights may all be 0.
            Err(Error::Invalid(_)) => assert!(loaded.n_draws() == 0 || loaded.has_proposal()),
            Err(other) => panic!("an estimate gave {other:?}"),
        }
    }
    let (twin, n_draws) = (loaded.try_clone().unwrap(), loaded.n_draws());
    let copies = 1 + u64::from(loaded.merge(&twin, &mut Interrupt::never()).is_ok());
    assert_eq!(loaded.n_draws(), copies * n_draws);
    true
}

fn read_and_use_chains(bytes: &[u8]) -> bool {
    let mut loaded = match Stream::from_bytes(bytes, Some(1)) {
        Ok(loaded) => loaded,
        Err(Error::Invalid(_)) => return false,
        Err(other) => panic!("a bad file gave {other:?}"),
    };
    let never = &mut Interrupt::never();
    let joined = loaded.joined(&loaded, never);
    // Either may be refused, but neither may panic.
    let _ = loaded.try_add(Some((StateHash::of_integer(1), -1.0)), &[1.0]);
    for stream in joined.iter().chain([&loaded]) {
        for skip in [0.0, 0.3] {
            let outcome = stream.estimate(skip, &ChainOptions::default(), never);
            assert!(matches!(outcome, Ok(_) | Err(Error::Invalid(_))));
        }
    }
    true
}
