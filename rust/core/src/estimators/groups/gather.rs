//! From draws in any order to each group's distinct states.

use std::ops::Range;

use super::table::{append, for_runs, span};
use crate::error::refuse;
use crate::report::report;
use crate::table::Tolerance;
use crate::{
    Draws, Error, Fault, FaultKind, Interrupt, Result, Rounding, Settings, StateHash, memory,
};

report! {
    /// The distinct states of each group, one group after another, in order of first appearance.
    #[derive(Default)]
    pub struct Gathered {
        /// Each entry's state; 0 for one whose count is 0.
        pub numbers: Vec<u64>,
        /// Where each group's states end.
        pub ends: Vec<u64>,
        /// Each state's first entry.
        pub firsts: Vec<u64>,
        /// How often it was drawn.
        pub counts: Vec<u64>,
        /// Its log p, as first given.
        pub log_p: Vec<f64>,
        /// The step to which that is taken as rounded. Empty if log p is exact.
        pub steps: Vec<f64>,
        /// The squared differences of the repeats' log p from it, summed.
        pub discrepancy: f64,
    }
}

/// Finds the states, given each entry's group from 0.
pub fn gather(
    draws: &Draws,
    (groups, n_groups): (&[u64], usize),
    settings: &Settings,
    interrupt: &mut Interrupt,
) -> Result<Gathered> {
    draws.checked_total(0)?;
    let len = draws.states.len();
    if groups.len() != len || len >= VACANT as usize {
        refuse!(
            "groups has {} entries and states has {len}: give one label for each draw, and fewer than 2^32 draws",
            groups.len()
        );
    }
    let (order, ends) = sorted_by_group(draws, groups, n_groups)?;
    let logs = order
        .iter()
        .map(|&entry| draws.masses.log_at(entry as usize));
    let found = || Rounding::of(logs.filter(|log_p| log_p.is_finite()));
    let entries = Entries {
        draws,
        hashes: draws.states.to_hashes()?,
        rounding: settings.log_p_step.map_or_else(found, Rounding::stated),
        tolerance: Tolerance(settings.tolerance),
        order: &order,
        ends: &ends,
    };
    let mut all = Gathered {
        numbers: memory::zeros(len)?,
        ..Gathered::default()
    };
    let mut places = order.iter();
    let collect = |run: Gathered| {
        let before = all.firsts.len() as u64;
        for (number, &entry) in run.numbers.iter().zip(&mut places) {
            all.numbers[entry as usize] = before + number;
        }
        all.discrepancy += run.discrepancy;
        append(&mut all.ends, run.ends.iter().map(|end| before + end))?;
        append(&mut all.firsts, run.firsts.into_iter())?;
        append(&mut all.counts, run.counts.into_iter())?;
        append(&mut all.steps, run.steps.into_iter())?;
        append(&mut all.log_p, run.log_p.into_iter())
    };
    for_runs(
        &ends,
        settings.threads,
        interrupt,
        |run| entries.gather(run),
        collect,
    )?;
    Ok(all)
}

/// The entries that were drawn, group after group, and where each group's end.
fn sorted_by_group(draws: &Draws, groups: &[u64], n_groups: usize) -> Result<(Vec<u32>, Vec<u64>)> {
    let drawn = || {
        let entries = groups.iter().map(|&group| group as usize).enumerate();
        entries.filter(|&(entry, _)| draws.counts.is_none_or(|counts| counts[entry] > 0))
    };
    if groups.iter().any(|&group| group >= n_groups as u64) {
        refuse!("groups must be numbered from 0");
    }
    let mut ends: Vec<u64> = memory::zeros(n_groups)?;
    drawn().for_each(|(_, group)| ends[group] += 1);
    let mut total = 0;
    for end in &mut ends {
        (*end, total) = (total, total + *end);
    }
    let mut order = memory::zeros(total as usize)?;
    for (entry, group) in drawn() {
        order[ends[group] as usize] = entry as u32;
        ends[group] += 1;
    }
    Ok((order, ends))
}

