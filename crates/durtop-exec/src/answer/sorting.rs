//! `--sort` and `--limit`, on the finished rows of an answer.

use std::cmp::Ordering;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, Float64Array, LargeStringArray, RecordBatch, UInt32Array};
use arrow_select::concat::concat_batches;
use arrow_select::take::take_record_batch;
use durtop_arrow::batch_bytes;
use durtop_core::internal::{ExactColumn, Kind, floats};
use durtop_core::{Error, Result};
use futures::{StreamExt, TryStreamExt, stream};

use super::sink::{Piece, Pieces};
use crate::request::{Order, SortKey};

/// The rows that a sort may hold on a coordinator, which serves many queries, and in a process that
/// has the data itself. It takes as much again while it orders them.
const MOST_SERVED_BYTES: usize = 128 << 20;
const MOST_LOCAL_BYTES: usize = 2 << 30;
/// Rows beyond the limit are dropped once there are this many, or as many as the limit: dropping
/// them more often would sort the others again and again.
const LEAST_SPARE_ROWS: usize = 1_024;
/// The sorted rows are put together this many at a time, as they are read.
const ROWS_PER_PIECE: usize = 8_192;

impl Order {
    /// Does it hold little, however long the answer is?
    pub(super) fn is_light(&self) -> bool {
        self.keys.is_empty() || self.limit.is_some_and(|limit| limit <= LEAST_SPARE_ROWS)
    }

    pub(super) fn apply(&self, pieces: Pieces, is_served: bool) -> Pieces {
        match self.limit {
            None if self.keys.is_empty() => pieces,
            Some(limit) if self.keys.is_empty() || limit == 0 => first_rows(pieces, limit),
            _ => {
                let most_bytes = if is_served {
                    MOST_SERVED_BYTES
                } else {
                    MOST_LOCAL_BYTES
                };
                stream::once(self.clone().sort(pieces, most_bytes))
                    .try_flatten()
                    .boxed()
            }
        }
    }

    async fn sort(self, mut pieces: Pieces, most_bytes: usize) -> Result<Pieces> {
        let limit = self.limit.unwrap_or(usize::MAX);
        let mut held = Vec::new();
        let mut rows = 0;
        let mut bytes = 0;
        while let Some(piece) = pieces.try_next().await? {
            let batch = piece.decode()?;
            rows += batch.num_rows();
            bytes += batch_bytes(&batch);
            held.push(batch);
            let is_crowded = rows >= limit.saturating_add(limit.max(LEAST_SPARE_ROWS));
            if is_crowded || (bytes > most_bytes && rows > limit) {
                let (all, first) = self.first_of(std::mem::take(&mut held)).await?;
                let kept = take_record_batch(&all, &first)?;
                rows = kept.num_rows();
                bytes = batch_bytes(&kept);
                held.push(kept);
            }
            if bytes > most_bytes {
                return Err(Error::invalid(format!(
                    "sort: the rows to be sorted take over {} MiB; give a limit under {rows}, select \
                     fewer columns, or sort the answer afterwards",
                    most_bytes >> 20
                )));
            }
        }
        if held.is_empty() {
            return Ok(stream::empty().boxed());
        }
        let (all, order) = self.first_of(held).await?;
        let starts = (0..order.len()).step_by(ROWS_PER_PIECE);
        let piece = move |start| {
            let rows = order.slice(start, ROWS_PER_PIECE.min(order.len() - start));
            Ok(Piece::Decoded(take_record_batch(&all, &rows)?))
        };
        Ok(stream::iter(starts).map(piece).boxed())
    }

    /// The rows as one batch, and the places of the first of them in this order. There is at least
    /// one batch.
    async fn first_of(&self, batches: Vec<RecordBatch>) -> Result<(RecordBatch, UInt32Array)> {
        let order = self.clone();
        let sorting = move || {
            let all = concat_batches(&batches[0].schema(), &batches)?;
            drop(batches);
            let places = order.places_in(&all)?;
            Ok((all, places))
        };
        tokio::task::spawn_blocking(sorting)
            .await
            .map_err(Error::failed)?
    }

    fn places_in(&self, rows: &RecordBatch) -> Result<UInt32Array> {
        let keys = self
            .keys
            .iter()
            .map(|key| KeyCells::new(*key, rows.column(key.column)));
        let keys = keys.collect::<Result<Vec<_>>>()?;
        // Equal rows stay in the order in which they came.
        let compare = |&a: &u32, &b: &u32| {
            let mut orders = keys.iter().map(|key| key.compare(a as usize, b as usize));
            orders.find(|order| order.is_ne()).unwrap_or(a.cmp(&b))
        };
        let mut places: Vec<u32> = (0..rows.num_rows() as u32).collect();
        if let Some(limit) = self.limit.filter(|&limit| limit < places.len()) {
            places.select_nth_unstable_by(limit, compare);
            places.truncate(limit);
        }
        places.sort_unstable_by(compare);
        Ok(places.into())
    }
}

