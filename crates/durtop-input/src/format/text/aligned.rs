//! Columns that are parted by runs of spaces, rewritten line for line with tabs between them.
//!
//! Mostly each word is a cell. Where cells have spaces in them or are left blank, a word's place in its
//! line says which column it is in.

use std::collections::BTreeMap;
use std::ops::Range;

use durtop_core::Result;

use super::chunks::Chunks;
use super::encoding::Decoding;
use super::layout::{Layout, NO_DELIMITER, is_value};
use crate::cell::is_missing_mark;
use crate::error::{no_room, unreadable};
use crate::files::Bytes;
use crate::options::Header;

/// As many as are sampled to find a delimiter, after any comments.
const SAMPLE_LINES: usize = 300;
/// This many in ten of the rows must have the usual number of words, if each word is to be a cell.
const LEAST_EVEN_TENTHS: usize = 8;

/// Some characters between spaces, or between quotes.
struct Word<'a> {
    text: &'a str,
    /// Counted in characters.
    place: Range<usize>,
}

fn words(line: &str) -> Vec<Word<'_>> {
    let mut words = Vec::new();
    let mut rest = line;
    let mut end = 0;
    loop {
        let text = rest.trim_start();
        if text.is_empty() {
            return words;
        }
        let start = end + rest[..rest.len() - text.len()].chars().count();
        let quoted = text
            .strip_prefix('"')
            .and_then(|inner| inner.find('"'))
            .map_or(0, |at| at + 2);
        let length = text[quoted..]
            .find(char::is_whitespace)
            .map_or(text.len(), |at| quoted + at);
        let (text, later) = text.split_at(length);
        end = start + text.chars().count();
        words.push(Word {
            text,
            place: start..end,
        });
        rest = later;
    }
}

/// Takes off a word such as `Provisional`, which stands apart after a row of so many cells that end in a number.
fn drop_remark(words: &mut Vec<Word<'_>>, width: usize) {
    if let [.., cell, remark] = &words[..]
        && words.len() == width + 1
        && remark.place.start > cell.place.end + 1
        && remark.text.chars().all(char::is_alphabetic)
        && !is_missing_mark(remark.text)
        && !cell.text.contains(char::is_alphabetic)
    {
        words.pop();
    }
}

/// A line of the sample that is neither blank nor a rule.
struct Line<'a> {
    number: u64,
    text: &'a str,
    words: Vec<Word<'a>>,
}

impl Line<'_> {
    fn is_comment(&self) -> bool {
        is_comment(self.text)
    }

    fn is_data(&self) -> bool {
        !self.is_comment()
            && self
                .words
                .iter()
                .any(|word| is_value(word.text.trim_matches('"')))
    }
}

fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with('#')
}

/// Is it blank, or like `-----  ---`?
fn is_rule(line: &str) -> bool {
    let is_drawn = line.contains("---") || line.contains("===") || line.trim().is_empty();
    is_drawn
        && line
            .chars()
            .all(|c| c.is_whitespace() || "-=+_".contains(c))
}

fn lines_of(text: &str) -> impl Iterator<Item = &str> {
    // `lines` knows LF and CR LF, but not a lone CR.
    text.lines().flat_map(|line| line.split('\r'))
}

/// The names in a comment such as `# t v` or `#Fields: t v`.
fn commented_names(line: &str) -> Vec<&str> {
    let mut names: Vec<&str> = line
        .trim_start_matches(['#', ' '])
        .split_whitespace()
        .collect();
    if names.first().is_some_and(|first| first.ends_with(':')) {
        names.remove(0);
    }
    names
}

/// How a file's lines are cut into cells.
pub struct Alignment {
    /// The line on which the table starts. Those above it are titles.
    pub first_line: u64,
    pub has_header: bool,
    /// Where each column is in a line, or nothing if each word is a cell.
    columns: Vec<Range<usize>>,
    /// The usual number of words in a row.
    width: usize,
}

impl Alignment {
    /// That of the text, if its `layout` as delimited text is in doubt and this reads it better.
    pub fn in_place_of(
        layout: &Layout,
        header: Header,
        text: &[u8],
        wanted: &[String],
    ) -> Option<Self> {
        let has_one_column = layout.delimiter == NO_DELIMITER;
        let is_in_doubt = has_one_column || (!layout.has_header && header == Header::Detect);
        let alignment = is_in_doubt.then(|| Self::detect(text, wanted))??;
        (has_one_column || alignment.has_header).then_some(alignment)
    }

