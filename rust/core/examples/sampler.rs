//! A sampler in Rust that saves its draws for Python.
//!
//! Run `cargo run --release --example sampler coins.sumwise`, and then in Python
//! `print(sumwise.Accumulator.load("coins.sumwise").estimate())`.
//!
//! A state is the faces of 16 coins that each show heads with odds of 1 to 9, and f is the number
//! of heads. The exact mean is 1.6, and log Z is 16·ln(10/9) = 1.6858.

use rand::RngExt;
use sumwise_core::random::Seed;
use sumwise_core::{Accumulator, Options, Result, Settings, StateHash};

fn main() -> Result<()> {
    let path = std::env::args().nth(1).unwrap_or("coins.sumwise".into());
    let mut rng = Seed::from(1).stream(0);
    let mut draws = Accumulator::new(Settings::default())?;
    for _ in 0..100_000 {
        let coins: [u8; 16] = std::array::from_fn(|_| rng.random_bool(0.1).into());
        let heads = f64::from(coins.iter().sum::<u8>());
        draws.add(
            StateHash::of_row(&coins[..])?,
            -heads * 9f64.ln(),
            &[heads],
            1,
        )?;
    }
    let result = draws.estimate(&Options::default())?;
    for (name, found) in [
        ("plain mean", result.plain),
        ("sumwise", result.average),
        ("log Z", result.log_z),
    ] {
        println!(
            "{name:<11}{:.4} ± {:.4}",
            found.value[0],
            found.variance[0].sqrt()
        );
    }
    draws.save(path)
}
