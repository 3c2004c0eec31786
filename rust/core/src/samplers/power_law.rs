//! A power law on 96-bit integers.

use libm::{exp, expm1, log, log1p};

use super::{Categorical, Categories, Run};
use crate::Result;
use crate::error::refuse;
use crate::random::{self, Generator};

const STATES: u128 = 1 << 96;
/// The states of one cell share this many leading binary digits.
const CELL_DIGITS: u32 = 4;
const DRAWS_PER_TASK: usize = 1 << 13;

/// The test distribution of Braams (2025), "A better linear unbiased estimator for averages over
/// discrete structures": on the integers 0 ≤ i < 2⁹⁶, p(i) = T(i) − T(i + 1) with
/// T(x) = (1 + x/a)^(−b). The masses sum to Z = 1 − T(2⁹⁶).
///
/// ```
/// use sumwise_core::samplers::PowerLaw;
///
/// let law = PowerLaw::new(1.0, 1.0)?;
/// assert!((law.log_p(2).exp() - 1.0 / 12.0).abs() < 1e-15);
/// # Ok::<(), sumwise_core::Error>(())
/// ```
///
/// Inverting T would leave the low bits of a large state to rounding. Instead a draw picks a cell
/// of states with the same leading digits, fills in the other digits with random bits, and is
/// accepted with chance p(i)/p(the cell's first state). Since p decreases, at least 8 tries in 9
/// are accepted, whatever a and b. Each may be from 10⁻¹⁰⁰ to 10¹⁰⁰.
#[derive(Clone, Debug)]
pub struct PowerLaw {
    a: f64,
    b: f64,
    cells: Vec<Cell>,
    choice: Categorical,
}

#[derive(Clone, Debug)]
struct Cell {
    first: u128,
    /// A power of two.
    len: u128,
    first_log_p: f64,
}

impl PowerLaw {
    /// The distribution with scale `a` and tail exponent `b`.
    pub fn new(a: f64, b: f64) -> Result<Self> {
        for (name, value) in [("a", a), ("b", b)] {
            if !(1e-100..=1e100).contains(&value) {
                refuse!("{name} is {value:?}: it must be positive, from 1e-100 to 1e100");
            }
        }
        let mut cells = Vec::new();
        let mut first = 0u128;
        while first < STATES {
            let len = 1 << (u128::BITS - first.leading_zeros()).saturating_sub(CELL_DIGITS);
            cells.push(Cell {
                first,
                len,
                first_log_p: log_mass(a, b, first),
            });
            first += len;
        }
        let log_hat = |cell: &Cell| cell.first_log_p + log(cell.len as f64);
        let choice =
            Categorical::new(Categories::LogP(&Vec::from_iter(cells.iter().map(log_hat))))?;
        Ok(Self {
            a,
            b,
            cells,
            choice,
        })
    }

    /// log p(state), which is not divided by Z.
    pub fn log_p(&self, state: u128) -> f64 {
        log_mass(self.a, self.b, state)
    }

    /// The logarithm of the sum of all masses.
    pub fn log_z(&self) -> f64 {
        log(-expm1(-self.b * log1p(STATES as f64 / self.a)))
    }

    /// One state, and its log p.
    pub fn draw(&self, rng: &mut Generator) -> (u128, f64) {
        loop {
            let cell = &self.cells[self.choice.draw(rng)];
            if cell.len == 1 {
                return (cell.first, cell.first_log_p);
            }
            let noise = (u128::from(random::bits(rng)) << 64) | u128::from(random::bits(rng));
            let state = cell.first | (noise & (cell.len - 1));
            let log_p = self.log_p(state);
            if random::uniform(rng) < exp(log_p - cell.first_log_p) {
                return (state, log_p);
            }
        }
    }

    /// Fills `states`, high word first, and `log_p` with independent draws.
    pub fn fill(&self, states: &mut [[u32; 3]], log_p: &mut [f64], run: Run) -> Result<()> {
        if states.len() != log_p.len() {
            refuse!("states and log_p must have the same length");
        }
        let seed = run.seed;
        let tasks = states.chunks_mut(DRAWS_PER_TASK);
        let tasks = tasks.zip(log_p.chunks_mut(DRAWS_PER_TASK));
        run.map(tasks, |task, (states, log_p)| {
            let mut rng = seed.stream(task);
            for (words, log_p) in states.iter_mut().zip(log_p) {
                let state;
                (state, *log_p) = self.draw(&mut rng);
                *words = [64, 32, 0].map(|shift| (state >> shift) as u32);
            }
            Ok(())
        })?;
        Ok(())
    }
}

/// log T(i) + log(1 − T(i + 1)/T(i)): the plain difference would cancel in the tail.
fn log_mass(a: f64, b: f64, state: u128) -> f64 {
    let i = state as f64;
    -b * log1p(i / a) + log(-expm1(-b * log1p(1.0 / (a + i))))
}
