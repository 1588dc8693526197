//! Applies a condition to up to 64 rows at a time, as bit masks.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::LargeStringArray;
use arrow_array::cast::AsArray;
use arrow_buffer::NullBuffer;
use foldhash::HashSet;

use super::cell_tests::{self, CellTest, mask};
use super::number::Number;
use super::term::{Constant, Terms};
use super::term_values::{Formula, TermValues};
use super::{Filter, Limits, Operand};
use crate::error::Result;
use crate::expr::Comparison;
use crate::index::{BlockRanges, Indexing};
use crate::score::Score;
use crate::simd::bits;
use crate::table::{Column, ExactCells, View};
use crate::time::Time;

/// Which rows a condition is true for, and which it is known for at all.
#[derive(Clone, Copy)]
struct Truth {
    holds: u64,
    known: u64,
}

impl Truth {
    const TRUE: Self = Self {
        holds: u64::MAX,
        known: u64::MAX,
    };
    const UNKNOWN: Self = Self { holds: 0, known: 0 };

    /// A condition that is known for every row.
    fn certain(holds: u64) -> Self {
        Self {
            holds,
            ..Self::TRUE
        }
    }

    fn not(self) -> Self {
        Self {
            holds: !self.holds,
            known: self.known,
        }
    }

    /// False and unknown is false.
    fn and(self, other: Self) -> Self {
        let fails = (self.known & !self.holds) | (other.known & !other.holds);
        Self {
            holds: !fails,
            known: fails | (self.known & other.known),
        }
    }
}

/// A part of a condition, with its columns. It is called once for up to 64 rows, so the indirect
/// call costs little.
type Test<'a> = Box<dyn FnMut(Range<usize>) -> Truth + 'a>;

/// A [`Filter`] attached to the columns of one table.
pub struct RowFilter<'a> {
    test: Test<'a>,
    limits: Limits<Arc<BlockRanges>>,
}

impl<'a> RowFilter<'a> {
    /// With indexes, it also knows nodes under which no row passes.
    pub fn new(filter: &'a Filter, view: &View<'_>, indexing: Indexing) -> Result<Self> {
        let limits = match indexing {
            Indexing::Build => {
                Limits::of(filter).try_map(&|&scale| BlockRanges::of(scale, view))?
            }
            Indexing::Scan => Limits::None,
        };
        Ok(Self {
            test: test(filter, view)?,
            limits,
        })
    }

    /// False if no row under this node of an index passes.
    #[inline]
    pub fn may_pass(&self, level: usize, node: usize) -> bool {
        self.limits.admit(&|ranges| ranges.get(level, node))
    }

    /// Bit `i` is set if row `rows.start + i` passes. Bits beyond the rows mean nothing.
    pub fn passing(&mut self, rows: Range<usize>) -> u64 {
        debug_assert!(rows.len() <= 64);
        let truth = (self.test)(rows);
        truth.holds & truth.known
    }

    /// Like [`Self::passing`], with a second mask of the rows for which it is true or false at all.
    pub fn holding_and_known(&mut self, rows: Range<usize>) -> (u64, u64) {
        let Truth { holds, known } = (self.test)(rows);
        (holds & known, known)
    }
}

/// The comparison is chosen outside the loop, so that each loop can vectorise.
#[inline(always)]
fn compare<T: PartialOrd>(comparison: Comparison, pairs: impl Iterator<Item = (T, T)>) -> u64 {
    match comparison {
        Comparison::Equal => mask(pairs.map(|(a, b)| a == b)),
        Comparison::NotEqual => mask(pairs.map(|(a, b)| a != b)),
        Comparison::Less => mask(pairs.map(|(a, b)| a < b)),
        Comparison::LessOrEqual => mask(pairs.map(|(a, b)| a <= b)),
        Comparison::Greater => mask(pairs.map(|(a, b)| a > b)),
        Comparison::GreaterOrEqual => mask(pairs.map(|(a, b)| a >= b)),
    }
}

