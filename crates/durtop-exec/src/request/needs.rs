//! What a question needs of the files that it is put to.

use durtop_core::internal::{Kind, Span, rolling_spans};
use durtop_core::{Question, Result};
use durtop_input::{Moment, Needs, Order, ZoneUse, read_time};
use durtop_proto::v1 as pb;

/// Each is looked for in the header. A later one that is a column's name is still read as that column.
const MOST_SCORES: usize = 32;

/// What one query needs of its files.
pub fn needs_of(request: &pb::QueryRequest, question: &Question) -> Result<Needs> {
    // A claim mentions only the selected columns, so with none selected it needs none but to sort by.
    let shows_all_columns =
        request.select.is_empty() && (!request.claims || !request.sort.is_empty());
    let mut needs = Needs {
        shown: (!shows_all_columns).then(|| request.select.clone()),
        calendar: uses_calendar(question),
        has_span_with_unit: has_span_with_unit(question),
        ..Needs::default()
    };
    need_columns(&mut needs, question)?;
    Ok(needs)
}

/// Adds what `question` needs of files to `needs`, with each column once.
pub fn need_columns(needs: &mut Needs, question: &Question) -> Result<()> {
    needs.has_filter |= !question.filter.trim().is_empty();
    needs.zone_use = needs.zone_use.max(zone_use(question));
    if needs.scores.len() < MOST_SCORES {
        needs.scores.push(question.score.clone());
    }
    question.columns(|name, numeric| {
        let names = if numeric {
            &mut needs.numeric
        } else {
            &mut needs.used
        };
        if !names.iter().any(|known| known == name) {
            names.push(name.to_owned());
        }
    })
}

/// The spans that are meant for dates or timestamps. Zero suits every kind of time.
fn spans_with_units(question: &Question) -> impl Iterator<Item = Span> {
    let Question {
        back,
        ahead,
        last,
        per,
        min_history,
        ..
    } = question;
    let rolling = [&question.score, &question.having].map(|text| rolling_spans(text));
    [back, ahead, last, per, min_history]
        .into_iter()
        .cloned()
        .chain(rolling.into_iter().flatten())
        .filter_map(|text| Span::parse(&text, Kind::TimestampNanos).ok())
        .filter(|&span| span != Span::ZERO && span != Span::All)
}

pub fn has_span_with_unit(question: &Question) -> bool {
    spans_with_units(question).next().is_some()
}

/// Does the question speak of dates and units, rather than plain numbers? In a file without rows,
/// nothing else tells what kind the time column is.
fn uses_calendar(question: &Question) -> bool {
    let is_date = |time: &str| !time.is_empty() && time.parse::<f64>().is_err();
    has_span_with_unit(question) || is_date(&question.start) || is_date(&question.end)
}

fn zone_use(question: &Question) -> ZoneUse {
    const DATE_PARTS: [&str; 4] = ["year(", "month(", "day(", "hour("];
    let is_local = |time: &String| {
        !time.is_empty()
            && !matches!(
                read_time(time, Order::DayFirst, false),
                Some(Moment::Instant(_))
            )
    };
    let mut expressions = [&question.score, &question.filter, &question.having]
        .into_iter()
        .chain(&question.by);
    let has_date_part = |text: &String| {
        DATE_PARTS
            .iter()
            .any(|part| text.to_lowercase().contains(part))
    };
    // A filter has its times in quotes.
    let texts = || {
        [&question.score, &question.filter, &question.having]
            .into_iter()
            .flat_map(|text| text.split('\'').skip(1).step_by(2))
    };
    let spans: Vec<Span> = spans_with_units(question).collect();
    let has_local_time = texts().any(|text| {
        matches!(
            read_time(text, Order::DayFirst, false),
            Some(Moment::Date(_) | Moment::Wall(_))
        )
    });

    if !question.per.is_empty()
        || [&question.start, &question.end].into_iter().any(is_local)
        || has_local_time
        || expressions.any(has_date_part)
        || spans.iter().any(|span| matches!(span, Span::Months(_)))
    {
        ZoneUse::Calendar
    } else if spans.iter().any(|span| matches!(span, Span::Days(_))) {
        ZoneUse::Days
    } else {
        ZoneUse::None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scored_columns_must_be_numbers_and_the_others_need_not() {
        let mut question = Question::new("points * points + assists");
        question.filter = "team = 'LAL'".into();
        question.by = vec!["season".into(), "team".into()];
        let mut needs = Needs::default();
        need_columns(&mut needs, &question).unwrap();
        assert_eq!(needs.numeric, ["points", "assists"]);
        assert_eq!(needs.used, ["team", "season"]);
    }

    #[test]
    fn the_zone_matters_as_far_as_the_question_uses_the_calendar() {
        let zone_use = |score: &str, back: &str| {
            let mut question = Question::new(score);
            question.back = back.into();
            zone_use(&question)
        };
        assert_eq!(zone_use("v", "24h"), ZoneUse::None);
        assert_eq!(zone_use("v", "1w"), ZoneUse::Days);
        assert_eq!(zone_use("rolling_sum(v, '3d')", "all"), ZoneUse::Days);
        assert_eq!(zone_use("v", "1mo"), ZoneUse::Calendar);
        assert_eq!(zone_use("if(hour(t) < 6, v)", "all"), ZoneUse::Calendar);
    }
}
