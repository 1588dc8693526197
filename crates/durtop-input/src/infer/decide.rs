//! Decides how a column is read, from the evidence of all its rows.

use std::cmp::Ordering;

use durtop_core::internal::Kind;
use durtop_core::{Error, Result};

use super::evidence::Evidence;
use super::example::Example;
use super::form::{Form, Role};
use super::hints::Hints;
use super::numbers::Numbers;
use crate::cell::Order;
use crate::error::SKIP_HINT;
use crate::options::DecimalMark;

const ORDER_HINT: &str = "give --time-format dmy or --time-format mdy";
pub const DECIMAL_DOUBT: &str = "could have a decimal mark or a thousands separator; say which is the \
                                 decimal mark with --decimal point or --decimal comma";

/// How a column will be read.
#[derive(Debug, PartialEq, Eq)]
pub struct Decision {
    pub form: Form,
    /// For text that might have been meant as something else, the cell that prevents it.
    pub note: Option<String>,
}

impl Decision {
    /// The form in which the cells join a dataset's column of this kind, which is the form that
    /// they would have had beside its cells.
    pub fn joining(self, kind: Kind, evidence: &Evidence) -> Self {
        match (kind, self.form.kind) {
            _ if evidence.filled == 0 => Self::plain(kind),
            (Kind::Digits, Kind::Integer | Kind::Float | Kind::Decimal) => Self {
                form: Form {
                    kind: Kind::Digits,
                    ..self.form
                },
                ..self
            },
            (Kind::Digits, own) if own == Kind::Boolean || own.is_temporal() => {
                Self::plain(Kind::Text)
            }
            _ => self,
        }
    }

    /// The kind in its default spelling, with nothing to note.
    pub fn plain(kind: Kind) -> Self {
        Self {
            form: Form::of(kind),
            note: None,
        }
    }
}

/// Decides the form of the column called `name`. Fails if it cannot be what its role needs.
pub fn decide(evidence: &Evidence, name: &str, role: Role, hints: Hints) -> Result<Decision> {
    if role == Role::Text {
        return Ok(Decision::plain(Kind::Text));
    }
    if role != Role::Time {
        // Digits can serve as either text or numbers, whichever later rows turn out to be.
        if evidence.filled == 0 {
            return Ok(Decision::plain(Kind::Digits));
        }
        if !evidence.not_boolean {
            return Ok(Decision::plain(Kind::Boolean));
        }
    }

    let column = Column {
        evidence,
        name,
        role,
        hints,
    };
    let numbers = column.as_numbers();
    let times = column.as_times();
    let is_times = match role {
        Role::Numeric => false,
        Role::Temporal => true,
        Role::Time if hints.forced_time => true,
        _ => times.misfits < numbers.misfits,
    };
    let reading = if is_times { times } else { numbers };
    let is_required = match role {
        Role::Time | Role::Numeric | Role::Temporal => true,
        Role::Kept => evidence.mostly_fits(reading.misfits),
        Role::Used => is_times && evidence.mostly_fits(reading.misfits),
        Role::Free | Role::Text => false,
    };
    if is_required {
        column.require(reading)
    } else {
        Ok(column.accept_or_leave_as_text(reading))
    }
}

/// One way to read a column.
struct Reading {
    form: Form,
    misfits: u64,
    /// The first misfit, as a message.
    misfit: Option<String>,
    /// A doubt that skipping rows cannot settle, as a message.
    doubt: Option<String>,
}

/// A column whose form is being decided.
struct Column<'a> {
    evidence: &'a Evidence,
    name: &'a str,
    role: Role,
    hints: Hints,
}

