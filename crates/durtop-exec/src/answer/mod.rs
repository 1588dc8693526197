//! From a request to its rows: plan the tasks of each shard, settle what crosses shards, and merge
//! in time order.
//!
//! Each file uses only those below it:
//!
//! | File | Job |
//! |---|---|
//! | `batch`, `sample`, `watch` | The other kinds of request |
//! | `merge` | A whole query: the plan, then each shard's rows in turn |
//! | `sorting` | The finished rows in another order, or only the first of them |
//! | `pager` | One shard's rows, a page at a time |
//! | `rows`, `finish` | One page's answers in time order, with their source columns and those of their rivals |
//! | `settle`, `beyond`, `completeness`, `durability`, `candidate` | One page's final ranks, and its extra columns |
//! | `claims`, `sentence`, `group_phrase`, `period_names` | What can truly be said of each answer, and its English |
//! | `rounds`, `counts` | Counts of records that cross shards |
//! | `run`, `partition`, `sink` | A query's tasks and costs, its times, and where its rows go |
//! | `route` | Which shard a task goes to, and the carry that it needs for series |
//! | `allowance` | How much a query may have under way |

mod allowance;
mod batch;
mod beyond;
mod candidate;
mod claims;
mod completeness;
mod counts;
mod durability;
mod finish;
mod group_phrase;
mod merge;
mod pager;
mod partition;
mod period_names;
mod rounds;
mod route;
mod rows;
mod run;
mod sample;
mod sentence;
mod settle;
mod sink;
mod sorting;
#[cfg(test)]
mod tests;
mod watch;

pub use batch::{Batch, add_summary};
pub use merge::answer;
pub use run::{NewRows, Run};
pub use sample::sample;
pub use sink::{Events, Sink, spawn_answer};
pub use watch::{check_watchable, judge};
