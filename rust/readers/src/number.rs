//! Numbers as C, Fortran and spreadsheets write them.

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
pub(crate) fn plain_integer(cell: &[u8]) -> Option<i64> {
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
pub(crate) fn count(cell: &[u8], point: u8) -> Option<i64> {
    let exact = || str::from_utf8(cell).ok()?.parse().ok();
    let whole = || {
        let number = real(cell, point)?;
        (number.fract() == 0.0 && number.abs() < 2f64.powi(63)).then_some(number as i64)
    };
    let count = plain_integer(cell).or_else(exact).or_else(whole);
    count.filter(|&count| count >= 0)
}