impl Column<'_> {
    /// Takes a reading that the command cannot do without, or says what is in its way.
    fn require(&self, reading: Reading) -> Result<Decision> {
        if let Some(doubt) = reading.doubt {
            return Err(Error::invalid(doubt));
        }
        if let Some(misfit) = reading.misfit {
            // Skipping bad rows is no help if that is all of them.
            if reading.misfits >= self.evidence.filled && !self.hints.may_skip_all {
                return Err(Error::invalid(misfit));
            }
            if !self.hints.skip_bad_rows {
                return Err(Error::invalid(format!("{misfit}, and {SKIP_HINT}")));
            }
        }
        Ok(Decision {
            form: reading.form,
            note: None,
        })
    }

    /// Takes a reading only if nothing speaks against it.
    fn accept_or_leave_as_text(&self, reading: Reading) -> Decision {
        let Some(objection) = reading.doubt.or(reading.misfit) else {
            return Decision {
                form: reading.form,
                note: None,
            };
        };
        // A column in which no cell fits was never meant as anything but text.
        let some_cells_fit = reading.misfits < self.evidence.filled;
        Decision {
            form: Form::of(Kind::Text),
            note: some_cells_fit.then_some(objection),
        }
    }

    /// A message about one cell.
    fn fault(&self, cell: &Example, problem: &str) -> String {
        cell.says(self.name, problem)
    }

    fn as_numbers(&self) -> Reading {
        let evidence = self.evidence;
        let better = better_mark(evidence);
        let mut mark = self.hints.mark.or(better).unwrap_or(DecimalMark::Point);
        let mut doubt = None;
        if self.hints.mark.is_none()
            && let Some(cell) = &evidence.mark_matters
        {
            if let Some(settled) = self.hints.settle_mark(better, cell.value.contains(',')) {
                mark = settled;
            } else {
                doubt = Some(self.fault(cell, DECIMAL_DOUBT));
            }
        }

        let numbers = evidence.numbers(mark);
        if doubt.is_none()
            && let Some(cell) = &numbers.other_unit
        {
            doubt = Some(self.fault(cell, "is in another unit than the cells above it"));
        }
        let problem = if self.role == Role::Time {
            "is not a time: expected a date, a timestamp or a number of at most 9 places; \
             --time-format gives another spelling"
        } else {
            "is not a number; --null marks a value as missing"
        };
        let first_misfit = numbers.misfits.first.as_ref();
        Reading {
            form: Form {
                mark,
                ..Form::of(self.number_kind(numbers))
            },
            misfits: numbers.misfits.count,
            misfit: first_misfit.map(|cell| self.fault(cell, problem)),
            doubt,
        }
    }

    /// The kind that loses least of these numbers.
    fn number_kind(&self, numbers: &Numbers) -> Kind {
        let spelling = numbers.spelling;
        let exceeds_integer = spelling.fractional || numbers.huge;
        // Numbers such as 007, or of twenty digits, are likely codes whose every digit counts.
        let is_code = spelling.padded || numbers.needs_digits();
        if self.role == Role::Time {
            // A time never passes through a float.
            if exceeds_integer {
                return Kind::Decimal;
            }
        } else if is_code {
            if !spelling.formatted {
                return Kind::Digits;
            }
            // Digits must be plain numbers, so a code such as +1 234 567 survives only as text.
            if !spelling.fractional && matches!(self.role, Role::Free | Role::Used) {
                return Kind::Text;
            }
            // Its formatting is lost in any case, but its digits need not be.
            if numbers.needs_digits() {
                return Kind::Digits;
            }
        }
        if exceeds_integer {
            Kind::Float
        } else if self.evidence.declared.contains(&Kind::Decimal) {
            Kind::Decimal
        } else {
            Kind::Integer
        }
    }

    fn as_times(&self) -> Reading {
        let chosen = self.hints.order.or(better_order(self.evidence));
        let order = chosen.unwrap_or(Order::DayFirst);
        let misfits = self.evidence.time_misfits(order);
        let problem = if self.hints.forced_time {
            "does not fit --time-format or --time-unit"
        } else {
            "is not a date or time like the others; --time-format gives another spelling, such as \
             %m/%d/%y"
        };
        Reading {
            form: Form {
                order,
                ..Form::of(self.evidence.time_kind())
            },
            misfits: misfits.count,
            misfit: misfits.first.as_ref().map(|cell| self.fault(cell, problem)),
            doubt: self.doubt_about_order(),
        }
    }

    /// Why the order of day and month is unsure, if it matters and the user has not given it.
    fn doubt_about_order(&self) -> Option<String> {
        if self.hints.order.is_some() {
            return None;
        }
        let evidence = self.evidence;
        let ambiguous = evidence.order_matters.as_ref()?;
        let Some(order) = better_order(evidence) else {
            let problem = "could be day first or month first, and no other cell settles it";
            return Some(self.fault(ambiguous, &format!("{problem}; {ORDER_HINT}")));
        };
        let misfits = evidence.time_misfits(order);
        let first_misfit = misfits.first.as_ref()?;
        // Unless the other order is more than twice as bad, these are not stray cells: the column
        // mixes both orders.
        let other_misfits = evidence.day_first.count.max(evidence.month_first.count);
        if other_misfits > 2 * misfits.count {
            return None;
        }
        let problem = "does not fit the order of day and month in other cells";
        Some(self.fault(first_misfit, &format!("{problem}; {ORDER_HINT}")))
    }
}

