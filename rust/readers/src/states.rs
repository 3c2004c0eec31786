//! Which state a row of cells is.

use std::sync::atomic::Ordering::Relaxed;

use num_bigint::BigUint;
use sumwise_core::{Result, StateHash, States, Value, memory};
use unicode_normalization::UnicodeNormalization;

use crate::fault::{FaultKind, Step};
use crate::number::{plain_integer, real, real_or_truth};
use crate::spellings::Spellings;

/// Longer runs of 0 and 1 are bit strings. Shorter ones may be 64-bit integers.
const LONGEST_BINARY_INTEGER: usize = 20;

/// Longer runs of digits are text, since converting them takes quadratic time.
const LONGEST_INTEGER: usize = 4300;

/// How the text of a cell becomes a state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StateAs {
    /// A number if it is written as programs write numbers, and otherwise text.
    Auto,
    /// A number whenever it can be read as one, so that `01` is `1`.
    Number,
    /// Text, exactly as written.
    Text,
}

/// A [`StateAs`], with what it has seen of one file.
pub struct StateRule {
    pub(crate) state_as: StateAs,
    spellings: Option<Spellings>,
}

impl StateRule {
    /// The rule for a new file.
    pub fn new(state_as: StateAs) -> Result<Self> {
        let spellings = (state_as == StateAs::Auto).then(Spellings::new);
        Ok(Self {
            state_as,
            spellings: spellings.transpose()?,
        })
    }
}

/// One part of a state. Integers are apart because rows of them hash fastest in bulk.
pub(crate) enum Part {
    Integer(i64),
    Other(Value),
}

impl Part {
    pub(crate) fn real(number: f64) -> Step<Self> {
        if number.is_nan() {
            return Err(FaultKind::NanState.of(b"").into());
        }
        if number.abs() < 2f64.powi(63) && number as i64 as f64 == number {
            return Ok(Self::Integer(number as i64));
        }
        Ok(Self::Other(Value::real(number)?))
    }

    fn hash(&self) -> Result<StateHash> {
        match self {
            Self::Integer(integer) => Ok(StateHash::of_integer(*integer)),
            Self::Other(value) => value.hash(),
        }
    }
}

/// The number that a cell stands for, if any.
pub(crate) fn number(cell: &[u8], point: u8, state_as: StateAs) -> Step<Option<Part>> {
    let (is_negative, unsigned) = match cell {
        [b'-', rest @ ..] | [0xe2, 0x88, 0x92, rest @ ..] => (true, rest),
        [b'+', rest @ ..] => (false, rest),
        b"true" | b"True" | b"TRUE" => return Ok(Some(Part::Integer(1))),
        b"false" | b"False" | b"FALSE" => return Ok(Some(Part::Integer(0))),
        _ => (false, cell),
    };
    let is_strict = state_as == StateAs::Auto;
    let starts_well = match unsigned {
        [b'0', b'0'..=b'9', ..] => !is_strict,
        [first, ..] => first.is_ascii_digit() || [b'.', point].contains(first),
        [] => false,
    };
    if !starts_well {
        return Ok(None);
    }
    let highest = unsigned
        .iter()
        .fold(0, |top, byte| top.max(byte.wrapping_sub(b'0')));
    if highest <= 9 {
        let is_bits = is_strict && highest <= 1 && unsigned.len() > LONGEST_BINARY_INTEGER;
        if is_bits || unsigned.len() > LONGEST_INTEGER {
            return Ok(None);
        }
        return Ok(Some(integer(is_negative, unsigned)?));
    }
    // Without a decimal mark or a signed exponent, 1e3 and 1d3 may be hexadecimal.
    let is_marked = |byte: &u8| [b'.', point, b'+', b'-'].contains(byte);
    if is_strict && !unsigned.iter().any(is_marked) {
        return Ok(None);
    }
    let value = real(cell, b'.').or_else(|| real(cell, point));
    value
        .filter(|value| value.is_finite())
        .map(Part::real)
        .transpose()
}

fn integer(is_negative: bool, digits: &[u8]) -> Result<Part> {
    let small = str::from_utf8(digits)
        .ok()
        .and_then(|text| text.parse::<u128>().ok());
    let value = match small.map(|size| (size, i64::try_from(size))) {
        Some((_, Ok(size))) => return Ok(Part::Integer(if is_negative { -size } else { size })),
        Some((size, _)) => Value::big_integer(is_negative, &size.to_le_bytes()),
        None => {
            let size = BigUint::parse_bytes(digits, 10).unwrap_or_default();
            Value::big_integer(is_negative, &size.to_bytes_le())
        }
    };
    value.map(Part::Other)
}

/// Text with its accents composed, whichever way the file has them.
fn composed(cell: &[u8]) -> Value {
    if !cell.is_ascii()
        && let Ok(text) = str::from_utf8(cell)
    {
        return Value::text(text.nfc().collect::<String>());
    }
    Value::text(cell)
}

/// Whether a cell is `[1 0 ... 1]`, as NumPy, torch and dataframes print a long array.
fn is_shortened_array(cell: &[u8]) -> bool {
    let inside = match cell {
        [b'[' | b'(', inside @ ..] => inside,
        _ => {
            let named = cell.strip_prefix(b"tensor(");
            let named = named.or_else(|| cell.strip_prefix(b"array("));
            let Some(inside) = named.or_else(|| cell.strip_prefix(b"Array(")) else {
                return false;
            };
            inside
        }
    };
    let ellipses = [b"...".as_slice(), "…".as_bytes()];
    let Some(gap) = ellipses
        .iter()
        .find_map(|dots| memchr::memmem::find(inside, dots))
    else {
        return false;
    };
    // Numbers before the gap set it apart from text that happens to have brackets and dots.
    let words = inside[..gap].split(|byte| b"[](), \t\r\n".contains(byte));
    let mut words = words.filter(|word| !word.is_empty()).peekable();
    words.peek().is_some() && words.all(|word| real_or_truth(word, b'.').is_some())
}

