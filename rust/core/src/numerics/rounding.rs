//! How coarsely log p was rounded, found from its values.
//!
//! Rounded values lie on a grid: multiples of a power of ten or of two, or numbers with as many
//! digits as a format keeps. Integer energies times a round β lie on such a grid too, and are
//! exact. But they lie on a still coarser lattice, which rounded values do only by chance.

use super::largest::Largest;

/// The search looks at this many of the largest distinct values, which carry most of the error.
const N_LEVELS: usize = 32;

/// Values are exact if rounding would leave them on so coarse a lattice less often than this.
const CHANCE_OF_LATTICE: f64 = 0.05;

/// The same for grids that are commoner in exact models: one decimal, and coarse steps.
const CHANCE_OF_COMMON_LATTICE: f64 = 0.3;

/// Steps from this size up are commoner in exact models than in rounded ones.
const COARSE: f64 = 0.25;

/// Rounding past this is left to the test of the counts, which it fails.
const COARSEST: f64 = 1.0;

/// A smaller variance of log p is that of double precision.
pub(crate) const NEGLIGIBLE: f64 = 1e-24;

/// Likewise for f, relative to its square.
pub(crate) const NEGLIGIBLE_IN_F: f64 = 1e-28;

/// Counts that are this much likelier without rounding, as a logarithm, rule out coarse steps.
pub(crate) const DECISIVE: f64 = 3.0;

/// The significant bits of bfloat16, float16 and float32.
const FORMAT_BITS: [i32; 3] = [8, 11, 24];

/// The significant digits of C's `%g`.
const DEFAULT_DIGITS: i32 = 6;

/// Collects the values that [`Rounding::find`] needs.
pub(crate) struct Levels {
    largest: Largest,
    /// Spares the sorting of many states that share a few values.
    recent: [f64; 64],
}

impl Levels {
    pub(crate) fn new() -> Self {
        Self {
            largest: Self::none(),
            recent: [f64::NAN; 64],
        }
    }

    pub(crate) fn of(values: impl IntoIterator<Item = f64>) -> Largest {
        let mut levels = Self::new();
        values.into_iter().for_each(|value| levels.add(value));
        levels.finish()
    }

    pub(crate) fn none() -> Largest {
        Largest::new(N_LEVELS)
    }

    #[inline(always)]
    pub(crate) fn add(&mut self, log_p: f64) {
        if self.largest.admits(log_p) {
            let slot = &mut self.recent[(scrambled(log_p) >> 58) as usize];
            if *slot != log_p {
                *slot = log_p;
                self.largest.add(log_p, 0.0);
            }
        }
    }

    /// `add` for each. Most runs of values hold none that is large enough, or only one value.
    pub(crate) fn add_all(&mut self, values: &[f64]) {
        let (runs, rest) = values.as_chunks::<16>();
        for run in runs {
            self.add(run[0]);
            let is_new = |x: f64| self.largest.admits(x) & (x != run[0]);
            if run.iter().fold(false, |any, &x| any | is_new(x)) {
                run.iter().for_each(|&x| self.add(x));
            }
        }
        rest.iter().for_each(|&x| self.add(x));
    }

    pub(crate) fn finish(self) -> Largest {
        self.largest
    }
}

