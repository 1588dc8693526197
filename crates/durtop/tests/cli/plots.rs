//! What a plot shows, and what it says that it leaves out.

use crate::harness::{BothWays, Scratch, assert_contains, assert_ends_with};

#[test]
fn a_plot_is_thinned_and_survives_extreme_data() {
    let scratch = Scratch::new();
    scratch.run("gen walk -n 300k -o walk.parquet").ok();
    scratch
        .run("query walk.parquet --time t --score x1 --back 50000 --plot p.svg")
        .ok();
    let bytes = scratch.read("p.svg").len();
    assert!((20_000..300_000).contains(&bytes), "{bytes}");

    for rows in [
        "",
        "1,5\n",
        "1,-1.7e308\n2,1.7e308\n",
        "1,5e-324\n2,0\n",
        "0001-01-01,1\n9999-12-31,2\n",
        "2024-01-01T00:00:00.000000001,1\n",
    ] {
        scratch
            .write("d.csv", format!("t,v\n{rows}"))
            .run("query d.csv --time t --score v --back all --plot p.svg")
            .ok();
        assert_ends_with(scratch.read("p.svg").trim_end(), "</svg>");
    }
}

#[test]
fn each_group_has_a_panel_with_its_own_records_on_files_and_on_a_cluster() {
    let both = BothWays::new();
    let rows: String = (1..=28)
        .map(|day| format!("2024-02-{day:02},{},{}\n", day % 14, day * 10))
        .collect();
    both.scratch.write("f", format!("day,g,v\n{rows}"));
    both.run("load f --dataset d --shard-rows 5").ok();
    let plot = |flags: &str| {
        let flags = format!("--back all --plot p.svg {flags}");
        both.scratch.run(&format!("query f {flags}")).ok();
        let on_files = both.scratch.read("p.svg");
        both.run(&format!("query d {flags}")).ok();
        assert_eq!(both.scratch.read("p.svg"), on_files);
        on_files
    };

    let by_column = plot("--score v --by g");
    assert_contains(&by_column, "Left out: 4 answers in 2 other groups");
    assert_contains(&by_column, ">g = 13: 2 answers<");
    assert_contains(&by_column, ">2024-02-28: 280<");
    assert!(!by_column.contains("g = 1:"));
    // Each of the 24 is both a record and an answer.
    assert_eq!(by_column.matches("<circle").count(), 48);

    let by_expression = plot("--score 'v - lag(v)' --by 'weekday(day)' --ties first");
    assert_contains(&by_expression, ">weekday(day) = 4: 1 answer<");
    assert_eq!(by_expression.matches("<circle").count(), 27 + 7);
}

#[test]
fn a_png_has_the_answer_in_red() {
    let scratch = Scratch::new();
    scratch
        .write("f", "t,v\n1,5\n")
        .run("query f --time t --score v --back 1 --plot p.png")
        .ok();
    let picture = tiny_skia::Pixmap::load_png(scratch.path("p.png")).unwrap();
    // The one record is in the middle of the panel.
    let pixel = picture.pixel(2 * 520, 2 * 282).unwrap();
    assert!(pixel.red() > 150 && pixel.green() < 50, "{pixel:?}");
}
