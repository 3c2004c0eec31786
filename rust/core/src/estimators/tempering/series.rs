//! The order of the draws of each run at each temperature, gathered from batches in any order.

use std::collections::HashMap;

use crate::error::refuse;
use crate::{Error, Interrupt, Numbers, Result, StateHash, States};

/// Solving MBAR's equations costs the cube of this.
pub const MAX_TEMPERATURES: usize = 1024;

pub(super) const SHIFTING_LADDER: &str = "If the ladder adapts during the run, drop the draws \
    from before it settled (--skip in the command). If these temperatures were measured, give \
    each draw the fixed one that it was drawn at";

/// How many draws are hashed at once.
const BLOCK: usize = 1024;

#[derive(Clone, Copy)]
pub(super) struct Draw {
    pub(super) hash: StateHash,
    pub(super) energy: f64,
}

/// One run's draws at one temperature, in order.
pub(super) struct Series {
    /// Runs are numbered as they first appear.
    pub(super) run: usize,
    pub(super) beta: f64,
    pub(super) draws: Vec<Draw>,
}

/// Which run drew which state at which temperature. Each state's f is kept in an accumulator.
#[derive(Default)]
pub struct Runs {
    pub(super) series: Vec<Series>,
    /// In increasing order.
    pub(super) betas: Vec<f64>,
    run_numbers: HashMap<u64, usize>,
    series_numbers: foldhash::HashMap<(u64, u64), usize>,
}

impl Runs {
    /// Adds draws, each with its energy, its β and the label of its run.
    ///
    /// After an error some of the batch has been added, and [`estimate`](super::estimate) refuses.
    pub fn add(
        &mut self,
        states: &States,
        energy: Numbers,
        (betas, labels): (&[f64], &[u64]),
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        if [energy.len(), betas.len(), labels.len()] != [states.len(); 3] {
            refuse!("states, energy, beta and run differ in length: give one of each for a draw");
        }
        let (mut hashes, mut last) = ([StateHash::default(); BLOCK], None);
        for start in (0..states.len()).step_by(BLOCK) {
            let hashes = &mut hashes[..BLOCK.min(states.len() - start)];
            states.hash_into(start, hashes)?;
            for (position, &hash) in (start..).zip(&*hashes) {
                // Adding 0 turns −0 into 0.
                let key = (labels[position], (betas[position] + 0.0).to_bits());
                let number = match last {
                    Some((known, number)) if known == key => number,
                    _ => self.series_number(key, position)?,
                };
                last = Some((key, number));
                let (draws, energy) = (&mut self.series[number].draws, energy.get(position));
                draws.try_reserve(1)?;
                draws.push(Draw { hash, energy });
            }
            interrupt.poll()?;
        }
        Ok(())
    }

    fn series_number(&mut self, key: (u64, u64), position: usize) -> Result<usize> {
        if let Some(&number) = self.series_numbers.get(&key) {
            return Ok(number);
        }
        let beta = f64::from_bits(key.1);
        if let Err(place) = self.betas.binary_search_by(|known| known.total_cmp(&beta)) {
            let cure = match (beta.is_finite(), self.betas.len() < MAX_TEMPERATURES) {
                (false, _) => Some("it must be finite; correct it or drop that draw".into()),
                (_, false) => Some(format!(
                    "there are more than {MAX_TEMPERATURES} temperatures. {SHIFTING_LADDER}"
                )),
                _ => None,
            };
            if let Some(cure) = cure {
                return Err(Error::Draw {
                    argument: "beta",
                    position,
                    problem: format!("is {beta:?}: {cure}"),
                });
            }
            self.betas.insert(place, beta);
        }
        self.run_numbers.try_reserve(1)?;
        self.series_numbers.try_reserve(1)?;
        self.series.try_reserve(1)?;
        let next = self.n_runs();
        let (run, draws) = (*self.run_numbers.entry(key.0).or_insert(next), Vec::new());
        self.series_numbers.insert(key, self.series.len());
        self.series.push(Series { run, beta, draws });
        Ok(self.series.len() - 1)
    }

    /// The place of a series' temperature in `betas`.
    pub(super) fn rung_of(&self, series: &Series) -> usize {
        self.betas.partition_point(|&beta| beta < series.beta)
    }

    /// For each temperature, the series at it.
    pub(super) fn by_rung(&self) -> Result<Vec<Vec<&Series>>> {
        let mut rungs = vec![Vec::new(); self.betas.len()];
        for series in &self.series {
            let rung = &mut rungs[self.rung_of(series)];
            rung.try_reserve(1)?;
            rung.push(series);
        }
        Ok(rungs)
    }

    /// The number of runs so far.
    pub fn n_runs(&self) -> usize {
        self.run_numbers.len()
    }

    /// The number of draws so far.
    pub fn n_draws(&self) -> usize {
        self.series.iter().map(|series| series.draws.len()).sum()
    }
}
