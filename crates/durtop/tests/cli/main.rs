//! The real binary, in a scratch folder, with real server processes on loopback.

mod appends;
mod asking;
mod binary_formats;
mod claims;
mod cluster;
mod damage;
mod docs;
mod explorer;
mod harness;
mod live;
mod operating;
mod output;
mod parallel;
mod plots;
mod publishers;
mod row_groups;
mod security;
mod series;
mod text_forms;
mod typed_files;
mod wide_ids;

/// A small table. Every other form of it must also give [`ANSWER`] to [`ASK`].
const CLEAN: &str = "\
day,name,value
2023-12-01,Zoë,1200.5
2023-12-13,Ana,-3.25
2023-12-14,José,
2023-12-28,Bo,1500
";
const ASK: &str = "--score value -k 2 --back 1mo --select day,name,value --format csv";
const ANSWER: &str = "\
day,name,value,_row,_score,_rank,_complete
2023-12-01,Zoë,1200.5,1,1200.5,1,false
2023-12-13,Ana,-3.25,2,-3.25,2,false
2023-12-28,Bo,1500.0,4,1500.0,1,false
";