    /// `None` unless the text is a table of several such columns. `wanted` has the names that the command
    /// uses, in lower case.
    pub fn detect(text: &[u8], wanted: &[String]) -> Option<Self> {
        let lines = sample(str::from_utf8(text).ok()?);
        let mut rows_by_width = BTreeMap::<usize, usize>::new();
        for line in lines.iter().filter(|line| line.is_data()) {
            *rows_by_width.entry(line.words.len()).or_default() += 1;
        }
        let (width, even_rows) = rows_by_width.into_iter().max_by_key(|&(_, rows)| rows)?;
        let usual = lines
            .iter()
            .position(|line| line.is_data() && line.words.len() == width)?;
        let heading = lines[..usual]
            .iter()
            .rposition(|line| !line.is_data() && !line.is_comment());
        let first_row = heading.map_or(usual, |heading| heading + 1);
        let rows: Vec<&Line<'_>> = lines[first_row..]
            .iter()
            .filter(|line| line.is_data())
            .collect();

        let is_one_name = |line: &Line<'_>| wanted.contains(&line.text.trim().to_lowercase());
        let has_one_name =
            heading == Some(0) && lines[0].words.len() == 1 && !lines[0].text.starts_with('"');
        // A row such as `2020 01 15` is one date or three numbers. Only its header can tell.
        let header = header_of_words(&lines[..first_row], width);
        let is_one_value = header.is_none() && rows.iter().all(|row| is_value(row.text.trim()));
        let has_one_column = width < 2
            || lines.iter().any(is_one_name)
            || is_one_value
            || (has_one_name && width == 2);
        if has_one_column {
            return None;
        }
        if let Some(header) = heading.map(|heading| &lines[heading])
            && let Some(columns) = fixed_columns(header, &rows)
            && (columns.len() != width || even_rows < rows.len() || header.words.len() != width)
        {
            return Some(Self {
                first_line: header.number,
                has_header: true,
                width,
                columns,
            });
        }
        let is_even = |row: &&&Line<'_>| {
            let mut words = words(row.text);
            drop_remark(&mut words, width);
            words.len() == width
        };
        (10 * rows.iter().filter(is_even).count() >= LEAST_EVEN_TENTHS * rows.len()).then(|| Self {
            first_line: header.unwrap_or(rows[0]).number,
            has_header: header.is_some(),
            columns: Vec::new(),
            width,
        })
    }

    pub fn rewrite(&self, bytes: &Bytes, decoding: &Decoding) -> Result<Bytes> {
        Bytes::spool(|out| {
            for chunk in Chunks::new(bytes, decoding, None, 0)? {
                let chunk = chunk?;
                let text = str::from_utf8(&chunk.text).map_err(unreadable)?;
                for (number, line) in (chunk.first_line..).zip(lines_of(text)) {
                    writeln!(out, "{}", self.with_tabs(number, line)).map_err(no_room)?;
                }
            }
            Ok(())
        })
    }

    fn with_tabs(&self, number: u64, line: &str) -> String {
        if number == self.first_line && is_comment(line) {
            return commented_names(line).join("\t");
        }
        if number < self.first_line || is_comment(line) || is_rule(line) {
            return String::new();
        }
        let mut words = words(line);
        if self.columns.is_empty() {
            drop_remark(&mut words, self.width);
            let cells: Vec<&str> = words.iter().map(|word| word.text).collect();
            return cells.join("\t");
        }
        match cells_by_place(&words, &self.columns) {
            Some(cells) => cells.join("\t"),
            // As one cell, it is either a note at the end or a ragged row.
            None => line.replace(['\t', '"'], " "),
        }
    }
}

fn sample(text: &str) -> Vec<Line<'_>> {
    let mut uncommented = 0;
    let numbered = (1..).zip(lines_of(text)).filter(|(_, text)| !is_rule(text));
    numbered
        .take_while(|(_, text)| {
            uncommented += usize::from(!is_comment(text));
            uncommented <= SAMPLE_LINES
        })
        .map(|(number, text)| Line {
            number,
            text,
            words: words(text),
        })
        .collect()
}

/// Of the lines above the data, the one with a name for each word of a row. Units come below names, so
/// it is the first of the last run of such lines.
fn header_of_words<'a>(above: &'a [Line<'a>], width: usize) -> Option<&'a Line<'a>> {
    let names_each_word = |line: &&Line<'_>| {
        if line.is_comment() {
            let names = commented_names(line.text);
            return names.len() == width && !names.iter().any(|name| is_value(name));
        }
        // R has no name for its row names.
        let lacks_one = line.words.len() + 1 == width && line.text.starts_with('"');
        !line.is_data() && (line.words.len() == width || lacks_one)
    };
    let mut run = above
        .iter()
        .rev()
        .skip_while(|line| !names_each_word(line))
        .peekable();
    let is_commented = run.peek()?.is_comment();
    run.take_while(|line| names_each_word(line) && line.is_comment() == is_commented)
        .last()
}

