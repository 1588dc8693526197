//! An answer without its cells.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array};
use arrow_buffer::BooleanBuffer;
use durtop_proto::v1 as pb;

use crate::wire::{Floats, Integers, Small, pack_floats, pack_integers, pack_small};

/// What a result says of one answer, beside its source columns and the extras.
#[derive(Clone, Copy, Debug)]
pub struct Standing {
    /// Its row in its shard's table.
    pub position: u32,
    pub rank: u32,
    /// As users see it.
    pub score: f64,
    pub complete: bool,
}

impl Standing {
    /// `_score`, `_rank` and `_complete`.
    pub fn columns(answers: &[Self]) -> [ArrayRef; 3] {
        let scores: Vec<f64> = answers.iter().map(|answer| answer.score).collect();
        let ranks: Vec<i64> = answers.iter().map(|answer| answer.rank.into()).collect();
        let complete = BooleanBuffer::collect_bool(answers.len(), |row| answers[row].complete);
        [
            Arc::new(Float64Array::from(scores)),
            Arc::new(Int64Array::from(ranks)),
            Arc::new(BooleanArray::from(complete)),
        ]
    }

    /// The task that gives these answers' finished rows.
    pub fn pack(answers: &[Self]) -> pb::CellsTask {
        pb::CellsTask {
            positions: pack_integers(answers.iter().map(|answer| answer.position)),
            scores: pack_floats(answers.iter().map(|answer| answer.score)),
            ranks: pack_small(answers.iter().map(|answer| answer.rank)),
            complete: answers
                .iter()
                .map(|answer| u8::from(answer.complete))
                .collect(),
            of_rivals: false,
        }
    }

    /// `None` for a task that has only the positions.
    pub fn unpack(task: &pb::CellsTask) -> Option<Vec<Self>> {
        let count = task.complete.len();
        let positions = Integers::read(&task.positions, count)?;
        let scores = Floats::read(&task.scores, count)?;
        let ranks = Small::read(&task.ranks, count)?;
        let standing = |place| Self {
            position: positions.get(place),
            rank: ranks.get(place),
            score: scores.get(place),
            complete: task.complete[place] != 0,
        };
        Some((0..count).map(standing).collect())
    }
}
