//! What a feed does to queries, how soon a watch hears of a record, and whether memory stays flat.

use std::cell::RefCell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringArray};
use durtop_client::{Load, Query, Watch};
use futures::future::try_join_all;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Outcome;
use crate::nodes::{Cluster, ask, most_growth};
use crate::report::Target::AtMost;
use crate::report::{Report, median, millis_since};

const DATASET: &str = "trades";
const ROWS: usize = 10_000_000;
const SYMBOLS: usize = 2_000;
const ROWS_PER_APPEND: usize = 100;
const APPEND_EVERY: Duration = Duration::from_millis(100);
const WATCHES: usize = 100;
/// Between queries, so that they sample the feed's whole cycle without taking both cores from it.
const QUERY_PAUSE: Duration = Duration::from_millis(7);
const AT_REST: Duration = Duration::from_secs(20);

/// Trades in order of time, one to each tick. Each symbol's price wanders.
struct Market {
    random: Xoshiro256PlusPlus,
    prices: Vec<f64>,
    rows: i64,
}

impl Market {
    fn trades(&mut self, count: usize) -> Outcome<RecordBatch> {
        let times = Int64Array::from_iter_values(self.rows..self.rows + count as i64);
        self.rows += count as i64;
        let (mut symbols, mut prices) = (Vec::new(), Vec::new());
        for _ in 0..count {
            let symbol = self.random.random_range(0..SYMBOLS);
            self.prices[symbol] *= self.random.random_range(0.99..1.01);
            symbols.push(format!("S{symbol}"));
            prices.push(self.prices[symbol]);
        }
        let columns: [(&str, ArrayRef); 3] = [
            ("t", Arc::new(times)),
            ("symbol", Arc::new(StringArray::from(symbols))),
            ("price", Arc::new(Float64Array::from(prices))),
        ];
        Ok(RecordBatch::try_from_iter(columns)?)
    }
}

