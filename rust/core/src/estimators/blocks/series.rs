//! One chain's sums over blocks, which merge in pairs so that their number stays bounded.

use crate::Result;

/// The sums of one column over one block, taken about a value in it so that no digits are lost.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Cell {
    pub(crate) origin: f64,
    pub(crate) sum: f64,
    pub(crate) squares: f64,
}

impl Cell {
    /// The sums of both, where `later` has `n` draws.
    pub(crate) fn joined(self, later: Self, n: f64) -> Self {
        let shift = later.origin - self.origin;
        Self {
            origin: self.origin,
            sum: self.sum + (later.sum + n * shift),
            squares: self.squares + (later.squares + shift * (2.0 * later.sum + n * shift)),
        }
    }

    pub(crate) fn scale(&mut self, factor: f64) {
        (self.origin, self.sum) = (self.origin * factor, self.sum * factor);
        self.squares *= factor * factor;
    }

    #[inline(always)]
    pub(crate) fn add(&mut self, value: f64, count: f64) {
        let offset = value - self.origin;
        self.sum += count * offset;
        self.squares += count * offset * offset;
    }
}

/// A fingerprint of a chain's first moves, by which two runs of one seed are known at any length.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Opening {
    pub(crate) print: u64,
    pub(crate) n_moves: u64,
    /// The hashes of the present row and the one before it.
    pub(crate) rows: [u64; 2],
    /// The draws on the present row so far.
    pub(crate) stay: u64,
}

impl Opening {
    /// Each has about a bit of chance in it, which tells a million chains apart.
    const MOVES: u64 = 56;

    pub(super) fn is_complete(&self) -> bool {
        self.n_moves >= Self::MOVES
    }

    fn add(&mut self, row: &[f64], count: u64) {
        let hash = row.iter().fold(1, |hash, x| mixed(hash, x.to_bits()));
        if hash != self.rows[0] {
            // Swinging between two rows at every step may owe nothing to chance.
            self.n_moves += u64::from(self.stay > 1 || hash != self.rows[1]);
            self.print = mixed(mixed(self.print, self.stay), hash);
            (self.rows, self.stay) = ([hash, self.rows[0]], 0);
        }
        self.stay += count;
    }
}

