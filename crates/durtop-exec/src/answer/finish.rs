//! Makes rows of answers whose cells have come: `--having`, the rivals' cells, and whole sentences.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::builder::LargeStringBuilder;
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, Float64Array, RecordBatch, UInt32Array, new_null_array};
use arrow_select::filter::filter;
use arrow_select::interleave::interleave;
use arrow_select::take::take_arrays;
use bytes::Bytes;
use durtop_core::Result;
use durtop_core::internal::{Cells, ExactColumn, Having, Interval, Verdicts, details};
use durtop_proto::v1 as pb;
use durtop_proto::v1::task::Kind;
use durtop_proto::v1::work_response::Outcome;
use futures::future::try_join_all;

use super::counts::BestRival;
use super::period_names::TimeNames;
use super::run::Run;
use super::sentence::{CLAUSES, NamedRival, rival_clause};
use super::settle::Settled;
use super::sink::Piece;
use crate::request::Standing;
use crate::wire::{pack_integers, unexpected_reply};

/// Some of a page's answers, in time order.
pub struct Unfinished<'a> {
    pub run: &'a Arc<Run>,
    pub settled: &'a Settled,
    /// Their places in `settled`.
    pub answers: UInt32Array,
    /// The selected columns and `_row`, and then those that `--having` reads.
    pub cells: Vec<ArrayRef>,
}

/// Cells come from another process, so they are checked to be of the columns that were asked for.
pub fn decode_cells(run: &Run, bytes: Bytes, columns: &[usize]) -> Result<Vec<ArrayRef>> {
    let batch = Piece::Encoded { bytes, rows: 0 }.decode()?;
    let schema = run.schema();
    let expected = columns
        .iter()
        .map(|&column| schema.field(column).kind.data_type());
    if !expected.eq(batch
        .columns()
        .iter()
        .map(|cells| cells.data_type().clone()))
    {
        return Err(unexpected_reply());
    }
    Ok(batch.columns().to_vec())
}

