//! Gathers the literals of an `in` list into a set, so that its length does not slow each row.

use super::term::{Step, Terms};
use super::{Filter, Operand, constant_of};
use crate::kind::Kind;

/// The comparisons of one value with each item of a list.
#[derive(Default)]
pub struct List {
    /// One of the `In` filters, with its items in any order.
    set: Option<Filter>,
    /// The comparisons that are made one by one.
    pub tests: Vec<Filter>,
}

impl List {
    /// Takes in the test of whether the value equals a literal.
    pub fn add(&mut self, equals: Filter) {
        let Some(single) = as_set(&equals) else {
            return self.tests.push(equals);
        };
        match (&mut self.set, single) {
            (None, single) => self.set = Some(single),
            (Some(Filter::ExactIn(_, all)), Filter::ExactIn(_, one)) => all.extend(one),
            (Some(Filter::FloatIn(_, all)), Filter::FloatIn(_, one)) => all.extend(one),
            (Some(Filter::DigitsIn(_, all)), Filter::DigitsIn(_, one)) => all.extend(one),
            _ => self.tests.push(equals),
        }
    }

    pub fn finish(mut self) -> Filter {
        match &mut self.set {
            Some(Filter::ExactIn(_, values)) => {
                values.sort_unstable();
                values.dedup();
            }
            Some(Filter::FloatIn(_, values)) => values.sort_unstable_by(f64::total_cmp),
            Some(Filter::DigitsIn(_, numbers)) => {
                numbers.sort_unstable_by(|a, b| a.estimate.value.total_cmp(&b.estimate.value));
            }
            _ => {}
        }
        self.tests.extend(self.set);
        match <[Filter; 1]>::try_from(self.tests) {
            Ok([only]) => only,
            Err(tests) => Filter::Or(tests),
        }
    }
}

/// A test of equality with a literal, as a set of one item.
fn as_set(equals: &Filter) -> Option<Filter> {
    match equals {
        &Filter::Exact(column, _, Operand::Literal(value)) => {
            Some(Filter::ExactIn(column, vec![value]))
        }
        Filter::FloatIn(..) => Some(equals.clone()),
        Filter::Floats(value, _, literal) => {
            Some(Filter::FloatIn(value.clone(), vec![constant_of(literal)?]))
        }
        Filter::Numbers(Terms { left, right, .. }, _) => {
            match (&left.steps[..], &right.steps[..]) {
                (&[Step::Column(column, Kind::Digits)], [Step::Constant(number)]) => {
                    Some(Filter::DigitsIn(column, vec![number.clone()]))
                }
                _ => None,
            }
        }
        _ => None,
    }
}