/// A bit for each of `rows` whose cell is not null.
fn present(nulls: Option<&NullBuffer>, rows: Range<usize>) -> u64 {
    nulls.map_or(u64::MAX, |nulls| {
        let chunks = nulls
            .buffer()
            .bit_chunks(nulls.offset() + rows.start, rows.len());
        chunks
            .iter()
            .next()
            .unwrap_or_else(|| chunks.remainder_bits())
    })
}

/// A test of one column's cells, which is unknown where they are null.
fn on_cells<'a>(nulls: Option<NullBuffer>, mut passing: CellTest<'a>) -> Test<'a> {
    Box::new(move |rows| Truth {
        holds: passing(rows.clone()),
        known: present(nulls.as_ref(), rows),
    })
}

/// A column of text, for a comparison with another.
struct Texts {
    column: Column,
    /// Its dictionary, or else its cells.
    texts: LargeStringArray,
}

impl Texts {
    fn new(column: Column) -> Result<Self> {
        let texts = match &column {
            Column::Coded(coded) => coded.texts.clone(),
            plain => plain.array()?.as_string().clone(),
        };
        Ok(Self { column, texts })
    }

    fn at(&self, row: usize) -> &str {
        match &self.column {
            Column::Coded(coded) => self.texts.value(coded.codes.value(row) as usize),
            _ => self.texts.value(row),
        }
    }
}

/// Attaches a condition to its columns.
fn test<'a>(filter: &'a Filter, view: &View<'_>) -> Result<Test<'a>> {
    Ok(match filter {
        Filter::Constant(value) => {
            let truth = match value {
                Some(true) => Truth::TRUE,
                Some(false) => Truth::TRUE.not(),
                None => Truth::UNKNOWN,
            };
            Box::new(move |_| truth)
        }
        Filter::Floats(left, comparison, right) => float_test(left, *comparison, right, view)?,
        Filter::Numbers(terms, comparison) => number_test(terms, *comparison, view)?,
        Filter::Exact(column, comparison, right) => exact_test(*column, *comparison, right, view)?,
        Filter::Text(left, comparison, right) => text_test(left, *comparison, right, view)?,
        Filter::TextIn(column, wanted) => on_texts(*column, |text| wanted.contains(text), view)?,
        Filter::ExactIn(column, wanted) => {
            let ExactCells { values, nulls } = view.exact(*column)?;
            let wanted: HashSet<Time> = wanted.iter().copied().collect();
            let passing =
                move |rows: Range<usize>| mask(rows.map(|row| wanted.contains(&values.at(row))));
            on_cells(nulls, Box::new(passing))
        }
        Filter::FloatIn(value, wanted) => float_list_test(value, wanted, view)?,
        Filter::DigitsIn(column, wanted) => digits_list_test(*column, wanted, view)?,
        Filter::Missing(column) => {
            let nulls = view.column(*column)?.nulls().cloned();
            Box::new(move |rows| Truth::certain(!present(nulls.as_ref(), rows)))
        }
        Filter::Undefined(score) => {
            let mut formula = Formula::new(score, view)?;
            Box::new(move |rows| {
                Truth::certain(mask(formula.values(&rows).iter().map(|x| x.is_nan())))
            })
        }
        Filter::Finite(value) => {
            let mut formula = Formula::new(value, view)?;
            Box::new(move |rows| {
                Truth::certain(mask(formula.values(&rows).iter().map(|x| x.is_finite())))
            })
        }
        Filter::Like(column, pattern) => on_texts(*column, |text| pattern.matches(text), view)?,
        Filter::Flag(source) => {
            let flags = view.column_of(source)?.array()?.as_boolean().clone();
            let nulls = arrow_array::Array::nulls(&flags).cloned();
            on_cells(
                nulls,
                Box::new(move |rows| mask(rows.map(|row| flags.value(row)))),
            )
        }
        Filter::Choose(pairs) => choice_test(pairs, view)?,
        Filter::Not(inner) => {
            let mut inner = test(inner, view)?;
            Box::new(move |rows| inner(rows).not())
        }
        Filter::And(filters) => {
            let mut tests = test_each(filters, view)?;
            Box::new(move |rows| all(tests.iter_mut().map(|test| test(rows.clone()))))
        }
        Filter::Or(filters) => {
            // De Morgan's law holds with nulls too.
            let mut tests = test_each(filters, view)?;
            Box::new(move |rows| all(tests.iter_mut().map(|test| test(rows.clone()).not())).not())
        }
    })
}