impl Unfinished<'_> {
    pub async fn rows(mut self) -> Result<RecordBatch> {
        let Self { run, settled, .. } = self;
        let hidden = self.cells.split_off(run.columns.select.len() + 1);
        if let Some(having) = &run.query.having {
            self.keep_those_having(having, &hidden)?;
        }
        let mut columns = self.cells.clone();
        columns.extend(Standing::columns(&self.standings()));
        let mut extras = take_arrays(&settled.extras, &self.answers, None)?;
        let clauses =
            extras.split_off(extras.len() - CLAUSES * usize::from(run.columns.extras.claims));
        columns.extend(extras);

        let mut rival_cells = Vec::new();
        if run.columns.extras.rival {
            rival_cells = self.rival_cells().await?;
            let scores = self
                .rivals()
                .map(|rival| Some(run.query.shown(rival?.score)));
            let (row_and_time, selected) = rival_cells.split_at(2);
            columns.extend_from_slice(row_and_time);
            columns.push(Arc::new(Float64Array::from_iter(scores)));
            columns.push(self.margins());
            let shown = selected.iter().zip(&run.columns.of_rivals[2..]);
            let shown = shown.filter(|&(_, column)| run.columns.shown_of_rivals.contains(column));
            columns.extend(shown.map(|(cells, _)| cells.clone()));
        }
        if run.columns.extras.claims {
            columns.push(self.sentences(&clauses, &rival_cells)?);
        }
        run.columns.batch(columns).map_err(|_| unexpected_reply())
    }

    fn places(&self) -> impl Iterator<Item = usize> {
        self.answers.values().iter().map(|&answer| answer as usize)
    }

    fn standings(&self) -> Vec<Standing> {
        self.places()
            .map(|place| self.settled.answers[place])
            .collect()
    }

    fn rivals(&self) -> impl Iterator<Item = Option<BestRival>> {
        self.places().map(|place| self.settled.rivals[place])
    }

    fn margins(&self) -> ArrayRef {
        // Negating twice gives back the score under which higher is better.
        let own = |place: usize| self.run.query.shown(self.settled.answers[place].score);
        let margin = |(place, rival): (usize, Option<BestRival>)| Some(own(place) - rival?.score);
        Arc::new(Float64Array::from_iter(
            self.places().zip(self.rivals()).map(margin),
        ))
    }

    fn keep_those_having(&mut self, having: &Having, hidden: &[ArrayRef]) -> Result<()> {
        let [scores, ranks, _] = Standing::columns(&self.standings());
        let verdicts = Verdicts {
            scores,
            ranks,
            margins: self.run.columns.extras.rival.then(|| self.margins()),
        };
        let passing = having.passing(hidden, verdicts)?;
        self.answers = filter(&self.answers, &passing)?.as_primitive().clone();
        for cells in &mut self.cells {
            *cells = filter(cells, &passing)?;
        }
        Ok(())
    }

    /// For each answer, its rival's cells in the columns `of_rivals`, from the shard that has them.
    async fn rival_cells(&self) -> Result<Vec<ArrayRef>> {
        let run = self.run;
        let mut wanted: BTreeMap<u32, Vec<u32>> = BTreeMap::new();
        for rival in self.rivals().flatten() {
            wanted.entry(rival.shard).or_default().push(rival.position);
        }
        let fetches = wanted
            .iter()
            .map(|(&shard, positions)| fetch_rivals(run, shard as usize, positions));
        let replies = try_join_all(fetches).await?;

        // The first piece has the nulls of the answers without a rival.
        let schema = run.schema();
        let null = |&column: &usize| new_null_array(&schema.field(column).kind.data_type(), 1);
        let mut pieces: Vec<Vec<ArrayRef>> = vec![run.columns.of_rivals.iter().map(null).collect()];
        let mut next = BTreeMap::new();
        for (&shard, replies) in wanted.keys().zip(replies) {
            next.insert(shard, (pieces.len(), 0));
            pieces.extend(replies);
        }
        let place_of = |rival: Option<BestRival>| {
            let Some((piece, row)) = rival.and_then(|rival| next.get_mut(&rival.shard)) else {
                return (0, 0);
            };
            if *row == pieces[*piece][0].len() {
                *piece += 1;
                *row = 0;
            }
            *row += 1;
            (*piece, *row - 1)
        };
        let places: Vec<(usize, usize)> = self.rivals().map(place_of).collect();
        let gather = |column: usize| {
            let pieces: Vec<&dyn Array> =
                pieces.iter().map(|piece| piece[column].as_ref()).collect();
            Ok(interleave(&pieces, &places)?)
        };
        (0..run.columns.of_rivals.len()).map(gather).collect()
    }

    /// The column `_claim`. With rivals, it also names the holders by their selected cells.
    fn sentences(&self, clauses: &[ArrayRef], rival_cells: &[ArrayRef]) -> Result<ArrayRef> {
        let run = self.run;
        let clause = |number: usize, row: usize| clauses[number].as_string::<i64>().value(row);
        let mut sentences = LargeStringBuilder::new();
        let [_, rival_times, rival_selected @ ..] = rival_cells else {
            for row in 0..self.answers.len() {
                sentences.append_value([clause(0, row), clause(1, row), clause(2, row)].concat());
            }
            return Ok(Arc::new(sentences.finish()));
        };
        let times = TimeNames::new(&run.query, run.schema());
        let own_holders = Holders::new(run, &self.cells)?;
        let rival_holders = Holders::new(run, rival_selected)?;
        let rival_times = ExactColumn::of(rival_times)?;
        for (row, (place, rival)) in self.places().zip(self.rivals()).enumerate() {
            let against = rival.map_or(String::new(), |rival| {
                let rival = NamedRival {
                    score: run.query.shown(rival.score),
                    time: rival_times.at(row),
                    details: &rival_holders.at(row),
                };
                rival_clause(
                    &run.query,
                    &times,
                    self.settled.answers[place].score,
                    &rival,
                )
            });
            let own = own_holders.at(row);
            sentences.append_value(
                [
                    clause(0, row),
                    &own,
                    clause(1, row),
                    &against,
                    clause(2, row),
                ]
                .concat(),
            );
        }
        Ok(Arc::new(sentences.finish()))
    }
}

/// The cells by which a sentence names a record: those that were selected, but for its time.
struct Holders<'a> {
    columns: Vec<(&'a str, Cells)>,
}

impl<'a> Holders<'a> {
    /// `cells` starts with the selected columns.
    fn new(run: &'a Run, cells: &[ArrayRef]) -> Result<Self> {
        let schema = run.schema();
        let mut columns = Vec::new();
        for (&column, cells) in run.columns.of_rivals[2..].iter().zip(cells) {
            if column != schema.time {
                columns.push((
                    schema.field(column).name.as_str(),
                    Cells::new(cells.clone(), &run.columns.zone)?,
                ));
            }
        }
        Ok(Self { columns })
    }

    fn at(&self, row: usize) -> String {
        details(self.columns.iter().map(|(name, cells)| (*name, cells)), row)
    }
}

/// A worker sends fewer rows than it was asked for if they are very large, so there may be several
/// pieces. None is empty.
async fn fetch_rivals(
    run: &Arc<Run>,
    shard: usize,
    mut positions: &[u32],
) -> Result<Vec<Vec<ArrayRef>>> {
    let mut pieces = Vec::new();
    while !positions.is_empty() {
        let task = pb::CellsTask {
            positions: pack_integers(positions.iter().copied()),
            of_rivals: true,
            ..Default::default()
        };
        let Outcome::Page(page) = run.ask(shard, Interval::ALL, Kind::Cells(task)).await? else {
            return Err(unexpected_reply());
        };
        let cells = decode_cells(run, page.arrow, &run.columns.of_rivals)?;
        let rest = positions
            .get(cells[0].len()..)
            .filter(|_| !cells[0].is_empty());
        positions = rest.ok_or_else(unexpected_reply)?;
        pieces.push(cells);
    }
    Ok(pieces)
}