/// A hash with one more word in it. Saved files hold these, so it can never change.
pub(super) fn mixed(hash: u64, word: u64) -> u64 {
    let product = (hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    product ^ (product >> 29)
}

#[derive(Clone, Debug)]
pub(crate) struct Series {
    /// The draws in each block but the last, which may have fewer.
    pub(crate) length: u64,
    pub(crate) n_draws: u64,
    /// A row for each block.
    pub(crate) cells: Vec<Cell>,
    pub(crate) opening: Opening,
}

impl Series {
    pub(crate) fn new(length: u64) -> Self {
        Self {
            length,
            n_draws: 0,
            cells: Vec::new(),
            opening: Opening::default(),
        }
    }

    pub(crate) fn n_blocks(&self) -> usize {
        self.n_draws.div_ceil(self.length) as usize
    }

    /// The draws before a block, or all of them if it lies past the end.
    pub(crate) fn start(&self, block: usize) -> u64 {
        self.length.saturating_mul(block as u64).min(self.n_draws)
    }

    /// The draws in a block.
    pub(crate) fn size(&self, block: usize) -> u64 {
        self.start(block + 1) - self.start(block)
    }

    /// The first block that is left once a share of the chain is dropped.
    pub(crate) fn first_after(&self, skip: f64) -> usize {
        ((skip * self.n_draws as f64).round() as u64).div_ceil(self.length) as usize
    }

    /// Makes room for `n` more draws, so that adding them cannot fail.
    pub(crate) fn reserve(&mut self, n: u64, width: usize, capacity: usize) -> Result<()> {
        if self.cells.capacity() >= capacity * width {
            return Ok(());
        }
        let blocks = self.n_draws.saturating_add(n).div_ceil(self.length);
        let wanted = blocks.next_power_of_two().min(capacity as u64) as usize * width;
        let more = wanted.saturating_sub(self.cells.len());
        Ok(self.cells.try_reserve_exact(more)?)
    }

    /// Adds neighbouring blocks in pairs.
    pub(crate) fn halve(&mut self, width: usize) {
        let n_blocks = self.n_blocks();
        for block in 0..n_blocks {
            let n = self.size(block) as f64;
            for column in 0..width {
                let cell = self.cells[block * width + column];
                let pair = &mut self.cells[block / 2 * width + column];
                *pair = if block % 2 == 0 {
                    cell
                } else {
                    pair.joined(cell, n)
                };
            }
        }
        self.cells.truncate(n_blocks.div_ceil(2) * width);
        self.length *= 2;
    }

    /// Adds rows in order, each `counts` times. How they are cut into calls changes no bit.
    pub(crate) fn extend(
        &mut self,
        rows: &[f64],
        counts: Option<&[u64]>,
        width: usize,
        capacity: usize,
    ) {
        let mut opening = rows.chunks(width).enumerate();
        while !self.opening.is_complete()
            && let Some((i, row)) = opening.next()
        {
            match counts.map_or(1, |counts| counts[i]) {
                0 => {}
                count => self.opening.add(row, count),
            }
        }
        match counts {
            Some(counts) => self.add_counted(rows, counts, width, capacity),
            None => self.add_single(rows, width, capacity),
        }
    }

    /// `extend` for one draw, in blocks whose length is a power of two.
    #[inline]
    pub(crate) fn push(&mut self, row: &[f64], capacity: usize) {
        if self.n_draws & (self.length - 1) == 0 || !self.opening.is_complete() {
            return self.extend(row, None, row.len(), capacity);
        }
        let last = self.cells.len() - row.len();
        add_row(&mut self.cells[last..], row, 1.0);
        self.n_draws += 1;
    }

    fn add_single(&mut self, mut rows: &[f64], width: usize, capacity: usize) {
        while !rows.is_empty() {
            let n = (self.room(&rows[..width], capacity)).min((rows.len() / width) as u64);
            let (these, rest) = rows.split_at(n as usize * width);
            let last = self.cells.len() - width;
            match &mut self.cells[last..] {
                cells @ [_] => add_narrow::<1>(cells, these),
                cells @ [_, _] => add_narrow::<2>(cells, these),
                cells @ [_, _, _] => add_narrow::<3>(cells, these),
                cells @ [_, _, _, _] => add_narrow::<4>(cells, these),
                cells => (these.chunks_exact(width)).for_each(|row| add_row(cells, row, 1.0)),
            }
            (self.n_draws, rows) = (self.n_draws + n, rest);
        }
    }

    fn add_counted(&mut self, rows: &[f64], counts: &[u64], width: usize, capacity: usize) {
        let mut room = 0;
        for (row, mut left) in rows.chunks_exact(width).zip(counts.iter().copied()) {
            while left > 0 {
                if room == 0 {
                    room = self.room(row, capacity);
                }
                let (n, last) = (left.min(room), self.cells.len() - width);
                add_row(&mut self.cells[last..], row, n as i64 as f64);
                (self.n_draws, left, room) = (self.n_draws + n, left - n, room - n);
            }
        }
    }

    /// The draws that the last block can still take. If it is full, `row` starts another.
    #[inline]
    fn room(&mut self, row: &[f64], capacity: usize) -> u64 {
        let used = self.n_draws % self.length;
        if used == 0 {
            if self.cells.len() >= capacity * row.len() {
                self.halve(row.len());
            }
            self.cells.extend(row.iter().map(|&origin| Cell {
                origin,
                ..Cell::default()
            }));
        }
        self.length - used
    }
}

#[inline(always)]
fn add_row(cells: &mut [Cell], row: &[f64], count: f64) {
    (cells.iter_mut().zip(row)).for_each(|(cell, &value)| cell.add(value, count));
}

/// Keeps the sums of a few columns in registers.
fn add_narrow<const WIDTH: usize>(cells: &mut [Cell], rows: &[f64]) {
    let mut held: [Cell; WIDTH] = std::array::from_fn(|column| cells[column]);
    (rows.as_chunks::<WIDTH>().0.iter()).for_each(|row| add_row(&mut held, row, 1.0));
    cells.copy_from_slice(&held);
}