fn choice_test<'a>(pairs: &'a [(Filter, Filter)], view: &View<'_>) -> Result<Test<'a>> {
    let attach = |(when, then): &'a (Filter, Filter)| Ok((test(when, view)?, test(then, view)?));
    let mut pairs = pairs.iter().map(attach).collect::<Result<Vec<_>>>()?;
    Ok(Box::new(move |rows| {
        let mut chosen = Truth::UNKNOWN;
        let mut open = u64::MAX;
        for (when, then) in &mut pairs {
            let when = when(rows.clone());
            let taken = open & when.holds & when.known;
            let then = then(rows.clone());
            chosen.holds |= taken & then.holds;
            chosen.known |= taken & then.known;
            open &= !taken;
        }
        chosen
    }))
}

fn test_each<'a>(filters: &'a [Filter], view: &View<'_>) -> Result<Vec<Test<'a>>> {
    filters.iter().map(|filter| test(filter, view)).collect()
}

#[inline]
fn all(truths: impl Iterator<Item = Truth>) -> Truth {
    truths.fold(Truth::TRUE, Truth::and)
}

fn float_test<'a>(
    left: &'a Score,
    comparison: Comparison,
    right: &'a Score,
    view: &View<'_>,
) -> Result<Test<'a>> {
    let mut left = Formula::new(left, view)?;
    let mut right = Formula::new(right, view)?;
    Ok(Box::new(move |rows| {
        let pairs = left.values(&rows).iter().zip(right.values(&rows));
        let known = mask(pairs.clone().map(|(a, b)| !a.is_nan() & !b.is_nan()));
        Truth {
            holds: compare(comparison, pairs),
            known,
        }
    }))
}

/// Compares in floats, and then exactly in those rows where rounding may have decided the outcome.
fn number_test<'a>(terms: &'a Terms, comparison: Comparison, view: &View<'_>) -> Result<Test<'a>> {
    let mut left = TermValues::new(&terms.left, view)?;
    let mut right = TermValues::new(&terms.right, view)?;
    Ok(Box::new(move |rows| {
        let estimates = left.estimates(&rows).iter().zip(right.estimates(&rows));
        let pairs = estimates.clone().map(|(a, b)| (a.value, b.value));
        let mut known = mask(pairs.clone().map(|(a, b)| !a.is_nan() & !b.is_nan()));
        let mut holds = compare(comparison, pairs);
        let in_doubt = mask(estimates.map(|(a, b)| {
            (terms.always_exact | a.is_wide | b.is_wide) & !a.is_clearly_apart_from(b)
        }));
        for bit in bits(in_doubt) {
            let row = rows.start + bit;
            let order = left.exact(row).compare(&right.exact(row));
            let outcome = compare(comparison, order.zip(Some(Ordering::Equal)).into_iter());
            known = known & !(1 << bit) | u64::from(order.is_some()) << bit;
            holds = holds & !(1 << bit) | outcome << bit;
        }
        Truth { holds, known }
    }))
}

fn exact_test<'a>(
    column: usize,
    comparison: Comparison,
    right: &Operand<Time>,
    view: &View<'_>,
) -> Result<Test<'a>> {
    let left = view.exact(column)?;
    let right = match *right {
        Operand::Column(column) => view.exact(column)?,
        Operand::Literal(value) => {
            let passing = cell_tests::exact_test(left.values, comparison, value);
            return Ok(on_cells(left.nulls, passing));
        }
    };
    Ok(Box::new(move |rows| {
        let pair = |row| (left.values.at(row), right.values.at(row));
        let known = |cells: &ExactCells| present(cells.nulls.as_ref(), rows.clone());
        Truth {
            holds: compare(comparison, rows.clone().map(pair)),
            known: known(&left) & known(&right),
        }
    }))
}

