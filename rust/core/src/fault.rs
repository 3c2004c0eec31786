//! What is wrong with one draw, as data that each front end can put in its own words.

use crate::{Error, StateHash};

/// A draw that the table refused.
#[derive(Clone, Debug)]
pub struct Fault {
    /// The argument at fault.
    pub argument: &'static str,
    /// The draw's index in its batch.
    pub position: usize,
    /// The state, if it came from another accumulator, where a position means nothing.
    pub state: Option<StateHash>,
    /// Which real part of f, of how many, if it has several.
    pub part: Option<(usize, usize)>,
    /// The value refused.
    pub given: f64,
    /// Why.
    pub kind: FaultKind,
}

/// Why a value was refused.
#[derive(Clone, Copy, Debug)]
pub enum FaultKind {
    /// NaN, an infinity, or a mass of 0.
    NotFinite,
    /// Under a proposal, where p may be 0: a p that is NaN, infinite or negative.
    NotAMass,
    /// An f whose square could overflow.
    TooLarge,
    /// A repeat of a state that brings another value.
    Disagrees {
        /// The value that the state had before.
        kept: f64,
        /// The tolerance that the difference exceeds.
        tolerance: f64,
        /// Whether the two values only stand for f, as under `compress`.
        are_fingerprints: bool,
    },
}

impl Fault {
    pub(crate) fn new(
        argument: &'static str,
        position: usize,
        given: f64,
        kind: FaultKind,
    ) -> Self {
        Self {
            argument,
            position,
            state: None,
            part: None,
            given,
            kind,
        }
    }

    pub(crate) fn in_part(self, part: usize, width: usize) -> Self {
        Self {
            part: (width > 1).then_some((part, width)),
            ..self
        }
    }

    /// What is wrong and the cure, in the library's terms.
    pub fn problem(&self) -> String {
        let Self {
            argument, given, ..
        } = self;
        let place = self.part.map_or(String::new(), |(part, width)| {
            format!(" in real part {part} of {width}")
        });
        let why = match (self.kind, *argument) {
            (FaultKind::TooLarge, _) => ": it must be at most 1e140 in size; rescale f".into(),
            (FaultKind::NotFinite, "f") => {
                ": it must be finite; correct it, since dropping the draw would bias the average"
                    .into()
            }
            (FaultKind::NotFinite, "p") => ": a drawn state needs a finite p above 0 (pass log_p \
                                            if p underflows); correct it"
                .into(),
            (FaultKind::NotFinite, "log_q") => {
                ": the proposal drew this state, so its log_q must be finite; correct it".into()
            }
            (FaultKind::NotAMass, _) => ": p must be finite and not negative; correct it".into(),
            (FaultKind::NotFinite, _) => {
                format!(": a drawn state needs a finite {argument}; correct it")
            }
            (
                FaultKind::Disagrees {
                    kept,
                    tolerance,
                    are_fingerprints,
                },
                _,
            ) => {
                let other_cure = match *argument {
                    "f" => {
                        "if it varies within a state, pass noisy=True (for independent draws), or "
                    }
                    _ => "",
                };
                let aside = match are_fingerprints {
                    true => " (under compress, the values shown are weighted means of f's parts)",
                    false => "",
                };
                format!(
                    ", but the same state had {kept:?} before: {argument} must depend on the state \
                     alone; {other_cure}put all that it depends on into the state. Only if the \
                     difference is rounding, raise tolerance (now {tolerance:e}){aside}"
                )
            }
        };
        format!("is {given:?}{place}{why}")
    }
}

impl std::fmt::Display for Fault {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let (argument, problem) = (self.argument, self.problem());
        match self.state {
            Some(state) => write!(
                out,
                "the other accumulator's {argument} for state {state} {problem}"
            ),
            None => write!(out, "{argument}[{}] {problem}", self.position),
        }
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Self::Fault(Box::new(fault))
    }
}

impl Error {
    /// A fault as one of the variants that this crate documents.
    pub(crate) fn worded(self) -> Self {
        match self {
            Self::Fault(fault) if fault.state.is_some() => Self::Invalid(fault.to_string()),
            Self::Fault(fault) => Self::Draw {
                argument: fault.argument,
                position: fault.position,
                problem: fault.problem(),
            },
            other => other,
        }
    }

    /// The index in its batch of the draw that this is about.
    pub(crate) fn position_mut(&mut self) -> Option<&mut usize> {
        match self {
            Self::Draw { position, .. } => Some(position),
            Self::Fault(fault) => Some(&mut fault.position),
            _ => None,
        }
    }
}