fn questions() -> [(&'static str, Query); 3] {
    let highs = || Query::new("price").back(1_000_000);
    [
        (
            "every symbol's latest highs",
            highs().by(["symbol"]).last(20_000),
        ),
        ("one symbol's highs", highs().filter("symbol = 'S7'")),
        (
            "the market's top 10",
            Query::new("price").k(10).back(2_000_000).last(5_000_000),
        ),
    ]
}

/// No two are alike: each has its own symbols and its own window.
fn watched(number: usize) -> Query {
    let symbols = (number..SYMBOLS)
        .step_by(WATCHES)
        .map(|symbol| format!("'S{symbol}'"));
    let filter = format!("symbol in ({})", symbols.collect::<Vec<_>>().join(", "));
    Query::new("price")
        .back(500_000 + 10_000 * number)
        .by(["symbol"])
        .filter(filter)
}

struct Bench {
    cluster: Cluster,
    market: RefCell<Market>,
    /// When each append was sent.
    sent: RefCell<Vec<Instant>>,
    length: Duration,
}

/// What one feed measured.
struct Fed {
    acknowledged_millis: f64,
    /// The most MB that any node gained after the first fifth of the time.
    growth: f64,
}

pub async fn run(report: &mut Report, length: Duration) -> Outcome {
    let mut market = Market {
        random: Xoshiro256PlusPlus::seed_from_u64(1),
        prices: vec![100.0; SYMBOLS],
        rows: 0,
    };
    let cluster = Cluster::start(3)?;
    let rows = [market.trades(ROWS)?];
    cluster
        .client
        .load(Load::new(DATASET).time("t"), rows[0].schema(), &rows)
        .await?;
    let bench = Bench {
        cluster,
        market: RefCell::new(market),
        sent: RefCell::default(),
        length,
    };
    if report.wants("queries") {
        bench.queries(report).await?;
    }
    if report.wants("watches") {
        bench.watches(report).await?;
    }
    Ok(())
}

impl Bench {
    async fn feed(&self) -> Outcome<Fed> {
        let client = self.cluster.coordinator.connect()?;
        let appends = self.length.div_duration_f64(APPEND_EVERY) as usize;
        let mut ticks = tokio::time::interval(APPEND_EVERY);
        let mut millis = Vec::new();
        let mut settled = Vec::new();
        for number in 0..appends {
            if number == appends / 5 {
                settled = self.cluster.memory()?;
            }
            let rows = [self.market.borrow_mut().trades(ROWS_PER_APPEND)?];
            ticks.tick().await;
            let start = Instant::now();
            self.sent.borrow_mut().push(start);
            client
                .load(Load::new(DATASET).append(), rows[0].schema(), &rows)
                .await?;
            millis.push(millis_since(start));
        }
        Ok(Fed {
            acknowledged_millis: median(millis),
            growth: most_growth(&settled, &self.cluster.memory()?),
        })
    }

    /// Asks the questions in turn for so long, and gives the times of each.
    async fn ask_for(&self, length: Duration) -> Outcome<[Vec<f64>; 3]> {
        let mut times: [Vec<f64>; 3] = Default::default();
        let start = Instant::now();
        while start.elapsed() < length {
            for ((_, query), times) in questions().into_iter().zip(&mut times) {
                times.push(ask(&self.cluster.client, DATASET, query).await?.millis);
                tokio::time::sleep(QUERY_PAUSE).await;
            }
        }
        Ok(times)
    }

    async fn queries(&self, report: &mut Report) -> Outcome {
        let at_rest = self.ask_for(AT_REST).await?;
        let (fed, under_feed) = tokio::try_join!(self.feed(), self.ask_for(self.length))?;
        for (((name, _), at_rest), mut fed) in questions().iter().zip(at_rest).zip(under_feed) {
            fed.sort_unstable_by(f64::total_cmp);
            let (slow, slowest) = (fed[fed.len() * 99 / 100], fed[fed.len() - 1]);
            let (at_rest, fed) = (median(at_rest), median(fed));
            println!(
                "{name}: {at_rest:.1} ms at rest; under the feed {fed:.1} ms, 99% within {slow:.0}, all within {slowest:.0}"
            );
            report.check(
                &format!("{name}, under the feed / at rest"),
                fed / at_rest,
                AtMost(2.0),
            );
        }
        println!(
            "an append is acknowledged in {:.1} ms",
            fed.acknowledged_millis
        );
        report.check(
            "MB gained by any node under the feed and queries",
            fed.growth,
            AtMost(100.0),
        );
        Ok(())
    }

    async fn watches(&self, report: &mut Report) -> Outcome {
        let client = &self.cluster.client;
        // This has the workers read the columns.
        ask(client, DATASET, watched(0)).await?;
        let watches = (0..WATCHES).map(|number| client.watch(DATASET, watched(number), None));
        let watches = try_join_all(watches).await?;
        let delays = RefCell::new(Vec::new());
        let listening = try_join_all(watches.into_iter().map(|watch| self.listen(watch, &delays)));
        let fed = tokio::select! {
            fed = self.feed() => fed?,
            failed = listening => return failed.map(drop),
        };
        let delays = delays.into_inner();
        let (alerts, delay) = (delays.len(), median(delays));
        let acknowledged = fed.acknowledged_millis;
        println!(
            "{alerts} alerts came {delay:.1} ms after their append was sent; it was acknowledged in {acknowledged:.1} ms"
        );
        report.check("alert / acknowledgement", delay / acknowledged, AtMost(2.0));
        report.check(
            "MB gained by any node under the feed and watches",
            fed.growth,
            AtMost(100.0),
        );
        Ok(())
    }

    async fn listen(&self, mut watch: Watch, delays: &RefCell<Vec<f64>>) -> Outcome {
        loop {
            let batch = watch.next_batch().await?;
            for &row in batch["_row"].as_primitive::<Int64Type>().values() {
                let append = (row as usize - 1 - ROWS) / ROWS_PER_APPEND;
                delays
                    .borrow_mut()
                    .push(millis_since(self.sent.borrow()[append]));
            }
        }
    }
}
