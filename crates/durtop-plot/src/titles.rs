//! The lines of text above a plot.

use durtop_core::internal::{counted, printable};
use durtop_proto::v1 as pb;

/// A title is cut after this many characters, which is about what fits across the figure.
const MAX_TITLE_CHARS: usize = 104;

/// The query in words.
pub fn title(request: &pb::QueryRequest) -> String {
    let best = if request.lowest { "lowest" } else { "highest" };
    let rank = match request.k {
        Some(k) if k > 1 => format!("among the {k} {best}"),
        _ => format!("the {best}"),
    };
    let mut title = request.score.clone();
    if !request.per.is_empty() {
        title.extend([" per ", &request.per]);
    }
    title += &format!(": {rank}, looking {}", reach(request));
    if !request.by.is_empty() {
        title.extend([", by ", &request.by.join(", ")]);
    }
    if !request.r#where.is_empty() {
        title.extend([", where ", &request.r#where]);
    }
    if !request.having.is_empty() {
        title.extend([", having ", &request.having]);
    }
    let title: String = title.chars().take(MAX_TITLE_CHARS).collect();
    printable(&title).into_owned()
}

/// The window in words, such as `1y back and all the way ahead`.
fn reach(request: &pb::QueryRequest) -> String {
    let mut sides = Vec::new();
    for (span, direction) in [(&request.back, "back"), (&request.ahead, "ahead")] {
        match span.as_str() {
            "" => {}
            "all" => sides.push(format!("all the way {direction}")),
            span => sides.push(format!("{span} {direction}")),
        }
    }
    sides.join(" and ")
}

/// How many answers are drawn in how many panels, and what is left out of all those of all the groups.
pub fn count(drawn: u64, panels: usize, answers: u64, groups: usize) -> String {
    let drawn_answers = counted(drawn, "answer");
    if groups > panels {
        return format!(
            "{drawn_answers} in the {panels} groups with the strongest. Left out: {} in {}; --where picks groups.",
            counted(answers - drawn, "answer"),
            counted((groups - panels) as u64, "other group"),
        );
    }
    match panels {
        0 => format!("{drawn_answers}."),
        _ => format!(
            "{drawn_answers} in {}, each on its own scale. Groups without answers are left out.",
            counted(panels as u64, "group")
        ),
    }
}

/// How to read the marks.
pub fn legend(is_crowded: bool, has_windows: bool) -> String {
    let lines = match (has_windows, is_crowded) {
        (false, _) => "",
        (true, false) => " Each line is an answer's window.",
        (true, true) => {
            " Where there are many, only the labelled ones have their window as a line."
        }
    };
    format!("Answers are red, and the strongest are labelled.{lines}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_title_says_the_query_in_words() {
        let mut request = pb::QueryRequest {
            score: "v".into(),
            back: "1y".into(),
            ..Default::default()
        };
        assert_eq!(title(&request), "v: the highest, looking 1y back");

        request.k = Some(3);
        request.lowest = true;
        request.ahead = "all".into();
        request.by = vec!["a".into(), "b".into()];
        request.r#where = "v > 0".into();
        assert_eq!(
            title(&request),
            "v: among the 3 lowest, looking 1y back and all the way ahead, by a, b, where v > 0"
        );
    }

    #[test]
    fn the_caption_owns_up_to_answers_that_are_left_out() {
        assert_eq!(count(1, 0, 0, 0), "1 answer.");
        assert!(count(5, 12, 9, 13).contains("Left out: 4 answers in 1 other group"));
    }
}
