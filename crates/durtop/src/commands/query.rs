//! `durtop query`.

use durtop_core::internal::Indexing;
use durtop_core::{Algorithm, Error, Result};
use durtop_exec::needs_of;
use durtop_proto::{Event, v1 as pb};
use futures::TryStreamExt;

use super::advice::{row_number_advice, why_empty};
use super::cost::{tell_plan, tell_stats};
use crate::args::QueryArgs;
use crate::output::{Activity, Printer, counted, tell};
use crate::plot::Plot;
use crate::source::Source;

pub async fn run(args: QueryArgs) -> Result<()> {
    // Reading files may take long, so all that can be checked without them comes first.
    let shared = &args.shared;
    let request = args.request();
    let question = durtop_exec::question(&request)?;
    question.check()?;
    let needs = needs_of(&request, &question)?;
    let mut printer = Printer::new(&shared.output, shared.format())?;
    if request.limit.is_none() {
        printer.cut_on_a_terminal();
    }
    let plot = args.plot.as_deref().map(Plot::open).transpose()?;

    // The paper's algorithms are meant to run on the tree.
    let indexing = if args.build_index || question.algorithm != Algorithm::Auto {
        Indexing::Build
    } else {
        Indexing::Scan
    };
    let activity = Activity::start("reading");
    let source = Source::open(shared, &needs, Some(&question), indexing)?;
    activity.say("searching");
    let Printed { header, summary } = print_answer(&source, &request, printer, activity).await?;

    if let Some(advice) = row_number_advice(&request, &header) {
        tell(format_args!("warning: {advice}"));
    }
    if summary.rows == 0 {
        let _activity = Activity::start("finding out why there are no answers");
        tell(why_empty(&source, &request, &header).await);
    }
    if let Some(plot) = plot {
        let _activity = Activity::start("plotting");
        plot.draw(&source, &request, &header).await?;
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

/// What came before and after the rows of an answer.
struct Printed {
    header: pb::Header,
    summary: pb::Summary,
}

async fn print_answer(
    source: &Source,
    request: &pb::QueryRequest,
    mut printer: Printer,
    activity: Activity,
) -> Result<Printed> {
    let mut events = source.query(request.clone()).await?;
    let mut header = pb::Header::default();
    let mut summary = None;
    let mut rows = 0;
    while let Some(event) = events.try_next().await? {
        match event {
            Event::Header(first, schema) => {
                let has_selection = !request.select.is_empty();
                activity.aside(|| printer.begin(schema, &first.tz, has_selection))?;
                header = first;
            }
            Event::Rows(batch) => {
                // Whatever reads a pipe may be drawing on the terminal itself.
                if printer.writes_to_a_pipe() {
                    activity.end();
                }
                rows += batch.num_rows() as u64;
                activity.say(format!(
                    "searching, with {} so far",
                    counted(rows, "answer")
                ));
                activity.aside(|| printer.rows(&batch))?;
            }
            Event::Summary(last) => summary = Some(last),
            Event::Encoded(_) | Event::Finished(_) => {}
        }
    }
    // Only the summary shows that the answer is whole, so no file may appear without it.
    let summary = summary.ok_or_else(|| Error::failed("the answer ended without its summary"))?;
    drop(activity);
    printer.finish()?;
    Ok(Printed { header, summary })
}

#[cfg(test)]
mod tests {
    use durtop_input::Needs;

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
}
