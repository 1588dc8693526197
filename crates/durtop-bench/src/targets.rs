//! `auto` against the scan and the best of the paper's algorithms, on every shape of data.

use durtop_core::Algorithm;
use durtop_input::synthetic::Shape;

use crate::Outcome;
use crate::case::{Case, Family};
use crate::engine::{Subject, Timing};
use crate::real_data::RealData;
use crate::report::Target::{AtLeast, AtMost};
use crate::report::{Report, median};

/// A named case, with its targets.
struct Benchmark {
    name: &'static str,
    case: Case,
    /// The least by which `auto` should beat the scan.
    speed_up: Option<f64>,
    /// The least by which it should beat the best of the paper's five.
    lead_over_fixed: Option<f64>,
    /// The case is also timed looking ahead, which should cost about the same.
    mirrored: bool,
}

impl Benchmark {
    const fn new(name: &'static str, case: Case) -> Self {
        Self {
            name,
            case,
            speed_up: None,
            lead_over_fixed: None,
            mirrored: false,
        }
    }

    const fn speed_up(mut self, least: f64) -> Self {
        self.speed_up = Some(least);
        self
    }

    const fn lead_over_fixed(mut self, least: f64) -> Self {
        self.lead_over_fixed = Some(least);
        self
    }

    const fn mirrored(mut self) -> Self {
        self.mirrored = true;
        self
    }
}

/// A generated table, and the benchmarks that share it.
struct Synthetic {
    shape: Shape,
    rows: u64,
    benchmarks: &'static [Benchmark],
}

const DEFAULT: Case = Case::DEFAULT;

const SYNTHETIC: [Synthetic; 9] = [
    Synthetic {
        shape: Shape::Independent,
        rows: 10_000_000,
        benchmarks: &[
            Benchmark::new("IND 10M", DEFAULT)
                .speed_up(20.0)
                .lead_over_fixed(8.0)
                .mirrored(),
            Benchmark::new("IND 10M, window of 1,000", DEFAULT.with_window(1e-4)).speed_up(0.2),
            Benchmark::new(
                "IND 10M, log-linear",
                DEFAULT.with_family(Family::Logarithmic),
            )
            .speed_up(5.0),
            Benchmark::new("IND 10M, cosine", DEFAULT.with_family(Family::Cosine)).speed_up(5.0),
        ],
    },
    Synthetic {
        shape: Shape::Independent,
        rows: 50_000_000,
        benchmarks: &[Benchmark::new("IND 50M", DEFAULT).speed_up(200.0)],
    },
    Synthetic {
        shape: Shape::Anticorrelated,
        rows: 50_000_000,
        benchmarks: &[Benchmark::new("ANTI 50M", DEFAULT).speed_up(100.0)],
    },
    Synthetic {
        shape: Shape::Independent,
        rows: 5_000_000,
        benchmarks: &[Benchmark::new("IND 5M, d=5", DEFAULT.with_dimensions(5)).speed_up(8.0)],
    },
    Synthetic {
        shape: Shape::Independent,
        rows: 5_000_000,
        benchmarks: &[Benchmark::new("IND 5M, d=37", DEFAULT.with_dimensions(37)).speed_up(3.0)],
    },
    Synthetic {
        shape: Shape::Walk,
        rows: 10_000_000,
        benchmarks: &[Benchmark::new("Random walk 10M", DEFAULT).speed_up(0.5)],
    },
    Synthetic {
        shape: Shape::Falling,
        rows: 10_000_000,
        benchmarks: &[Benchmark::new("Falling trend 10M", DEFAULT).speed_up(10.0)],
    },
    Synthetic {
        shape: Shape::Rising,
        rows: 10_000_000,
        benchmarks: &[Benchmark::new("Rising trend 10M", DEFAULT)],
    },
    Synthetic {
        shape: Shape::Ties,
        rows: 10_000_000,
        benchmarks: &[Benchmark::new("Heavy ties 10M", DEFAULT)],
    },
];

const NBA: [Benchmark; 3] = [
    Benchmark::new("NBA, d=1", DEFAULT.with_dimensions(1)),
    Benchmark::new("NBA, d=2", DEFAULT),
    Benchmark::new("NBA, d=5", DEFAULT.with_dimensions(5)),
];

const KDD: [Benchmark; 3] = [
    Benchmark::new("KDD, d=2", DEFAULT),
    Benchmark::new("KDD, d=10", DEFAULT.with_dimensions(10)),
    Benchmark::new("KDD, d=37", DEFAULT.with_dimensions(37)),
];