/// A word whose high bits look random.
#[inline(always)]
pub(crate) fn scrambled(value: f64) -> u64 {
    let bits = value.to_bits();
    (bits ^ bits >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Grid {
    /// Even steps, from any starting point.
    Steps(f64),
    /// So many significant bits.
    Bits(i32),
    /// So many significant decimal digits.
    Digits(i32),
}

/// The grid to which log p was rounded.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rounding {
    grid: Grid,
    /// Whether it is p that lies on the grid.
    is_of_p: bool,
}

impl Rounding {
    /// Even steps of this size. 0 is no rounding.
    pub(crate) fn stated(step: f64) -> Self {
        Self {
            grid: Grid::Steps(step),
            is_of_p: false,
        }
    }

    /// The rounding that some values of log p show.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        Self::find(&Levels::of(values))
    }

    pub(crate) fn find(levels: &Largest) -> Self {
        let logs: Vec<f64> = levels.sorted().iter().map(|level| level.0).collect();
        // One shard may have been rounded and another not.
        let is_short = |x: &f64| {
            [Grid::Bits(24), Grid::Digits(8)]
                .iter()
                .any(|g| g.holds(&[*x]))
        };
        let among_short = || {
            let short: Vec<f64> = logs.iter().copied().filter(is_short).collect();
            let is_mixed = short.len() < logs.len() && short.len() >= 4;
            is_mixed.then(|| grid_of_logs(&short))?
        };
        if let Some(grid) = grid_of_logs(&logs).or_else(among_short) {
            return Self {
                grid,
                is_of_p: false,
            };
        }
        let p: Vec<f64> = logs.iter().map(|log_p| log_p.exp()).collect();
        grid_of_masses(&p).map_or(Self::stated(0.0), |grid| Self {
            grid,
            is_of_p: true,
        })
    }

    /// Whether there is no rounding.
    pub fn is_exact(&self) -> bool {
        self.grid == Grid::Steps(0.0)
    }

    /// The step between the values that a log p of this size could take.
    #[inline]
    pub fn step(&self, log_p: f64) -> f64 {
        match self.is_of_p {
            _ if !log_p.is_finite() => 0.0,
            true => (self.grid.step(log_p.exp()) / log_p.exp()).min(1.0),
            false => self.grid.step(log_p),
        }
    }

    /// Whether steps of this size could as well be those of an exact model.
    pub(crate) fn is_coarse(step: f64) -> bool {
        step >= COARSE
    }
}

fn grid_of_logs(logs: &[f64]) -> Option<Grid> {
    let &top = logs.first()?;
    if logs.len() == 1 {
        return likeliest(logs, [Grid::Bits(24)].into_iter())
            .filter(|grid| grid.step(top) < COARSE);
    }
    let is_fine = |grid: &Grid| !Rounding::is_coarse(grid.step(top));
    let digits = (3..=10).map(Grid::Digits);
    let digits = digits.filter(|grid| *grid == Grid::Digits(DEFAULT_DIGITS) || is_fine(grid));
    let tens = (1..=9).map(|k| Grid::Steps(10f64.powi(-k)));
    let twos = (3..=24).map(|k| Grid::Steps(2f64.powi(-k)));
    let formats = FORMAT_BITS.into_iter().map(Grid::Bits);
    let grids = tens.chain(twos).chain(formats).chain(digits);
    likeliest(logs, grids.filter(|grid| grid.step(top) <= COARSEST))
}

/// Masses that people type, such as 0.499 or 130, are exact. So fewer grids count here.
fn grid_of_masses(p: &[f64]) -> Option<Grid> {
    let is_whole = |p: &f64| (p - p.round()).abs() <= 1e-12 * p;
    if p.len() < 4 || !p.iter().all(|p| p.is_normal()) || p.iter().all(is_whole) {
        return None;
    }
    let tens = (4..=9).map(|k| Grid::Steps(10f64.powi(-k)));
    // Tiny masses all lie near 0 on any such grid.
    let tens = tens.filter(|grid| grid.step(0.0) <= 1.5 * p[p.len() - 1]);
    let formats = FORMAT_BITS.into_iter().map(Grid::Bits);
    likeliest(p, tens.chain(formats).chain([Grid::Digits(DEFAULT_DIGITS)]))
}

/// The coarsest grid that holds the values and that they do not sit on too neatly.
fn likeliest(values: &[f64], grids: impl Iterator<Item = Grid>) -> Option<Grid> {
    let coarseness = |grid: &Grid| -> f64 {
        let sized = values.iter().filter(|&&x| x != 0.0);
        sized.map(|&x| grid.step(x).ln()).sum()
    };
    let mut holding: Vec<(f64, Grid)> = grids
        .filter(|grid| grid.holds(values))
        .map(|grid| (coarseness(&grid), grid))
        .collect();
    holding.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut grids = holding.into_iter().map(|(_, grid)| grid);
    grids.find(|grid| {
        let is_common = *grid == Grid::Steps(0.1) || Rounding::is_coarse(grid.step(values[0]));
        let least = if is_common {
            CHANCE_OF_COMMON_LATTICE
        } else {
            CHANCE_OF_LATTICE
        };
        grid.chance_of_lattice(values) > least
    })
}

