//! Draws with each site's conditional chances, and the residuals of single sites.

use super::series::Windows;
use super::tally::differs;
use crate::error::refuse;
use crate::numbers::with_items;
use crate::{Numbers, Result, memory};

/// Draws of `count` sites, whose values are coded from 0, with their conditional chances.
///
/// A site of two values has one column of chances, that of code 1. Any other has one for each code.
#[derive(Clone, Copy)]
pub struct Sites<'a> {
    pub(super) codes: &'a [u8],
    pub(super) chances: Numbers<'a>,
    pub(super) count: usize,
    pub(super) columns_per_site: usize,
}

impl<'a> Sites<'a> {
    /// Both `codes` and `chances` have a row for each draw.
    pub fn new(codes: &'a [u8], chances: Numbers<'a>, count: usize) -> Result<Self> {
        let columns_per_site = chances.len().checked_div(codes.len()).unwrap_or(0);
        if !codes.len().is_multiple_of(count)
            || !(1..=256).contains(&columns_per_site)
            || columns_per_site * codes.len() != chances.len()
        {
            refuse!("each site of each draw needs a chance for each of its values");
        }
        Ok(Self {
            codes,
            chances,
            count,
            columns_per_site,
        })
    }

    /// The number of draws.
    pub fn draws(&self) -> usize {
        self.codes.len() / self.count
    }

    /// The number of chances in one draw.
    pub fn columns(&self) -> usize {
        self.count * self.columns_per_site
    }

    /// The codes of one draw.
    pub(super) fn row(&self, draw: usize) -> &'a [u8] {
        &self.codes[draw * self.count..][..self.count]
    }

    /// The site and the code that a column of chances belongs to.
    fn owner(&self, column: usize) -> (usize, u8) {
        match self.columns_per_site {
            1 => (column, 1),
            values => (column / values, (column % values) as u8),
        }
    }

    /// Where the chances of a draw would begin.
    pub(super) fn address(&self, draw: usize) -> *const u8 {
        with_items!(self.chances, all => all.as_ptr().wrapping_add(draw * self.columns()).cast())
    }

    /// The chances of one draw.
    pub(super) fn chances_of<'b>(&self, draw: usize, scratch: &'b mut [f64]) -> &'b [f64]
    where
        'a: 'b,
    {
        let first = draw * self.columns();
        self.chances.read(first..first + self.columns(), scratch)
    }

    /// Writes the residuals of `columns`, summed over each window, to a row of `sums`.
    #[allow(clippy::unnecessary_cast)]
    pub fn residuals(&self, columns: &[usize], windows: Windows, sums: &mut [f64]) -> Result<()> {
        if columns.iter().any(|&column| column >= self.columns()) {
            refuse!("residuals were asked for outside the draws");
        }
        let owners = memory::collected(columns.iter().map(|&column| self.owner(column)))?;
        windows.fill(self.draws(), columns.len(), sums, |draw, weight, row| {
            let (codes, first) = (self.row(draw), draw * self.columns());
            with_items!(self.chances, chances => {
                let chances = &chances[first..];
                for ((sum, &column), &(site, code)) in row.iter_mut().zip(columns).zip(&owners) {
                    *sum += weight * (1.0 - differs(codes[site], code) - chances[column] as f64);
                }
            });
        })
    }
}
