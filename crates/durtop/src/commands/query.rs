//! `durtop query`.

use std::path::Path;

use durtop_core::internal::{Indexing, Length};
use durtop_core::{Algorithm, Error, Question, Result};
use durtop_input::Needs;
use durtop_proto::{Event, v1 as pb};
use futures::TryStreamExt;

use super::cost::{tell_plan, tell_stats};
use crate::args::QueryArgs;
use crate::files::need_columns;
use crate::output::{Printer, Target};
use crate::plot;
use crate::source::Source;

pub async fn run(args: QueryArgs) -> Result<()> {
    // Reading files may take long, so all that can be checked without them comes first.
    let shared = &args.shared;
    let request = args.request();
    let question = durtop_exec::question(&request)?;
    question.check()?;
    let needs = needs_of(&request, &question)?;
    let printer = Printer::new(&shared.output, shared.format())?;
    let plot_target = args.plot.as_deref().map(open_plot).transpose()?;

    // The paper's algorithms are meant to run on the tree.
    let indexing = if args.build_index || question.algorithm != Algorithm::Auto {
        Indexing::Build
    } else {
        Indexing::Scan
    };
    let source = Source::open(shared, &needs, Some(&question), indexing)?;
    let Printed { header, summary } = print_answer(&source, &request, printer).await?;

    if let Some(target) = plot_target {
        plot::draw(&source, &request, &header, target).await?;
    }
    if request.explain {
        tell_plan(&summary, question.algorithm);
    }
    if shared.stats {
        tell_stats(&summary, &header, source.skipped_rows());
    }
    // Freeing a large table would only delay the exit.
    std::mem::forget(source);
    Ok(())
}

/// What the query needs of its source, if that is files.
fn needs_of(request: &pb::QueryRequest, question: &Question) -> Result<Needs> {
    // A claim mentions only the selected columns, so with none selected it needs none but to sort by.
    let shows_all_columns =
        request.select.is_empty() && (!request.claims || !request.sort.is_empty());
    let mut needs = Needs {
        shown: (!shows_all_columns).then(|| request.select.clone()),
        calendar: uses_calendar(request),
        ..Needs::default()
    };
    need_columns(&mut needs, question)?;
    Ok(needs)
}

/// Does the query speak of dates and units, rather than plain numbers? In a file without rows,
/// nothing else tells what kind the time column is.
fn uses_calendar(request: &pb::QueryRequest) -> bool {
    let has_unit = |span: &str| {
        span.ends_with(char::is_alphabetic)
            && span != "all"
            && Length::count_of_rows(span).is_none()
    };
    let is_date = |time: &str| !time.is_empty() && time.parse::<f64>().is_err();
    has_unit(&request.back)
        || has_unit(&request.ahead)
        || has_unit(&request.last)
        || has_unit(&request.per)
        || has_unit(&request.min_history)
        || is_date(&request.start)
        || is_date(&request.end)
}

fn open_plot(file: &Path) -> Result<Target> {
    let extension = file.extension().unwrap_or_default();
    if !extension.eq_ignore_ascii_case("svg") {
        return Err(Error::invalid(format!(
            "--plot {}: plots are SVG, so the name should end in .svg",
            file.display()
        )));
    }
    Target::new(Some(file))
}

/// What came before and after the rows of an answer.
struct Printed {
    header: pb::Header,
    summary: pb::Summary,
}

async fn print_answer(
    source: &Source,
    request: &pb::QueryRequest,
    mut printer: Printer,
) -> Result<Printed> {
    let mut events = source.query(request.clone()).await?;
    let mut header = pb::Header::default();
    let mut summary = None;
    while let Some(event) = events.try_next().await? {
        match event {
            Event::Header(first, schema) => {
                printer.begin(schema, &first.tz, !request.select.is_empty())?;
                header = first;
            }
            Event::Rows(batch) => printer.rows(&batch)?,
            Event::Summary(last) => summary = Some(last),
            Event::Encoded(_) | Event::Finished(_) => {}
        }
    }
    // Only the summary shows that the answer is whole, so no file may appear without it.
    let summary = summary.ok_or_else(|| Error::failed("the answer ended without its summary"))?;
    printer.finish()?;
    Ok(Printed { header, summary })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::args::tests::parse;

    fn needs(flags: &str) -> Needs {
        let request = parse::<QueryArgs>(&format!("d.csv --score v {flags}")).request();
        needs_of(&request, &durtop_exec::question(&request).unwrap()).unwrap()
    }

    #[test]
    fn a_unit_or_a_date_calls_for_the_calendar() {
        assert!(needs("--ahead 5y").calendar);
        assert!(needs("--back all --end 2024-01-01").calendar);
        assert!(!needs("--back all --ahead 5 --start -1.5").calendar);
    }

    #[test]
    fn columns_that_will_not_be_shown_are_not_read() {
        assert_eq!(needs("").shown, None);
        assert_eq!(needs("--select a").shown, Some(vec!["a".into()]));
        assert_eq!(needs("--format claims").shown, Some(vec![]));
    }

    #[test]
    fn a_plot_must_be_named_as_svg() {
        for name in ["plot.png", "svg"] {
            let refusal = open_plot(Path::new(name)).err().unwrap().to_string();
            assert!(refusal.ends_with("should end in .svg"), "{refusal}");
        }
    }
}
