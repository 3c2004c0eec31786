//! The scatter of f within one state: Σ(f − mean)(f − mean)ᵀ over its draws.
//!
//! It is packed as the squares of f's parts, and then the products of each part with those before it.

/// The widest f whose products are kept. They take half the square of this for each state.
pub(crate) const MAX_PRODUCTS_WIDTH: usize = 64;

/// How many numbers a state keeps.
pub(crate) fn len(width: usize) -> usize {
    match width {
        ..=MAX_PRODUCTS_WIDTH => width * (width + 1) / 2,
        _ => width,
    }
}

/// The scatter of two parts, or NaN if it was not kept.
#[inline]
pub(crate) fn entry(packed: &[f64], width: usize, i: usize, j: usize) -> f64 {
    let (low, high) = (i.min(j), i.max(j));
    match low == high {
        true => packed[i],
        false => (packed.get(width + high * (high - 1) / 2 + low)).map_or(f64::NAN, |&item| item),
    }
}

/// The pairs of parts, in the packed order.
pub(crate) fn pairs(width: usize, with_products: bool) -> impl Iterator<Item = (usize, usize)> {
    let later = 1..if with_products { width } else { 0 };
    let products = later.flat_map(|high| (0..high).map(move |low| (low, high)));
    (0..width).map(|j| (j, j)).chain(products)
}

/// Some draws of one state. `scatter` is empty if all had the same f.
pub(crate) struct Group<'a> {
    pub(crate) count: u64,
    pub(crate) mean: &'a [f64],
    pub(crate) scatter: &'a [f64],
}

/// Adds draws to a state that has `count` already, by the update of Chan, Golub and LeVeque.
#[inline(always)]
pub(crate) fn pool(count: u64, mean: &mut [f64], scatter: &mut [f64], new: &Group) {
    let (count, added) = (count as i64 as f64, new.count as i64 as f64);
    let share = added / (count + added);
    let coupling = count * share;
    for (sum, more) in scatter.iter_mut().zip(new.scatter) {
        *sum += more;
    }
    let (squares, mut products) = scatter.split_at_mut(mean.len());
    for high in 1..if products.is_empty() { 0 } else { mean.len() } {
        let (row, scaled);
        (row, products) = products.split_at_mut(high);
        scaled = coupling * (new.mean[high] - mean[high]);
        for (sum, (theirs, ours)) in row.iter_mut().zip(new.mean.iter().zip(&*mean)) {
            *sum += scaled * (theirs - ours);
        }
    }
    for (square, (ours, theirs)) in squares.iter_mut().zip(mean.iter_mut().zip(new.mean)) {
        let gap = theirs - *ours;
        *square += coupling * gap * gap;
        *ours += share * gap;
    }
}