/// Takes states a part at a time, and hashes them as the Python package does tuples.
pub(crate) struct StateBuilder<'a> {
    rule: &'a StateRule,
    width: usize,
    /// `width` integers for each finished state, then one for each part of the current state.
    integers: Vec<i64>,
    /// The current state's other parts, by index.
    others: Vec<(usize, Value)>,
    /// The finished states for which `integers` holds only filler.
    exceptions: Vec<(usize, StateHash)>,
    len: usize,
}

impl<'a> StateBuilder<'a> {
    /// For up to `capacity` states, most of which have `width` parts.
    pub(crate) fn new(rule: &'a StateRule, width: usize, capacity: usize) -> Result<Self> {
        Ok(Self {
            rule,
            width,
            integers: memory::with_capacity(width.saturating_mul(capacity))?,
            others: Vec::new(),
            exceptions: memory::with_capacity(capacity)?,
            len: 0,
        })
    }

    /// Adds the part that a cell's text stands for.
    #[inline(always)]
    pub(crate) fn push_cell(&mut self, column: usize, cell: &[u8], point: u8) -> Step {
        if self.rule.state_as == StateAs::Text {
            return self.push(Part::Other(Value::text(cell)));
        }
        if let Some(integer) = plain_integer(cell) {
            let spellings = self.rule.spellings.as_ref();
            let flag = spellings.and_then(|spellings| spellings.flag(column, integer));
            if flag.is_none_or(|(word, bit)| word.load(Relaxed) & bit == 0) {
                self.watch(column, cell, || Ok(StateHash::of_integer(integer)))?;
                if let Some((word, bit)) = flag {
                    word.fetch_or(bit, Relaxed);
                }
            }
            return self.push(Part::Integer(integer));
        }
        self.push_unusual_cell(column, cell, point)
    }

    fn push_unusual_cell(&mut self, column: usize, cell: &[u8], point: u8) -> Step {
        if cell.is_empty() {
            return Err(FaultKind::EmptyState.of(cell).into());
        }
        let Some(part) = number(cell, point, self.rule.state_as)? else {
            if is_shortened_array(cell) {
                return Err(FaultKind::ShortenedState.of(cell).into());
            }
            return self.push(Part::Other(composed(cell)));
        };
        // One format writes both 0.0 and -0.0.
        let spelling = match (&part, cell) {
            (Part::Integer(0), [b'-' | b'+', rest @ ..]) if rest.len() > 1 => rest,
            _ => cell,
        };
        self.watch(column, spelling, || part.hash())?;
        self.push(part)
    }

    #[inline(always)]
    fn watch(
        &self,
        column: usize,
        spelling: &[u8],
        number: impl FnOnce() -> Result<StateHash>,
    ) -> Step {
        if let Some(spellings) = &self.rule.spellings
            && spellings.is_new(column, spelling)
            && let Some(earlier) = spellings.earlier(column, spelling, number()?)
        {
            let mut fault = FaultKind::TwoSpellings.of(spelling);
            fault.earlier = earlier;
            return Err(fault.into());
        }
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, part: Part) -> Step {
        self.integers.try_reserve(1)?;
        match part {
            Part::Integer(integer) => self.integers.push(integer),
            Part::Other(value) => {
                self.others.try_reserve(1)?;
                self.others
                    .push((self.integers.len() - self.len * self.width, value));
                self.integers.push(0);
            }
        }
        Ok(())
    }

    /// Ends the current state.
    #[inline(always)]
    pub(crate) fn end_state(&mut self) -> Result<()> {
        if !self.others.is_empty() || self.integers.len() != (self.len + 1) * self.width {
            let hash = self.hash_of_parts()?;
            self.exceptions.push((self.len, hash));
            self.integers.resize((self.len + 1) * self.width, 0);
        }
        self.len += 1;
        Ok(())
    }

    /// Forgets the parts of the current state.
    pub(crate) fn drop_state(&mut self) {
        self.integers.truncate(self.len * self.width);
        self.others.clear();
    }

    fn hash_of_parts(&mut self) -> Result<StateHash> {
        let integers = &self.integers[self.len * self.width..];
        if self.others.is_empty() {
            return StateHash::of_row(integers);
        }
        if integers.len() == 1
            && let Some((_, value)) = self.others.pop()
        {
            return value.hash();
        }
        let mut parts = memory::collected(integers.iter().map(|&part| Value::integer(part)))?;
        for (index, value) in self.others.drain(..) {
            parts[index] = value;
        }
        Value::sequence(parts)?.hash()
    }

    /// The hashes of the finished states.
    pub(crate) fn finish(self) -> Result<Vec<StateHash>> {
        if self.exceptions.len() == self.len {
            return memory::collected(self.exceptions.iter().map(|&(_, hash)| hash));
        }
        let integers = &self.integers[..self.len * self.width];
        let mut hashes = States::arrays(integers, self.len, &[self.width])?.to_hashes()?;
        for (index, hash) in self.exceptions {
            hashes[index] = hash;
        }
        Ok(hashes)
    }
}
