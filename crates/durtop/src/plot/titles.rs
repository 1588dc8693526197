//! The two lines of text above a plot.

use durtop_proto::v1 as pb;

use crate::output::{counted, printable};

/// A title is cut after this many characters, which is about what fits across the figure.
const MAX_TITLE_CHARS: usize = 110;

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

/// How many answers there are, and how to read them.
pub fn caption(total: u64, drawn: usize, has_windows: bool) -> String {
    let mut answers = counted(total, "answer");
    if total > drawn as u64 {
        answers += &format!(", of which the best {drawn} are drawn");
    }
    let lines = if has_windows {
        " Each line is an answer's window."
    } else {
        ""
    };
    format!("{answers}.{lines}")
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
        assert_eq!(
            caption(1, 1, true),
            "1 answer. Each line is an answer's window."
        );
        assert!(caption(9, 5, true).starts_with("9 answers, of which the best 5 are drawn. "));
    }
}
