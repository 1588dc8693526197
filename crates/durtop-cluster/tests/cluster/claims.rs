//! Reads each sentence back, and checks it against every record in the period that it names.

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use durtop_oracle::{Axis, Case, Data, seeds};

use crate::Cluster;
use crate::exactness::{load, question};

/// A scored record of the claim's group.
struct Printed {
    /// Its time and its row.
    place: (i64, usize),
    /// To twelve digits, and with higher as better.
    score: f64,
}

fn printed_group(case: &Case, data: &Data, own: usize) -> Vec<Printed> {
    let key = case.key_of(&data.records[own]);
    let sign = if case.lowest { -1.0 } else { 1.0 };
    let records = data.records.iter().enumerate();
    let printed = records
        .filter(|(_, record)| case.key_of(record) == key)
        .filter_map(|(row, record)| {
            let score = sign * case.score_of(record)?;
            let is_exact = score.fract() == 0.0 || score.abs() >= 1e12;
            Some(Printed {
                place: (record.time, row),
                score: if is_exact {
                    score
                } else {
                    format!("{score:.11e}").parse().unwrap()
                },
            })
        });
    printed.collect()
}

/// The number that follows some words.
fn after(claim: &str, words: &str) -> Option<i64> {
    claim
        .split_once(words)?
        .1
        .split([' ', ',', ';'])
        .next()?
        .parse()
        .ok()
}

/// Returns whether the claim is joint.
fn check(claim: &str, case: &Case, data: &Data, own_row: usize) -> bool {
    let group = printed_group(case, data, own_row);
    let own = group.iter().find(|other| other.place.1 == own_row).unwrap();
    let times = || group.iter().map(|other| other.place.0);
    let all_times = || data.records.iter().map(|record| record.time);

    let [since, until] = ["since ", "until "].map(|words| after(claim, words));
    let [begins, ends] = ["data begins at ", "data ends at "].map(|words| after(claim, words));
    let [first, last] = ["first record at ", "last record at "].map(|words| after(claim, words));
    assert!(
        begins.is_none() || (begins == all_times().min() && begins == times().min()),
        "{claim}"
    );
    assert!(
        ends.is_none() || (ends == all_times().max() && ends == times().max()),
        "{claim}"
    );
    assert!(
        first.is_none() || (first > all_times().min() && first == times().min()),
        "{claim}"
    );
    assert!(
        last.is_none() || (last < all_times().max() && last == times().max()),
        "{claim}"
    );
    for time in since.into_iter().chain(until) {
        assert!(
            group
                .iter()
                .any(|other| other.place.0 == time && other.score >= own.score),
            "{claim}"
        );
    }

    // A window in rows ends at the record itself, and one in time takes in all of its time.
    let is_in_rows = case.back.ends_with("rows") || case.ahead.ends_with("rows");
    let own_edge = |row| {
        if is_in_rows {
            own.place
        } else {
            (own.place.0, row)
        }
    };
    let from = since
        .map(|time| time + 1)
        .or(begins)
        .or(first)
        .map_or(own_edge(0), |time| (time, 0));
    let to = until
        .map(|time| time - 1)
        .or(ends)
        .or(last)
        .map_or(own_edge(usize::MAX), |time| (time, usize::MAX));
    let period = from.min(own.place)..=to.max(own.place);
    let rivals = || group.iter().filter(|other| period.contains(&other.place));
    let place = ["", "second ", "third "][rivals().filter(|other| other.score > own.score).count()];
    let is_joint = rivals().filter(|other| other.score == own.score).count() > 1;
    let standing = format!(
        ", the {}{place}{}",
        if is_joint { "joint " } else { "" },
        if case.lowest { "lowest" } else { "highest" }
    );
    assert!(
        claim.contains(&standing),
        "{claim} should say{standing}: {case:?}"
    );

    if let Some((_, gap)) = claim.split_once("has a gap") {
        let [from, to] = ["from ", "to "].map(|words| after(gap, words).unwrap());
        assert!(
            all_times().all(|time| time <= from || to <= time),
            "{claim}"
        );
    }
    is_joint
}

#[tokio::test]
async fn every_claim_is_true_of_the_numbers_as_it_prints_them() {
    let cluster = Cluster::start(1 << 30, 8).await;
    let mut checked = 0;
    let mut joint = 0;
    for (_, mut random) in seeds(25) {
        let data = Data {
            axis: Axis::Integer,
            ..Data::random(&mut random, 150)
        };
        load(&cluster.client, &mut random, &data).await;
        for _ in 0..6 {
            let mut case = Case::random_with_more(&mut random, &data);
            case.k = case.k.min(3);
            let query = if case.rival {
                question(&case).rival()
            } else {
                question(&case)
            };
            let mut answers = cluster.client.query("data", query.claims()).await.unwrap();
            for batch in answers.collect().await.unwrap() {
                let rows = batch["_row"].as_primitive::<Int64Type>().values();
                for (claim, row) in batch["_claim"].as_string::<i64>().iter().zip(rows) {
                    checked += 1;
                    joint += usize::from(check(claim.unwrap(), &case, &data, *row as usize - 1));
                }
            }
        }
    }
    assert!(
        checked > 500 && joint > 50,
        "the cases are too easy: {checked} claims, {joint} joint"
    );
}
