//! Numbers as C, Fortran and spreadsheets write them.

use super::shown;

/// The longest number that is respelled before it is parsed.
const LONGEST: usize = 128;

/// The number in a trimmed cell, whose decimal mark is `point`. NaN and infinities pass.
#[inline]
pub fn real(cell: &[u8], point: u8) -> Option<f64> {
    if point == b'.'
        && let Ok(number) = fast_float2::parse(cell)
    {
        return Some(number);
    }
    respelled(cell, point)
}

/// A component of f: a number, or an indicator as Python, R, C++ or Fortran writes it.
#[inline]
pub fn real_or_truth(cell: &[u8], point: u8) -> Option<f64> {
    real(cell, point).or_else(|| truth(cell))
}

fn truth(cell: &[u8]) -> Option<f64> {
    match cell {
        b"true" | b"True" | b"TRUE" | b"T" => Some(1.0),
        b"false" | b"False" | b"FALSE" | b"F" => Some(0.0),
        _ => None,
    }
}

fn respelled(cell: &[u8], point: u8) -> Option<f64> {
    let (sign, digits) = match cell.strip_prefix("\u{2212}".as_bytes()) {
        Some(digits) => (-1.0, digits),
        None => (1.0, cell),
    };
    if digits.len() > LONGEST || (sign < 0.0 && matches!(digits, [b'+' | b'-', ..])) {
        return None;
    }
    let (mut plain, mut len) = ([0; LONGEST + 1], 0);
    for (i, &byte) in digits.iter().enumerate() {
        // Fortran drops the letter from an exponent of three digits: 0.1-100.
        if matches!(byte, b'+' | b'-')
            && i + 4 == digits.len()
            && digits[..i].last().is_some_and(u8::is_ascii_digit)
            && digits[..i].contains(&point)
        {
            plain[len] = b'e';
            len += 1;
        }
        plain[len] = match byte {
            _ if byte == point => b'.',
            b'.' => return None,
            b'D' | b'd' | b'Q' | b'q' => b'e',
            _ => byte,
        };
        len += 1;
    }
    let number: f64 = fast_float2::parse(&plain[..len]).ok()?;
    Some(sign * number)
}

/// A whole number of at most 18 digits, with no plus sign and no leading zero.
#[inline(always)]
pub(super) fn plain_integer(cell: &[u8]) -> Option<i64> {
    // Free of branches on the sign, which spins would make unpredictable.
    let is_negative = *cell.first()? == b'-';
    let digits = &cell[usize::from(is_negative)..];
    if digits.len() > 18 || (*digits.first()? == b'0') & (cell.len() > 1) {
        return None;
    }
    let mut size = 0;
    for byte in digits {
        let digit = byte.wrapping_sub(b'0');
        if digit > 9 {
            return None;
        }
        size = 10 * size + i64::from(digit);
    }
    Some(size * (1 - 2 * i64::from(is_negative)))
}

/// How often a state was drawn. `1e6` and `3.0` pass, as long as they are exact.
pub(super) fn count(cell: &[u8], point: u8) -> Result<i64, String> {
    let exact = || str::from_utf8(cell).ok()?.parse().ok();
    let whole = || {
        let number = real(cell, point)?;
        (number.fract() == 0.0 && number.abs() < 2f64.powi(63)).then_some(number as i64)
    };
    let count = plain_integer(cell).or_else(exact).or_else(whole);
    count.filter(|&count| count >= 0).ok_or_else(|| {
        let cell = shown(cell);
        format!("{cell} is not a count: it must be a whole number from 0 to 2^63 - 1")
    })
}

/// Whether a cell is digits with marks or spaces among them, as `1,234.5` is.
fn is_grouped(cell: &[u8]) -> bool {
    let text = String::from_utf8_lossy(cell);
    let mut groups = text
        .trim_start_matches(['+', '-'])
        .split([',', '.', '\'', ' ', '\u{a0}', '\u{202f}']);
    let is_digits = |group: &str| !group.is_empty() && group.bytes().all(|b| b.is_ascii_digit());
    groups.clone().all(is_digits) && groups.nth(1).is_some_and(|group| group.len() == 3)
}

/// Whether a cell is `(1,2)` as in C++ and Fortran, or `(1+2j)` as in Python.
fn is_complex(cell: &[u8], point: u8) -> bool {
    match cell {
        [b'(', .., b'0'..=b'9', b'j', b')'] | [.., b'0'..=b'9', b'j' | b'i'] => true,
        [b'(', rest @ ..] => {
            let comma = rest.iter().position(|&byte| byte == b',');
            comma.is_some_and(|comma| real(&rest[..comma], point).is_some())
        }
        _ => false,
    }
}

/// Why a cell is no number.
#[cold]
pub(super) fn not_a_number(cell: &[u8], point: u8) -> String {
    let other = if point == b'.' { b',' } else { b'.' };
    let cure = if cell.is_empty() {
        return "the cell is empty: fill it or drop that draw".into();
    } else if cell.iter().all(|&byte| byte == b'*') {
        "it overflowed its Fortran format, so write it in a wider one".into()
    } else if real(cell, other).is_some() {
        let (point, other) = (char::from(point), char::from(other));
        format!("the decimal mark is taken to be '{point}'; if it is not, pass --decimal {other}")
    } else if is_complex(cell, point) {
        "write a complex f as two columns, its real and its imaginary part".into()
    } else if is_grouped(cell) {
        "save the file without thousands separators".into()
    } else {
        "correct it, or put # before a line that is not a draw".into()
    };
    format!("{} is not a number: {cure}", shown(cell))
}