/// The stretches between the places that are blank in every line, if the header lines up with the rows.
fn fixed_columns(header: &Line<'_>, rows: &[&Line<'_>]) -> Option<Vec<Range<usize>>> {
    struct Stretch {
        place: Range<usize>,
        has_name: bool,
        has_cells: bool,
    }
    let names = header.words.iter().map(|word| (word, true));
    let cells = rows
        .iter()
        .flat_map(|row| &row.words)
        .map(|word| (word, false));
    let mut all: Vec<(&Word<'_>, bool)> = names.chain(cells).collect();
    all.sort_unstable_by_key(|(word, _)| word.place.start);
    let stretch = |(word, is_name): (&Word<'_>, bool)| Stretch {
        place: word.place.clone(),
        has_name: is_name,
        has_cells: !is_name,
    };
    let mut stretches: Vec<Stretch> = all.into_iter().map(stretch).collect();
    let mut join_where = |belongs: fn(&Stretch, &Stretch) -> bool| {
        stretches.dedup_by(|later, earlier| {
            let is_joined = belongs(earlier, later);
            if is_joined {
                earlier.place.end = earlier.place.end.max(later.place.end);
                earlier.has_name |= later.has_name;
                earlier.has_cells |= later.has_cells;
            }
            is_joined
        });
    };
    join_where(|earlier, later| later.place.start <= earlier.place.end);
    // A space within a cell or a name can fall in the same place in every line.
    join_where(|earlier, later| {
        let are_both_columns = [earlier, later]
            .iter()
            .all(|own| own.has_name && own.has_cells);
        later.place.start == earlier.place.end + 1 && !are_both_columns
    });
    let has_names = stretches.iter().skip(1).all(|stretch| stretch.has_name);
    let columns: Vec<Range<usize>> = stretches.into_iter().map(|stretch| stretch.place).collect();
    let mut lines = rows.iter().copied().chain([header]);
    let all_fit = lines.all(|line| cells_by_place(&line.words, &columns).is_some());
    (has_names && all_fit && columns.len() > 1 && header.text.trim().contains("  "))
        .then_some(columns)
}

/// `None` if a word is in no one column, or two in one column are too far apart, or numbers.
fn cells_by_place(words: &[Word<'_>], columns: &[Range<usize>]) -> Option<Vec<String>> {
    let mut cells = vec![String::new(); columns.len()];
    let mut previous: Option<&Word<'_>> = None;
    for word in words {
        let first = columns.partition_point(|column| column.end <= word.place.start);
        let mut meeting =
            (first..columns.len()).take_while(|&column| columns[column].start < word.place.end);
        let cell = match (meeting.next(), meeting.next(), previous) {
            (Some(column), None, _) => &mut cells[column],
            // A longer text than the sample had goes on beyond its column.
            (None, _, Some(previous)) if word.place.start == previous.place.end + 1 => {
                cells.iter_mut().rfind(|cell| !cell.is_empty())?
            }
            _ => return None,
        };
        if let Some(previous) = previous.filter(|_| !cell.is_empty()) {
            let are_numbers = [previous, word]
                .iter()
                .all(|own| own.text.parse::<f64>().is_ok());
            if are_numbers || word.place.start != previous.place.end + 1 {
                return None;
            }
            cell.push(' ');
        }
        cell.push_str(word.text);
        previous = Some(word);
    }
    Some(cells)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rewritten(text: &str) -> Option<String> {
        let alignment = Alignment::detect(text.as_bytes(), &[])?;
        let lines = (1..)
            .zip(text.lines())
            .map(|(number, line)| alignment.with_tabs(number, line));
        Some(lines.collect::<Vec<_>>().join("/").replace('\t', "|"))
    }

    #[test]
    fn each_word_is_a_cell_where_the_rows_are_even() {
        assert_eq!(
            rewritten("Rain in mm\nt v\n--- -\n1   2\n 3 4").unwrap(),
            "/t|v//1|2/3|4"
        );
        assert_eq!(
            rewritten("#YY MM v\n#yr mo m\n2020 01 1\n2020 02 1").unwrap(),
            "YY|MM|v//2020|01|1/2020|02|1"
        );
    }

    #[test]
    fn a_remark_after_a_row_is_no_cell() {
        let text = "yyyy v\n     mm\n2020 1.5\n2021 2.5\n2022 3.5#  Provisional";
        assert_eq!(
            rewritten(text).unwrap(),
            "yyyy|v/mm/2020|1.5/2021|2.5/2022|3.5#"
        );
    }

    #[test]
    fn places_decide_where_cells_have_spaces_or_are_blank() {
        let text = "\
Time              City      Max Temp
2020-01-01 10:00  New York       3.5
2020-01-01 11:00                 4.5
2020-01-01 12:00  Rome              ";
        let cells = "Time|City|Max Temp/2020-01-01 10:00|New York|3.5/2020-01-01 11:00||4.5/2020-01-01 12:00|Rome|";
        assert_eq!(rewritten(text).unwrap(), cells);
    }

    #[test]
    fn one_column_with_spaces_stays_one() {
        for text in [
            "at\n2020-01-01 10:00",
            "v\n1 200\n3 400",
            "road\nRoute 66\nRoute 9",
            "a b\nc d",
        ] {
            assert_eq!(rewritten(text), None, "{text}");
        }
    }
}
