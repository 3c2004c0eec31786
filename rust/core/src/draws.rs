//! What an accumulator is given: draws, and f as values or as a function.

use crate::error::refuse;
use crate::{Error, MAX_DEPTH, Numbers, Result, States};

/// The most draws in one accumulator.
pub const MAX_DRAWS: u64 = i64::MAX as u64;

/// The most real parts in one value of f.
const MAX_WIDTH: usize = 1 << 28;

/// Each draw's mass, which need not be normalised.
#[derive(Clone, Copy, Debug)]
pub enum Masses<'a> {
    /// The natural logarithm of p.
    Log(Numbers<'a>),
    /// p itself.
    Linear(Numbers<'a>),
}

impl<'a> Masses<'a> {
    pub(crate) fn numbers(self) -> Numbers<'a> {
        let (Self::Log(numbers) | Self::Linear(numbers)) = self;
        numbers
    }

    pub(crate) fn log_at(self, position: usize) -> f64 {
        match self {
            Self::Log(logs) => logs.get(position),
            Self::Linear(masses) => masses.get(position).ln(),
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Log(_) => "log_p",
            Self::Linear(_) => "p",
        }
    }
}

/// A batch of draws.
#[derive(Clone, Copy, Debug)]
pub struct Draws<'a> {
    pub(crate) states: States<'a>,
    /// The masses that the draws follow.
    pub(crate) masses: Masses<'a>,
    /// Those under which the average is wanted, if they are others.
    pub(crate) target: Option<Masses<'a>>,
    pub(crate) counts: Option<&'a [u64]>,
    /// For the states of a noisy accumulator, each one's packed scatter.
    pub(crate) scatter: Option<&'a [f64]>,
}

impl<'a> Draws<'a> {
    /// One draw of each state.
    pub fn new(states: States<'a>, masses: Masses<'a>) -> Self {
        Self {
            states,
            masses,
            target: None,
            counts: None,
            scatter: None,
        }
    }

    /// Each state drawn this many times. An entry whose count is 0 is passed over.
    pub fn with_counts(self, counts: &'a [u64]) -> Self {
        Self {
            counts: Some(counts),
            ..self
        }
    }

    /// The draws follow a proposal q, and the average is wanted under the masses, which may be 0.
    pub fn with_proposal(self, log_q: Numbers<'a>) -> Self {
        Self {
            masses: Masses::Log(log_q),
            target: self.target.or(Some(self.masses)),
            ..self
        }
    }

    /// Each entry's f is a mean, about which its draws have this packed scatter.
    #[doc(hidden)]
    pub fn with_scatter(self, scatter: &'a [f64]) -> Self {
        Self {
            scatter: Some(scatter),
            ..self
        }
    }

    /// The argument that holds the masses which the draws follow.
    pub(crate) fn masses_name(&self) -> &'static str {
        self.target.map_or(self.masses.name(), |_| "log_q")
    }

    /// The number of draws, if the columns line up and the draws fit beside `earlier` ones.
    pub(crate) fn checked_total(&self, earlier: u64) -> Result<u64> {
        let (len, target) = (self.states.len(), self.target.unwrap_or(self.masses));
        let lengths = [
            (target.name(), target.numbers().len()),
            (self.masses_name(), self.masses.numbers().len()),
            ("counts", self.counts.map_or(len, <[u64]>::len)),
        ];
        if let Some((name, other)) = lengths.into_iter().find(|&(_, other)| other != len) {
            refuse!("{name} has {other} entries but states has {len}: give one for each draw");
        }
        let too_many = |position| Error::Draw {
            argument: if self.counts.is_some() {
                "counts"
            } else {
                "states"
            },
            position,
            problem: "takes the number of draws past 2^63 - 1: check the counts".into(),
        };
        let room = MAX_DRAWS - earlier;
        let Some(counts) = self.counts else {
            return if len as u64 <= room {
                Ok(len as u64)
            } else {
                Err(too_many(room as usize))
            };
        };
        counts
            .iter()
            .enumerate()
            .try_fold(0u64, |total, (position, &count)| {
                total
                    .checked_add(count)
                    .filter(|&sum| sum <= room)
                    .ok_or_else(|| too_many(position))
            })
    }
}

/// The form of one value of f. Its real parts lie in row order, each complex number as two.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Layout {
    shape: Vec<usize>,
    is_complex: bool,
    labels: Option<Vec<String>>,
}

impl Layout {
    /// One real number.
    pub fn scalar() -> Self {
        Self::default()
    }

    /// An array of this shape, perhaps with a label for each component.
    pub fn new(shape: Vec<usize>, is_complex: bool, labels: Option<Vec<String>>) -> Result<Self> {
        let size = shape
            .iter()
            .fold(1usize, |size, &axis| size.saturating_mul(axis));
        if shape.len() > MAX_DEPTH || !(1..=MAX_WIDTH >> u8::from(is_complex)).contains(&size) {
            refuse!(
                "f has shape {shape:?} a draw: it needs 1 to 2^28 real parts, in 32 axes at most"
            );
        }
        if labels.as_ref().is_some_and(|labels| labels.len() != size) {
            refuse!("f has {size} components: give one label for each");
        }
        Ok(Self {
            shape,
            is_complex,
            labels,
        })
    }

    /// The shape of one value.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// Whether the components are complex.
    pub fn is_complex(&self) -> bool {
        self.is_complex
    }

    /// The components' labels.
    pub fn labels(&self) -> Option<&[String]> {
        self.labels.as_deref()
    }

    /// The number of real parts in one value.
    pub fn width(&self) -> usize {
        self.shape.iter().product::<usize>() << u8::from(self.is_complex)
    }

    /// Refuses `new` draws whose f is not that of `earlier` ones. `None` stands for no f.
    pub(crate) fn check_match(earlier: Option<&Self>, new: Option<&Self>) -> Result<()> {
        let form = |layout: Option<&Self>| match layout {
            None => "absent".to_string(),
            Some(Self {
                shape, is_complex, ..
            }) => {
                format!(
                    "{} with shape {shape:?}",
                    if *is_complex { "complex" } else { "real" }
                )
            }
        };
        match (earlier, new) {
            (None, None) => Ok(()),
            (Some(a), Some(b)) if a.shape == b.shape && a.is_complex == b.is_complex => {
                let mut pairs = a.labels.iter().flatten().zip(b.labels.iter().flatten());
                match pairs
                    .position(|(a, b)| a != b)
                    .zip(a.labels().zip(b.labels()))
                {
                    None => Ok(()),
                    Some((j, (a, b))) => refuse!(
                        "component {j} of f is labelled {:?} here but {:?} in earlier draws: \
                         give the same columns in the same order",
                        b[j],
                        a[j]
                    ),
                }
            }
            _ => refuse!(
                "f is {} here but {} in earlier draws: give every draw an f of one shape and \
                 type, or use another accumulator",
                form(new),
                form(earlier)
            ),
        }
    }
}

/// Takes positions in a batch, and returns f's layout and its real parts at each in turn.
pub type Function<'a> = dyn FnMut(&[usize]) -> Result<(Layout, Vec<f64>)> + 'a;

/// The quantity to average.
pub enum Quantity<'a> {
    /// No f: only log Z is wanted.
    None,
    /// The real parts of every draw's f, one draw after another.
    Values(&'a Layout, Numbers<'a>),
    /// A function, called only with the first positions of states not yet in the table.
    Function(&'a mut Function<'a>),
}
