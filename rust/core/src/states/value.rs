//! States of any structure, built up from their parts.

use super::array::ArrayHasher;
use super::number::{Element, Number};
use super::{Kind, StateHash};
use crate::error::refuse;
use crate::{Error, Result, memory};

/// The most axes that an array may have, and the deepest that Python states may nest.
pub const MAX_DEPTH: usize = 32;

/// A state, or a part of one.
///
/// ```
/// use sumwise_core::{StateHash, Value};
///
/// let list = Value::sequence(vec![Value::integer(1), Value::real(2.0)?])?;
/// assert_eq!(list.hash()?, StateHash::of_row(&[1u8, 2][..])?);
/// # Ok::<(), sumwise_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Value(Node);

#[derive(Clone, Debug)]
enum Node {
    Number(Number),
    /// Equally shaped sequences of numbers, which must hash as the same NumPy array does.
    Array {
        shape: Vec<usize>,
        numbers: Vec<Number>,
    },
    /// Anything else without parts.
    Atom(StateHash),
    Group {
        hash: StateHash,
        sole_atom: Option<StateHash>,
    },
}

impl Value {
    /// An integer.
    pub fn integer(integer: i64) -> Self {
        Self(Node::Number(Number::Signed(integer)))
    }

    /// An integer of any size, from its sign and the little-endian bytes of its magnitude.
    pub fn big_integer(is_negative: bool, magnitude: &[u8]) -> Result<Self> {
        let used = magnitude
            .iter()
            .rposition(|&byte| byte != 0)
            .map_or(0, |last| last + 1);
        let magnitude = &magnitude[..used];
        if let Some(number) = exact_number(is_negative, magnitude) {
            return Ok(Self(Node::Number(number)));
        }
        let mut payload = memory::with_capacity(used + 1)?;
        payload.push(u8::from(is_negative));
        payload.extend_from_slice(magnitude);
        Ok(Self(Node::Atom(StateHash::of_payload(
            &payload,
            Kind::BigInteger.salt(&[]),
        ))))
    }

    /// A real number. NaN is refused.
    pub fn real(real: f64) -> Result<Self> {
        Ok(Self(Node::Number(real.number().ok_or_else(not_a_number)?)))
    }

    /// A complex number. NaN is refused.
    pub fn complex(real: f64, imaginary: f64) -> Result<Self> {
        if imaginary == 0.0 {
            return Self::real(real);
        }
        let parts = [Self::real(real)?.hash()?, Self::real(imaginary)?.hash()?];
        Ok(Self(Node::Atom(hash_of_parts(Kind::Complex, &parts)?)))
    }

    /// A string, given as UTF-8.
    pub fn text(utf8: impl AsRef<[u8]>) -> Self {
        Self(Node::Atom(StateHash::of_text(utf8)))
    }

    /// A byte string.
    pub fn bytes(bytes: &[u8]) -> Self {
        Self(Node::Atom(StateHash::of_bytes(bytes)))
    }

    /// Items in order.
    pub fn sequence(items: Vec<Self>) -> Result<Self> {
        let inner = items.first().map_or(Some(&[][..]), Self::shape);
        if let Some(inner) = inner.filter(|_| items.iter().all(|item| item.shape() == inner)) {
            if inner.len() == MAX_DEPTH {
                refuse!("a state has more than {MAX_DEPTH} axes: flatten it");
            }
            let shape = [&[items.len()], inner].concat();
            let mut numbers = memory::with_capacity(shape.iter().product())?;
            for item in &items {
                numbers.extend_from_slice(item.numbers());
            }
            return Ok(Self(Node::Array { shape, numbers }));
        }
        let hash = hash_of_parts(Kind::Sequence, &part_hashes(&items)?)?;
        let sole_atom = match items[..] {
            [Self(Node::Atom(atom))] => Some(atom),
            _ => None,
        };
        Ok(Self(Node::Group { hash, sole_atom }))
    }

    /// Distinct items in no order.
    pub fn set(items: Vec<Self>) -> Result<Self> {
        let mut parts = part_hashes(&items)?;
        parts.sort_unstable();
        Ok(Self(Node::Group {
            hash: hash_of_parts(Kind::Set, &parts)?,
            sole_atom: None,
        }))
    }

    /// The hash of this value as a whole state.
    ///
    /// A row of one item is that item, so that a column and a table of one column agree.
    pub fn hash(&self) -> Result<StateHash> {
        match &self.0 {
            Node::Array { shape, numbers } if shape[..] == [1] => Ok(numbers[0].hash()),
            Node::Group {
                sole_atom: Some(atom),
                ..
            } => Ok(*atom),
            _ => self.hash_as_part(),
        }
    }

    fn hash_as_part(&self) -> Result<StateHash> {
        match &self.0 {
            Node::Number(number) => Ok(number.hash()),
            Node::Array { shape, numbers } => ArrayHasher::new(shape)
                .hash(numbers)?
                .ok_or_else(not_a_number),
            Node::Atom(hash) | Node::Group { hash, .. } => Ok(*hash),
        }
    }

    fn shape(&self) -> Option<&[usize]> {
        match &self.0 {
            Node::Number(_) => Some(&[]),
            Node::Array { shape, .. } => Some(shape),
            _ => None,
        }
    }

    fn numbers(&self) -> &[Number] {
        match &self.0 {
            Node::Number(number) => std::slice::from_ref(number),
            Node::Array { numbers, .. } => numbers,
            _ => &[],
        }
    }
}

fn not_a_number() -> Error {
    Error::Invalid("a state holds NaN, which equals nothing: correct it or drop that draw".into())
}

fn part_hashes(items: &[Value]) -> Result<Vec<StateHash>> {
    let mut hashes = memory::with_capacity(items.len())?;
    for item in items {
        hashes.push(item.hash_as_part()?);
    }
    Ok(hashes)
}

fn hash_of_parts(kind: Kind, parts: &[StateHash]) -> Result<StateHash> {
    let payload = memory::collected(parts.iter().map(|part| part.to_le_bytes()))?;
    Ok(StateHash::of_payload(
        payload.as_flattened(),
        kind.salt(&[]),
    ))
}

/// The integer as a machine number, if one holds it exactly: 2⁷⁰ and 2.0⁷⁰ are one state.
fn exact_number(is_negative: bool, magnitude: &[u8]) -> Option<Number> {
    let zeros = if magnitude.len() > 8 {
        magnitude.len() - 8
    } else {
        0
    };
    if magnitude[..zeros].iter().any(|&byte| byte != 0) || magnitude.len() > 128 {
        return None;
    }
    let mut word = [0; 8];
    word[..magnitude.len() - zeros].copy_from_slice(&magnitude[zeros..]);
    let leading = u64::from_le_bytes(word);
    if zeros == 0 && !is_negative {
        return leading.number();
    }
    if zeros == 0 && leading <= 1 << 63 {
        return (leading as i64).wrapping_neg().number();
    }
    let size = libm::ldexp(leading as f64, 8 * zeros as i32);
    (leading as f64 as u128 == u128::from(leading)).then_some(Number::Real(if is_negative {
        -size
    } else {
        size
    }))
}
