//! The reader, on files that are damaged in ways that a checksum would not show.

#[path = "shared/untrusted.rs"]
mod untrusted;

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed};
use sumwise_core::stream::{Batch, Stream};
use sumwise_core::{
    Accumulator, Draws, Interrupt, Layout, Masses, Quantity, Settings, StateHash, States,
};
use untrusted::{read_and_use, resealed};

fn saved(max_states: Option<usize>, compress: bool, n_states: i64) -> Vec<u8> {
    let mut settings = Settings::default();
    (settings.max_states, settings.compress) = (max_states, compress);
    let mut draws = Accumulator::new(settings).unwrap();
    for state in 0..n_states {
        let x = state as f64;
        draws
            .add(
                StateHash::of_integer(state),
                -x.sqrt() / 3.0,
                &[x, x.sin()],
                2,
            )
            .unwrap();
    }
    draws.to_bytes().unwrap()
}

fn noisy_from_a_proposal(max_states: Option<usize>) -> Vec<u8> {
    let mut settings = Settings::default();
    (settings.max_states, settings.noisy, settings.log_p_step) = (max_states, true, Some(0.1));
    let mut table = Accumulator::new(settings).unwrap();
    let (states, log_p) = (
        [0, 0, 1, 2, 2].map(StateHash::of_integer),
        [0., 0., -1., -2., -2.],
    );
    let draws = Draws::new(States::hashes(&states), Masses::Log(log_p[..].into()));
    let (log_q, f) = (
        log_p.map(|x| x / 2.0),
        [1., 2., 3., 5., 0., 1., 4., 4., 7., 2.],
    );
    let layout = Layout::new(vec![2], false, None).unwrap();
    let (draws, f) = (
        draws.with_proposal(log_q[..].into()),
        Quantity::Values(&layout, f[..].into()),
    );
    table.update(&draws, f, &mut Interrupt::never()).unwrap();
    table.to_bytes().unwrap()
}

fn chains() -> Vec<u8> {
    let mut settings = Settings::default();
    settings.max_states = Some(2);
    let mut stream = Stream::new(1, settings).unwrap();
    let states = [0, 1, 0, 2, 0, 1, 0, 1].map(StateHash::of_integer);
    let (log_p, counts) = ([0., -1., 0., -2., 0., -1., 0., -1.], [600; 8]);
    let draws = Draws::new(States::hashes(&states), Masses::Log(log_p[..].into()));
    let batch = Batch {
        first_chain: 0,
        lengths: &[8],
        counts: Some(&counts),
        features: &[],
    };
    let (layout, draws) = (Layout::scalar(), draws.with_counts(&counts));
    stream
        .update(&draws, Quantity::Values(&layout, log_p[..].into()), &batch)
        .unwrap();
    stream.to_bytes().unwrap()
}

fn files() -> impl Strategy<Value = Vec<u8>> {
    let kinds = [
        (None, false, 0),
        (None, false, 3),
        (Some(2), false, 5),
        (None, true, 40),
    ];
    let exact = kinds.map(|(cap, compress, len)| saved(cap, compress, len));
    prop::sample::select([&exact[..], &[None, Some(2)].map(noisy_from_a_proposal)].concat())
}

fn words() -> impl Strategy<Value = u64> {
    let reals = [f64::NAN, f64::INFINITY, f64::MAX, f64::MIN, -1.0].map(f64::to_bits);
    prop_oneof![
        0..5u64,
        (0..64u32).prop_map(|bit| 1 << bit),
        prop::sample::select(reals.to_vec()),
        any::<u64>()
    ]
}

proptest! {
    #![proptest_config(Config {
        cases: 3000,
        rng_seed: RngSeed::Fixed(0),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn a_changed_word_is_refused_or_harmless(mut file in files(), at: Index, word in words()) {
        let original = file.clone();
        let at = 8 * at.index(file.len() / 8);
        file[at..at + 8].copy_from_slice(&word.to_le_bytes());
        prop_assert_eq!(read_and_use(&file), file == original);
        read_and_use(&resealed(&file));
    }

    /// The blocks' sums take most of the file, so it is changed near its ends.
    #[test]
    fn a_changed_word_of_chains_is_refused_or_harmless(at in 0..900usize, word in words()) {
        let mut file = chains();
        let at = if at < 600 { at & !3 } else { file.len() - 8 - (at - 600) };
        file[at..at + 8].copy_from_slice(&word.to_le_bytes());
        read_and_use(&resealed(&file));
    }

    #[test]
    fn a_cut_file_is_refused_even_if_resealed(file in files(), at: Index) {
        prop_assert!(!read_and_use(&resealed(&file[..at.index(file.len())])));
    }
}
