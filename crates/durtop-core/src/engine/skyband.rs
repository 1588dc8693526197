//! Finds or builds the durable k-skyband index that a query needs.

use std::sync::Arc;

use super::{Engine, Indexing, scorer};
use crate::error::{Error, Result, quoted};
use crate::index::{Dominance, Feature, Skyband};
use crate::query::Query;
use crate::question::Ties;
use crate::search::UNSCORED;

impl Engine<'_> {
    /// One index serves every k up to a power of two.
    pub(super) fn skyband(&mut self) -> Result<Arc<Skyband>> {
        if let Some(skyband) = &self.skyband {
            return Ok(skyband.clone());
        }
        let Query {
            score,
            filter,
            question,
            ..
        } = self.query;
        let features = self
            .inputs
            .monotone(score)
            .map_err(|input| self.not_monotone(input))?;
        let k = (question.k as usize).next_power_of_two();
        let direction = self.problem.window.direction();
        let shared = self.shared_dominance(&features);

        let columns = &score.columns;
        let signs: Vec<f64> = features.iter().map(|feature| feature.sign).collect();
        let serves = match shared {
            Some(dominance) => format!("{dominance:?}"),
            None => format!("{:?}", score.ops),
        };
        // The compiled filter, not its text, whose meaning can change with the zone or with
        // `minmax`.
        let name =
            format_args!("skyband {columns:?} {signs:?} {k} {direction:?} {serves} {filter:?}");
        let skyband = self.view.derived(name, Skyband::bytes, || {
            let mut scorer = scorer(
                score,
                filter.as_ref(),
                &self.inputs,
                &self.view,
                Indexing::Scan,
            )?;
            let rows = self.view.table.rows();
            let score_bytes = rows * (size_of::<f64>() + size_of::<bool>());
            self.view
                .cache
                .reserve(score_bytes + Skyband::build_bytes(features.len(), rows))?;
            let stop = &self.problem.stop;
            let scores = scorer.all_scores(stop)?;
            let scored: Vec<bool> = scores.iter().map(|&score| score != UNSCORED).collect();
            let dominance = shared.unwrap_or(Dominance::Scored(&scores));
            Skyband::build(&features, &scored, k, dominance, direction, stop)
        })?;
        self.skyband = Some(skyband.clone());
        Ok(skyband)
    }

    /// A dominance under which one index serves every linear score on the same columns and signs.
    /// Rounding or a plateau can make another monotone score tie a record with its dominators, or
    /// leave a dominator without a score, so such a score gets an index of its own.
    fn shared_dominance(&self, features: &[Feature<'_>]) -> Option<Dominance<'static>> {
        let linear = self.inputs.linear(&self.query.score)?;
        if self.query.question.ties == Ties::Strict {
            return Some(Dominance::Weak);
        }
        Dominance::clear_suffices(&linear, features).then_some(Dominance::Clear)
    }

    fn not_monotone(&self, input: usize) -> Error {
        let name = match self.query.score.columns[input].stored() {
            Some(column) => quoted(&self.view.table.schema().field(column).name),
            None => "one of its parts".to_owned(),
        };
        Error::invalid(format!(
            "s-band needs a monotone score, and this one can both rise and fall as {name} grows; \
             use another algorithm"
        ))
    }
}
