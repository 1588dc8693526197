//! The language of scores and filters, from text to answers.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, RecordBatch};

use super::dataset;
use crate::{Dataset, ErrorKind, Question, Result};

/// The score of a single record, in which `x1` is 2 and `x2` is missing, if it has one.
fn ask(score: &str, filter: &str) -> Result<Vec<f64>> {
    let question = Question {
        back: "0".into(),
        filter: filter.into(),
        ..Question::new(score)
    };
    let answers = dataset(vec![vec![2.0], vec![f64::NAN]]).query(&question)?;
    Ok(answers.iter().map(|answer| answer.score).collect())
}

#[test]
fn operators_have_the_usual_precedence() {
    for (score, value) in [
        ("2^3^2", 512.0),
        ("-x1^2", -4.0),
        ("x1^-1", 0.5),
        ("10 - x1 - 3", 5.0),
        ("12 / x1 / 3", 2.0),
        ("1 + x1 * 3", 7.0),
        ("\"X1 \" + minmax(x1) + _row", 3.0),
        ("0.1 + 0.2 + x1 - x1", 0.1 + 0.2 + 2.0 - 2.0),
    ] {
        assert_eq!(ask(score, ""), Ok(vec![value]), "{score}");
    }
}

#[test]
fn conditions_choices_and_rounding_are_numbers_too() {
    for (score, value) in [
        (
            "(x1 > 1) + 10*(x1 in (3, 4)) + 100*(x2 is null) + true",
            102.0,
        ),
        ("if(x2 > 0, x2, 5)", 5.0),
        ("if(x1 = 2, 7, x2 / 0)", 7.0),
        ("coalesce(x2, 1/0, null, -x1)", -2.0),
        ("round(x1 + 0.5) + round(-0.5)", 2.0),
        ("round(x1 * 617, -2)", 1_200.0),
        ("round(0.1 * x1 + 0.1, 9)", 0.3),
        ("floor(-x1 / 3) + ceil(x1 / 3)", 0.0),
    ] {
        assert_eq!(ask(score, ""), Ok(vec![value]), "{score}");
    }
}

#[test]
fn a_column_may_be_named_like_a_function_or_a_keyword() {
    let names = ["if", "like", "ilike", "year", "round", "coalesce", "desc"];
    let columns = names.map(|name| (name, Arc::new(Int64Array::from(vec![1])) as ArrayRef));
    let data = Dataset::new(&RecordBatch::try_from_iter(columns).unwrap(), "year").unwrap();
    let question = Question {
        back: "0".into(),
        filter: "like = ilike and not if > 1".into(),
        having: "like = 1".into(),
        by: vec!["round".into(), "if(if > 0, desc)".into()],
        ..Question::new("if + round(round) + coalesce * year")
    };
    assert_eq!(data.query(&question).unwrap()[0].score, 3.0);
}

#[test]
fn a_choice_of_integers_keeps_every_digit() {
    let ids = Int64Array::from(vec![Some(1 << 60), Some((1 << 60) + 1), None]);
    let batch = RecordBatch::try_from_iter([("id", Arc::new(ids) as ArrayRef)]).unwrap();
    let rows = |by: &str, filter: &str| {
        let question = Question {
            back: "all".into(),
            by: vec![by.into()],
            filter: filter.into(),
            ..Question::new("-_row")
        };
        let answers = Dataset::new(&batch, "_row")
            .unwrap()
            .query(&question)
            .unwrap();
        answers.iter().map(|answer| answer.row).collect::<Vec<_>>()
    };
    assert_eq!(rows("coalesce(id, 0)", ""), [1, 2, 3]);
    assert_eq!(rows("_row", "coalesce(id, 0) = 1152921504606846977"), [2]);
}

#[test]
fn a_missing_input_or_an_infinite_result_means_no_score() {
    for score in [
        "x2^0",
        "1^x2",
        "min(x1, x2)",
        "max(x2, x1)",
        "0*x2",
        "minmax(x2)",
        "1/(x1 - 2)",
        "ln(-x1)",
        "if(x1 > 2, 1)",
        "x2 > 0",
        "coalesce(x2, x1 / 0)",
    ] {
        assert_eq!(ask(score, ""), Ok(vec![]), "{score}");
    }
}

#[test]
fn a_mistake_is_shown_in_place() {
    let error = ask("2*x1 + xx1", "").unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Invalid);
    assert_eq!(
        error.to_string(),
        "score: no column \"xx1\"; did you mean \"x1\"? (at character 8)\n  2*x1 + xx1\n         ^"
    );
    for (score, filter, cause) in [
        ("x1 +", "", "expected a column"),
        ("sqr(x1)", "", "did you mean sqrt?"),
        ("2x1", "", "not a number"),
        ("'x1'", "", "double quotes"),
        ("cosine([x1], [1, 2])", "", "same length"),
        ("x1", "x1", "expected a condition"),
        ("if(x1, 1, 2)", "", "expected a condition"),
        ("if(x1 > 0)", "", "one or two values"),
        ("if(x1 > 0, 'a', 1)", "", "must be alike"),
        ("coalesce('a')", "", "gives text"),
        ("month(x1)", "", "needs a date"),
        ("x1", "x1 like '2%'", "like needs text"),
        ("x1", "'a' like x1", "single quotes"),
        (
            &format!("{}x1{}", "(".repeat(40), " + 1 > 0)".repeat(40)),
            "",
            "too long",
        ),
        (
            &format!("{}x1{}", "round(x1, ".repeat(40), ")".repeat(40)),
            "",
            "too long",
        ),
        ("x1", "x1 = 'a", "not closed"),
        (&"(".repeat(100), "", "nested too deeply"),
        (&"x1+".repeat(30_000), "", "limit is 65536"),
        (
            &format!("{}x1{}", "cosine([".repeat(30), "], [1])".repeat(30)),
            "",
            "too long",
        ),
    ] {
        let error = ask(score, filter).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn the_longest_sum_needs_no_deep_stack() {
    assert_eq!(
        ask(&format!("{}x1", "x1+".repeat(20_000)), ""),
        Ok(vec![40_002.0])
    );
}