/// It asks for no more once it has enough.
fn first_rows(pieces: Pieces, limit: usize) -> Pieces {
    let next = async |(mut pieces, left): (Pieces, usize)| {
        if left == 0 {
            return Ok(None);
        }
        let Some(mut piece) = pieces.try_next().await? else {
            return Result::Ok(None);
        };
        if piece.rows() > left {
            piece = Piece::Decoded(piece.decode()?.slice(0, left));
        }
        let left = left - piece.rows();
        Ok(Some((piece, (pieces, left))))
    };
    stream::try_unfold((pieces, limit), next).boxed()
}

/// One column to sort by.
struct KeyCells {
    cells: ArrayRef,
    values: Values,
    is_descending: bool,
}

enum Values {
    Exact(ExactColumn),
    Floats(Float64Array),
    Texts(LargeStringArray),
    /// By their numbers, and by their spelling where floats cannot tell.
    Digits(Float64Array, LargeStringArray),
}

impl KeyCells {
    fn new(key: SortKey, cells: &ArrayRef) -> Result<Self> {
        let texts = || {
            cells
                .as_string_opt()
                .cloned()
                .ok_or_else(crate::wire::unexpected_reply)
        };
        let values = match key.kind {
            Kind::Boolean | Kind::Float => Values::Floats(floats(cells)),
            Kind::Text => Values::Texts(texts()?),
            Kind::Digits => Values::Digits(floats(cells), texts()?),
            _ => Values::Exact(ExactColumn::of(cells)?),
        };
        Ok(Self {
            cells: cells.clone(),
            values,
            is_descending: key.is_descending,
        })
    }

    /// Missing values come last either way.
    fn compare(&self, a: usize, b: usize) -> Ordering {
        let missing = [a, b].map(|row| self.cells.is_null(row));
        if missing != [false; 2] {
            return missing[0].cmp(&missing[1]);
        }
        // Adding zero makes the two zeros equal.
        let by_float =
            |floats: &Float64Array| (floats.value(a) + 0.0).total_cmp(&(floats.value(b) + 0.0));
        let by_text = |texts: &LargeStringArray| texts.value(a).cmp(texts.value(b));
        let order = match &self.values {
            Values::Exact(values) => values.at(a).cmp(&values.at(b)),
            Values::Floats(floats) => by_float(floats),
            Values::Texts(texts) => by_text(texts),
            Values::Digits(floats, texts) => by_float(floats).then_with(|| by_text(texts)),
        };
        if self.is_descending {
            order.reverse()
        } else {
            order
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow_array::Int64Array;
    use arrow_array::types::Int64Type;

    use super::*;

    /// So many pieces of 1,000 rows, with a key that repeats and is sometimes missing, and a number.
    fn pieces(count: i64) -> Pieces {
        let piece = |piece: i64| {
            let numbers = piece * 1_000..(piece + 1) * 1_000;
            let keys: Int64Array = numbers
                .clone()
                .map(|n| (n % 1_700 > 0).then_some(n % 1_700))
                .collect();
            let columns: [(&str, ArrayRef, bool); 2] = [
                ("key", Arc::new(keys), true),
                ("n", Arc::new(Int64Array::from_iter_values(numbers)), true),
            ];
            Ok(Piece::Decoded(RecordBatch::try_from_iter_with_nullable(
                columns,
            )?))
        };
        stream::iter((0..count).map(piece)).boxed()
    }

    async fn numbers(pieces: Pieces) -> Vec<i64> {
        let of_piece = |piece: Piece| {
            piece.decode().unwrap()["n"]
                .as_primitive::<Int64Type>()
                .values()
                .to_vec()
        };
        pieces.map_ok(of_piece).try_concat().await.unwrap()
    }

    fn falling(limit: Option<usize>) -> Order {
        let key = SortKey {
            column: 0,
            kind: Kind::Integer,
            is_descending: true,
        };
        Order {
            keys: vec![key],
            limit,
        }
    }

    #[tokio::test]
    async fn equals_keep_their_order_and_missing_values_come_last() {
        let all = numbers(falling(None).apply(pieces(10), true)).await;
        assert_eq!(all[..3], [1_699, 3_399, 5_099]);
        assert_eq!(all[9_997..], [5_100, 6_800, 8_500]);
        assert_eq!(
            numbers(falling(Some(7)).apply(pieces(10), true)).await,
            all[..7]
        );
    }

    #[tokio::test]
    async fn a_limit_fits_where_the_whole_answer_is_refused() {
        const MOST_BYTES: usize = 100_000;
        assert!(
            falling(Some(50))
                .sort(pieces(100), MOST_BYTES)
                .await
                .is_ok()
        );
        let refusal = falling(None)
            .sort(pieces(100), MOST_BYTES)
            .await
            .err()
            .unwrap();
        assert!(refusal.to_string().contains("give a limit"), "{refusal}");
    }

    #[tokio::test]
    async fn a_limit_alone_reads_no_further_than_it_must() {
        assert_eq!(
            numbers(first_rows(pieces(i64::MAX), 1_002)).await.len(),
            1_002
        );
    }
}
