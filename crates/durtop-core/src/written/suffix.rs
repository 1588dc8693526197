//! A number with something after it: `1.25M`, `12.5 °C` or `221.0*`.

/// The powers of ten that letters stand for. A small `m` or `b` is left out, as more often a unit.
const MULTIPLIERS: [(&str, u8); 8] = [
    ("K", 3),
    ("k", 3),
    ("M", 6),
    ("mn", 6),
    ("B", 9),
    ("bn", 9),
    ("T", 12),
    ("tn", 12),
];
/// What refers to a note on a value's quality.
const MARK_SIGNS: &str = "*#†‡§^?!+";
/// The letters that publishers put after a value: accumulated, estimated, provisional, revised,
/// suspect and variable.
const MARK_LETTERS: &str = "AEPRSVeprs";
/// Anything longer after a number is prose.
const MOST_CHARACTERS: usize = 16;
/// Such as `[12]` or `(est.)`.
const MOST_BRACKETED_BYTES: usize = 6;

/// A cell, cut where its number ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Suffixed<'a> {
    /// It has a digit, but may yet prove to be no number.
    pub number: &'a str,
    /// Never empty.
    pub suffix: &'a str,
    /// No space parts the two.
    pub is_attached: bool,
}

impl<'a> Suffixed<'a> {
    pub fn split(cell: &'a str) -> Option<Self> {
        let mut end = cell.find(|c: char| c.is_ascii_digit())?;
        loop {
            let rest = cell[end..].trim_start_matches(|c: char| c.is_ascii_digit());
            end = cell.len() - rest.len();
            match after_joint(rest) {
                Some(digits) => end = cell.len() - digits.len(),
                None => break,
            }
        }
        let (number, rest) = cell.split_at(end);
        let suffix = rest.trim();
        let is_short = suffix.chars().nth(MOST_CHARACTERS).is_none();
        (!suffix.is_empty() && is_short).then_some(Self {
            number,
            suffix,
            is_attached: !rest.starts_with(char::is_whitespace),
        })
    }

    /// The zeros that the suffix stands for, if it is a multiplier.
    pub fn zeros(self) -> Option<u8> {
        let known = MULTIPLIERS.iter().find(|(name, _)| *name == self.suffix);
        known.map(|&(_, zeros)| zeros)
    }

    /// Is the suffix a sign such as `*`, or a note such as `[1]`?
    pub fn is_mark(self) -> bool {
        let suffix = self.suffix;
        let is_bracketed = (suffix.starts_with('(') && suffix.ends_with(')'))
            || (suffix.starts_with('[') && suffix.ends_with(']'));
        suffix.chars().all(|sign| MARK_SIGNS.contains(sign))
            || (is_bracketed && suffix.len() <= MOST_BRACKETED_BYTES)
    }

    pub fn is_mark_letter(self) -> bool {
        // `1e` is more likely a number that was cut short.
        let is_cut_exponent = self.is_attached && self.suffix == "e";
        self.suffix.len() == 1 && MARK_LETTERS.contains(self.suffix) && !is_cut_exponent
    }

    pub fn may_be_unit(self) -> bool {
        self.suffix
            .starts_with(|c: char| c.is_alphabetic() || "°℃℉‰/%".contains(c))
    }
}

/// The rest after what joins two runs of digits in one number: a separator, or the `e` of an exponent.
fn after_joint(text: &str) -> Option<&str> {
    let rest = match text.strip_prefix(['e', 'E']) {
        Some(exponent) => exponent.strip_prefix(['+', '-']).unwrap_or(exponent),
        None => text.strip_prefix(['.', ',', ' ', '\u{a0}', '\u{202f}', '\'', '’'])?,
    };
    rest.starts_with(|c: char| c.is_ascii_digit())
        .then_some(rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cell_is_cut_after_its_whole_number() {
        let split = |cell| Suffixed::split(cell).map(|parts| (parts.number, parts.suffix));
        assert_eq!(split("-$1,200.5K"), Some(("-$1,200.5", "K")));
        assert_eq!(split("1 200,5 m3/s"), Some(("1 200,5", "m3/s")));
        assert_eq!(split("1e-3 eV"), Some(("1e-3", "eV")));
        assert_eq!(split("12"), None);
        assert_eq!(split("lots"), None);
    }
}