/// The mark with fewer misfits, unless they tie.
fn better_mark(evidence: &Evidence) -> Option<DecimalMark> {
    match evidence
        .point
        .misfits
        .count
        .cmp(&evidence.comma.misfits.count)
    {
        Ordering::Less => Some(DecimalMark::Point),
        Ordering::Greater => Some(DecimalMark::Comma),
        Ordering::Equal => None,
    }
}

/// The order with fewer misfits, unless they tie.
fn better_order(evidence: &Evidence) -> Option<Order> {
    match evidence.day_first.count.cmp(&evidence.month_first.count) {
        Ordering::Less => Some(Order::DayFirst),
        Ordering::Greater => Some(Order::MonthFirst),
        Ordering::Equal => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::infer::survey::survey_cells;

    fn decision(cells: &[&str], role: Role) -> Result<Decision> {
        let hints = Hints {
            delimiter: Some(b';'),
            ..Hints::default()
        };
        decide(&survey_cells(cells).evidence, "v", role, hints)
    }

    fn form(cells: &[&str], role: Role) -> Form {
        decision(cells, role).unwrap().form
    }

    fn refusal(cells: &[&str], role: Role) -> String {
        decision(cells, role).unwrap_err().to_string()
    }

    #[test]
    fn numbers_take_the_kind_that_loses_least() {
        assert_eq!(form(&["1", "$2"], Role::Free).kind, Kind::Integer);
        assert_eq!(form(&["1", "2.5"], Role::Free).kind, Kind::Float);
        assert_eq!(form(&["1", "2.5"], Role::Time).kind, Kind::Decimal);
        assert_eq!(form(&["1", "007"], Role::Free).kind, Kind::Digits);
        assert_eq!(form(&["+1 234 567"], Role::Free).kind, Kind::Text);
        assert_eq!(form(&["+1 234 567"], Role::Numeric).kind, Kind::Integer);
    }

    #[test]
    fn no_whole_number_is_rounded_for_the_sake_of_its_neighbours() {
        let kind = |cells: &[&str]| form(cells, Role::Numeric).kind;
        assert_eq!(kind(&["9007199254740993", "1"]), Kind::Integer);
        assert_eq!(kind(&["9007199254740992", "1.5"]), Kind::Float);
        assert_eq!(kind(&["9007199254740993", "1.5"]), Kind::Digits);
        assert_eq!(kind(&["89014103211118510721", "1e3"]), Kind::Digits);
        assert_eq!(kind(&["89 014 103 211 118 510 721"]), Kind::Digits);
    }

    #[test]
    fn a_misfit_is_an_error_only_in_a_column_that_is_needed() {
        let cells = ["1", "x", "3"];
        let fault = "a.csv, line 2, column \"v\": \"x\" is not a number; \
                     --null marks a value as missing";
        let as_text = Decision {
            form: Form::of(Kind::Text),
            note: Some(fault.into()),
        };
        assert_eq!(decision(&cells, Role::Free), Ok(as_text));
        assert_eq!(
            refusal(&cells, Role::Numeric),
            format!("{fault}, and {SKIP_HINT}")
        );
    }

    #[test]
    fn plain_text_needs_no_note() {
        assert_eq!(
            decision(&["x", "y"], Role::Free),
            Ok(Decision::plain(Kind::Text))
        );
    }

    #[test]
    fn one_cell_can_settle_the_mark() {
        assert!(refusal(&["1.234"], Role::Numeric).contains("--decimal point"));
        assert_eq!(
            form(&["1.234", "0,5"], Role::Numeric).mark,
            DecimalMark::Comma
        );
    }

    #[test]
    fn one_cell_can_settle_the_order() {
        assert!(refusal(&["1/2/2024"], Role::Time).contains("no other cell settles it"));
        assert_eq!(
            form(&["1/2/2024", "1/13/2024"], Role::Time).order,
            Order::MonthFirst
        );
    }

    #[test]
    fn a_column_that_mixes_orders_is_refused() {
        let cells = ["1/2/2024", "13/1/2024", "14/1/2024", "1/15/2024"];
        assert!(refusal(&cells, Role::Time).contains("\"1/15/2024\" does not fit the order"));
    }

    #[test]
    fn a_column_may_have_only_one_unit() {
        assert!(refusal(&["5", "$5", "€5"], Role::Numeric).contains("\"€5\" is in another unit"));
    }
}