const VACANT: u32 = u32::MAX;

struct Entries<'a> {
    draws: &'a Draws<'a>,
    hashes: Vec<StateHash>,
    rounding: Rounding,
    tolerance: Tolerance,
    order: &'a [u32],
    ends: &'a [u64],
}

impl Entries<'_> {
    /// The states of some groups, numbered from 0. `numbers` follows the sorted entries.
    fn gather(&self, groups: Range<usize>) -> Result<Gathered> {
        let len = span(self.ends, groups.end - 1).end - span(self.ends, groups.start).start;
        let mut run = Gathered {
            numbers: memory::with_capacity(len)?,
            ends: memory::with_capacity(groups.len())?,
            firsts: memory::with_capacity(len)?,
            counts: memory::with_capacity(len)?,
            log_p: memory::with_capacity(len)?,
            ..Gathered::default()
        };
        let mut slots = Vec::new();
        for group in groups {
            let entries = &self.order[span(self.ends, group)];
            slots.clear();
            let n_slots = (4 * entries.len()).next_power_of_two();
            append(&mut slots, std::iter::repeat_n(VACANT, n_slots))?;
            for &entry in entries {
                self.enter(&mut run, &mut slots, entry as usize)?;
            }
            run.ends.push(run.firsts.len() as u64);
        }
        if !self.rounding.is_exact() {
            run.steps = memory::collected(run.log_p.iter().map(|&x| self.rounding.step(x)))?;
        }
        Ok(run)
    }

    #[inline(always)]
    fn enter(&self, run: &mut Gathered, slots: &mut [u32], entry: usize) -> Result<()> {
        let (hash, log_p) = (self.hashes[entry], self.draws.masses.log_at(entry));
        if !log_p.is_finite() {
            let (name, given) = (
                self.draws.masses.name(),
                self.draws.masses.numbers().get(entry),
            );
            return Err(Fault::new(name, entry, given, FaultKind::NotFinite).into());
        }
        let mut slot = hash.low as usize & (slots.len() - 1);
        while slots[slot] != VACANT
            && self.hashes[run.firsts[slots[slot] as usize] as usize] != hash
        {
            slot = (slot + 1) & (slots.len() - 1);
        }
        if slots[slot] == VACANT {
            slots[slot] = run.firsts.len() as u32;
            run.firsts.push(entry as u64);
            run.counts.push(0);
            run.log_p.push(log_p);
        }
        let (state, count) = (
            slots[slot] as usize,
            self.draws.counts.map_or(1, |all| all[entry]),
        );
        if run.log_p[state] != log_p {
            self.check_repeat(entry, run.firsts[state] as usize)?;
            run.discrepancy += count as f64 * (log_p - run.log_p[state]).powi(2);
        }
        run.counts[state] += count;
        run.numbers.push(state as u64);
        Ok(())
    }

    /// A model that computes in bfloat16 gives one answer neighbouring values in different batches.
    #[cold]
    fn check_repeat(&self, entry: usize, first: usize) -> Result<()> {
        let masses = self.draws.masses;
        let (kept, given) = (masses.log_at(first), masses.log_at(entry));
        let is_near = (given - kept).abs() <= 2.5 * self.rounding.step(kept.min(given));
        if is_near || self.tolerance.log_p_agrees(kept, given) {
            return Ok(());
        }
        let (name, numbers) = (masses.name(), masses.numbers());
        Err(Error::Draw {
            argument: name,
            position: entry,
            problem: format!(
                "is {:?}, but the same state had {:?} before in this group: {name} must depend on \
                 the state alone. If one text can come from several lists of tokens, give the \
                 tokens as the state. Only if the difference is rounding, raise tolerance (now {:e})",
                numbers.get(entry),
                numbers.get(first),
                self.tolerance.0
            ),
        })
    }
}