fn text_test<'a>(
    left: &'a Operand<String>,
    comparison: Comparison,
    right: &'a Operand<String>,
    view: &View<'_>,
) -> Result<Test<'a>> {
    let holds = move |a: &str, b: &str| compare(comparison, [(a, b)].into_iter()) == 1;
    match (left, right) {
        (Operand::Column(column), Operand::Literal(literal)) => {
            on_texts(*column, move |text| holds(text, literal), view)
        }
        (Operand::Literal(literal), Operand::Column(column)) => {
            on_texts(*column, move |text| holds(literal, text), view)
        }
        (Operand::Literal(left), Operand::Literal(right)) => {
            let truth = Truth::certain(if holds(left, right) { u64::MAX } else { 0 });
            Ok(Box::new(move |_| truth))
        }
        (Operand::Column(left), Operand::Column(right)) => {
            let left = Texts::new(view.column(*left)?)?;
            let right = Texts::new(view.column(*right)?)?;
            Ok(Box::new(move |rows| {
                let pairs = rows.clone().map(|row| (left.at(row), right.at(row)));
                let known = |texts: &Texts| present(texts.column.nulls(), rows.clone());
                Truth {
                    holds: compare(comparison, pairs),
                    known: known(&left) & known(&right),
                }
            }))
        }
    }
}

fn on_texts<'a>(
    column: usize,
    passes: impl Fn(&str) -> bool + 'a,
    view: &View<'_>,
) -> Result<Test<'a>> {
    let column = view.column(column)?;
    let nulls = column.nulls().cloned();
    Ok(on_cells(nulls, cell_tests::text_test(column, passes)?))
}

fn float_list_test<'a>(value: &'a Score, wanted: &[f64], view: &View<'_>) -> Result<Test<'a>> {
    // Adding zero gives -0.0 the bits of 0.0.
    let bits_of = |value: &f64| (value + 0.0).to_bits();
    let wanted: HashSet<u64> = wanted.iter().map(bits_of).collect();
    let mut formula = Formula::new(value, view)?;
    Ok(Box::new(move |rows| {
        let values = formula.values(&rows).iter();
        Truth {
            holds: mask(values.clone().map(|value| wanted.contains(&bits_of(value)))),
            known: mask(values.map(|value| !value.is_nan())),
        }
    }))
}

/// Equal numbers have the same nearest float, so only those that share a cell's are compared with it.
fn digits_list_test<'a>(
    column: usize,
    wanted: &'a [Constant],
    view: &View<'_>,
) -> Result<Test<'a>> {
    let floats = view.numbers(column)?.values.clone();
    let texts = Texts::new(view.column(column)?)?;
    Ok(Box::new(move |rows| {
        let is_wanted = |row: usize| {
            let float = floats[row];
            let first = wanted.partition_point(|number| number.estimate.value < float);
            let mut alike = wanted[first..]
                .iter()
                .take_while(|number| number.estimate.value == float);
            alike.any(|number| {
                let cell = Number::parse(texts.at(row)).unwrap_or_else(|| Number::of_float(float));
                cell.compare(&number.exact) == Some(Ordering::Equal)
            })
        };
        Truth {
            holds: mask(rows.clone().map(is_wanted)),
            known: mask(floats[rows].iter().map(|float| !float.is_nan())),
        }
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn false_and_unknown_is_false_but_true_and_unknown_is_unknown() {
        let first_row_only = Truth::certain(0b01);
        let both = first_row_only.and(Truth::UNKNOWN);
        assert_eq!(both.known & 0b11, 0b10);
        assert_eq!(both.holds & both.known, 0);
    }

    #[test]
    fn the_first_pair_is_the_lowest_bit() {
        let pairs = [(1, 2), (2, 2), (3, 2)];
        assert_eq!(compare(Comparison::LessOrEqual, pairs.into_iter()), 0b011);
    }
}
