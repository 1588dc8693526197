//! Flags that people expect from other tools, and what they are called here.

use clap::error::{ContextKind, ContextValue, ErrorKind};

const TIPS: [(&[&str], &str); 6] = [
    (
        &["--top", "--top-k", "--topk"],
        "-k N sets how many of the best in each window are answers",
    ),
    (
        &["--filter"],
        "--where COND keeps the records that meet a condition",
    ),
    (
        &["--window"],
        "--back SPAN and --ahead SPAN set the two sides of the window",
    ),
    (
        &["--group-by", "--groupby", "--group", "--partition-by"],
        "--by COLS ranks each record within its group",
    ),
    (
        &["--order-by"],
        "--score EXPR says what to rank by, and --sort COLS orders the answer",
    ),
    (
        &["--min", "--asc", "--ascending"],
        "--lowest ranks the smallest score first",
    ),
];

/// Replaces clap's guess at an unknown flag of a query, which goes only by spelling.
pub fn with_better_tip(mut error: clap::Error) -> clap::Error {
    let (Some(ContextValue::String(flag)), Some(usage)) = (
        error.get(ContextKind::InvalidArg),
        error.get(ContextKind::Usage),
    ) else {
        return error;
    };
    let usage = usage.to_string();
    let takes_a_query = [" query ", " watch "]
        .iter()
        .any(|command| usage.contains(command));
    let tip = TIPS
        .iter()
        .find(|(names, _)| names.contains(&flag.as_str()));
    if let Some((_, tip)) =
        tip.filter(|_| takes_a_query && error.kind() == ErrorKind::UnknownArgument)
    {
        error.remove(ContextKind::SuggestedArg);
        error.remove(ContextKind::Usage);
        error.insert(
            ContextKind::Suggested,
            ContextValue::StyledStrs(vec![(*tip).into()]),
        );
    }
    error
}