/// With `auto_only`, the paper's algorithms are left out.
pub fn run(report: &mut Report, real: &RealData, auto_only: bool) -> Outcome {
    for Synthetic {
        shape,
        rows,
        benchmarks,
    } in SYNTHETIC
    {
        if benchmarks
            .iter()
            .any(|benchmark| report.wants(benchmark.name))
        {
            // The benchmarks on one table all score the same columns.
            let subject = Subject::generate(shape, rows, benchmarks[0].case.dimensions)?;
            measure_all(report, &subject, benchmarks, auto_only)?;
        }
    }
    if let Some(nba) = real.nba()? {
        measure_all(report, &nba, &NBA, auto_only)?;
    }
    if let Some(kdd) = real.kdd()? {
        measure_all(report, &kdd, &KDD, auto_only)?;
    }
    Ok(())
}

fn measure_all(
    report: &mut Report,
    subject: &Subject,
    benchmarks: &[Benchmark],
    auto_only: bool,
) -> Outcome {
    for benchmark in benchmarks {
        if !report.wants(benchmark.name) {
            continue;
        }
        let auto = subject.time(benchmark.case, Algorithm::Auto)?;
        compare_with_scan(report, subject, benchmark, &auto)?;
        check_index_size(report, subject, benchmark, &auto);
        if benchmark.mirrored {
            compare_directions(report, subject, benchmark)?;
        }
        if !auto_only {
            compare_with_fixed(report, subject, benchmark, &auto)?;
        }
    }
    Ok(())
}

fn compare_with_scan(
    report: &mut Report,
    subject: &Subject,
    benchmark: &Benchmark,
    auto: &Timing,
) -> Outcome {
    let name = benchmark.name;
    let scan_millis = subject.time_scan(benchmark.case)?;
    println!(
        "{name}: {} answers, auto {:.3} ms, scan {scan_millis:.2} ms, first query {:.0} ms, \
         {} rows scored, {}",
        auto.cold.hits.len(),
        auto.millis,
        auto.cold.millis,
        auto.cold.effort.rows_scored,
        auto.cold.effort.index
    );
    if let Some(least) = benchmark.speed_up {
        let what = format!("{name}, scan / auto");
        report.check(&what, scan_millis / auto.millis, AtLeast(least));
    }
    Ok(())
}

fn check_index_size(report: &mut Report, subject: &Subject, benchmark: &Benchmark, auto: &Timing) {
    let column_bytes = subject.rows() * benchmark.case.dimensions * size_of::<f64>();
    let percent = 100.0 * auto.cold.effort.index_bytes as f64 / column_bytes as f64;
    let what = format!("{}, index as % of its columns", benchmark.name);
    report.check(&what, percent, AtMost(25.0));
}

/// Looking back is timed afresh, so that both directions find the machine in the same state.
fn compare_directions(report: &mut Report, subject: &Subject, benchmark: &Benchmark) -> Outcome {
    let ahead = subject.time(benchmark.case.looking_ahead(), Algorithm::Auto)?;
    let back = subject.time(benchmark.case, Algorithm::Auto)?;
    let what = format!("{}, look-ahead / look-back", benchmark.name);
    report.check(&what, ahead.millis / back.millis, AtMost(1.5));
    Ok(())
}

fn compare_with_fixed(
    report: &mut Report,
    subject: &Subject,
    benchmark: &Benchmark,
    auto: &Timing,
) -> Outcome {
    let fixed = subject.time_fixed(benchmark.case, auto)?;
    let figures: Vec<String> = fixed
        .iter()
        .map(|timing| format!("{} {:.3}", timing.algorithm, timing.millis))
        .collect();
    println!("       {}", figures.join(", "));

    let times = fixed.iter().map(|timing| timing.millis);
    let best_millis = times.fold(f64::INFINITY, f64::min);
    // The constant keeps noise from deciding the cases that take only microseconds.
    let allowed_millis = 2.0 * best_millis + 0.05;
    let what = format!("{}, auto / (twice the best fixed + 50 µs)", benchmark.name);
    report.check(&what, auto.millis / allowed_millis, AtMost(1.0));
    let best = fixed.iter().min_by(|a, b| a.millis.total_cmp(&b.millis));
    if let (Some(least), Some(best)) = (benchmark.lead_over_fixed, best) {
        let lead = lead_over(best.algorithm, subject, benchmark.case)?;
        let what = format!("{}, {} / auto", benchmark.name, best.algorithm);
        report.check(&what, lead, AtLeast(least));
    }
    Ok(())
}

/// The two take turns, and the median ratio counts. Whichever came first would otherwise pay alone
/// for bringing the index into the processor's cache.
fn lead_over(algorithm: Algorithm, subject: &Subject, case: Case) -> Outcome<f64> {
    const TURNS: usize = 15;
    let mut ratios = Vec::new();
    for _ in 0..TURNS {
        let fixed = subject.time(case, algorithm)?;
        ratios.push(fixed.millis / subject.time(case, Algorithm::Auto)?.millis);
    }
    Ok(median(ratios))
}