impl Grid {
    #[inline]
    fn step(self, x: f64) -> f64 {
        match self {
            Self::Steps(step) => step,
            _ if x == 0.0 => 0.0,
            // The margin keeps a power of the base in its own range, after a logarithm and back.
            Self::Bits(bits) => {
                let binade = f64::from_bits((x * (1.0 + 1e-12)).to_bits() & 0x7ff << 52);
                binade / f64::from(1 << (bits - 1))
            }
            Self::Digits(digits) => {
                10f64.powi((x.abs().log10() + 1e-12).floor() as i32 + 1 - digits)
            }
        }
    }

    fn holds(self, values: &[f64]) -> bool {
        // Decimals that were read into float32 keep its error.
        let is_single = values.iter().all(|&x| f64::from(x as f32) == x);
        let is_binary = matches!(self, Self::Bits(_));
        let start = if let Self::Steps(_) = self {
            values[0]
        } else {
            0.0
        };
        [1e-14, 1.2e-7][..1 + usize::from(is_single && !is_binary)]
            .iter()
            .any(|noise| {
                let mut chance = 1.0;
                let all_near = values.iter().filter(|&&x| x != start).all(|&x| {
                    let step = self.step(x);
                    let slack = noise * x.abs().max(start.abs()) / step + 1e-7;
                    chance *= (2.0 * slack).min(1.0);
                    let steps = (x - start) / step;
                    (steps - steps.round()).abs() <= slack
                });
                all_near && chance <= 1e-3
            })
    }

    /// The chance that values rounded to this grid would lie on a lattice as coarse as these do.
    fn chance_of_lattice(self, values: &[f64]) -> f64 {
        let finest = (values.iter().map(|&x| self.step(x)))
            .filter(|&step| step > 0.0)
            .fold(f64::INFINITY, f64::min);
        // Decimals that lie in two decades are left to the grid of even steps.
        let own_step = |x: f64| match self {
            Self::Bits(_) => self.step(x) / finest,
            _ => 1.0,
        };
        let about = |start: f64| {
            let mut offsets: Vec<(f64, f64)> = (values.iter())
                .map(|&x| (((x - start) / finest).round().abs(), own_step(x)))
                .filter(|&(offset, _)| offset > 0.0 && offset < 1e15)
                .collect();
            offsets.dedup_by_key(|(offset, _)| *offset);
            let spacing = offsets
                .iter()
                .fold(0.0, |gcd, pair| common_divisor(gcd, pair.0));
            let chance_of = |spacing: f64| -> f64 {
                let shares = offsets.iter().map(|(_, step)| (step / spacing).min(1.0));
                shares.product()
            };
            // Any wider spacing would have been as striking, unless it is a round one.
            let any = match offsets.len() {
                0 | 1 => 1.0,
                len => chance_of(spacing) * (1.0 + (spacing - 1.0) / (len - 1) as f64),
            };
            let fits = |round: &f64| {
                let times = spacing * finest / round;
                times >= 0.5 && (times - times.round()).abs() < 1e-9
            };
            let round = [1.0, 0.5, COARSE].into_iter().find(fits);
            round.map_or(any, |round| any.min(chance_of(round / finest)))
        };
        let steps_from_zero = values[0] / finest;
        let starts_at_zero = (steps_from_zero - steps_from_zero.round()).abs() < 0.01;
        let neatest = about(values[0]).min(if starts_at_zero { about(0.0) } else { 1.0 });
        // Even steps that are all multiples of a round one were not rounded to the finer.
        let is_round = |x: &f64| {
            let times = (x - values[0]) / COARSE;
            (times - times.round()).abs() < 1e-6
        };
        match self {
            Self::Steps(_) if values.iter().all(is_round) => 0.0,
            _ => neatest,
        }
    }
}

/// Euclid's algorithm, on whole numbers.
fn common_divisor(mut a: f64, mut b: f64) -> f64 {
    while b > 0.0 {
        (a, b) = (b, a % b);
    }
    a
}
