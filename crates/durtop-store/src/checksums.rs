//! A checksum for each block of a segment's file, so that a part of it can be read alone and still
//! be trusted. The list is in the file's footer, whose own checksum is in the manifest.

use std::ops::Range;

/// Smaller blocks mean less to read around a page, and a longer list.
const BLOCK_BYTES: usize = 16 << 10;
const HEX_DIGITS: usize = 8;

/// The key of the list in Parquet's own metadata. Its value has eight hexadecimal digits for the
/// CRC-32 of each 16 KiB of the bytes before the footer.
pub const KEY: &str = "durtop.crc32";

pub struct Checksums {
    of_blocks: Vec<u32>,
    /// The length of what they cover.
    bytes: u64,
}

impl Checksums {
    pub fn of(contents: &[u8]) -> Self {
        Self {
            of_blocks: contents.chunks(BLOCK_BYTES).map(crc32fast::hash).collect(),
            bytes: contents.len() as u64,
        }
    }

    pub fn text(&self) -> String {
        self.of_blocks
            .iter()
            .map(|crc32| format!("{crc32:08x}"))
            .collect()
    }

    /// `None` unless the text is a list for so many bytes.
    pub fn parse(text: &str, bytes: u64) -> Option<Self> {
        let read = |digits| u32::from_str_radix(str::from_utf8(digits).ok()?, 16).ok();
        let of_blocks: Vec<u32> = text
            .as_bytes()
            .chunks(HEX_DIGITS)
            .map(read)
            .collect::<Option<_>>()?;
        (of_blocks.len() as u64 == bytes.div_ceil(BLOCK_BYTES as u64))
            .then_some(Self { of_blocks, bytes })
    }

    pub fn memory(&self) -> usize {
        size_of_val(&self.of_blocks[..])
    }

    /// The runs of whole blocks that hold the ranges, in order. `None` if one lies beyond them all.
    pub fn blocks_over(&self, ranges: &[Range<u64>]) -> Option<Vec<Range<u64>>> {
        let block = BLOCK_BYTES as u64;
        let mut ranges = ranges.to_vec();
        ranges.sort_unstable_by_key(|range| range.start);
        let mut runs: Vec<Range<u64>> = Vec::new();
        for range in ranges {
            if range.end > self.bytes {
                return None;
            }
            let start = range.start / block * block;
            let end = range.end.next_multiple_of(block).min(self.bytes);
            match runs.last_mut() {
                Some(last) if start <= last.end => last.end = last.end.max(end),
                _ => runs.push(start..end),
            }
        }
        Some(runs)
    }

    /// Are these the bytes of one of those runs?
    pub fn confirm(&self, run: &Range<u64>, contents: &[u8]) -> bool {
        let expected = &self.of_blocks[run.start as usize / BLOCK_BYTES..];
        let mut blocks = contents.chunks(BLOCK_BYTES).zip(expected);
        contents.len() as u64 == run.end - run.start
            && blocks.all(|(block, &crc32)| crc32fast::hash(block) == crc32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_of_blocks_is_confirmed_only_if_it_is_whole_and_unchanged() {
        let mut contents: Vec<u8> = (0..70_000).map(|place| (place % 251) as u8).collect();
        let text = Checksums::of(&contents).text();
        assert!(Checksums::parse(&text, 90_000).is_none());
        let checksums = Checksums::parse(&text, 70_000).unwrap();

        let runs = checksums
            .blocks_over(&[69_000..69_001, 5..9, 16_000..17_000])
            .unwrap();
        assert_eq!(runs, [0..32_768, 65_536..70_000]);
        assert_eq!(checksums.blocks_over(&[0..1, 9..70_001]), None);
        assert!(checksums.confirm(&runs[1], &contents[65_536..]));
        assert!(!checksums.confirm(&runs[0], &contents[..16_384]));
        contents[69_999] ^= 1;
        assert!(!checksums.confirm(&runs[1], &contents[65_536..]));
    }
}
