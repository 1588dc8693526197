//! Small pieces of text for people to read.

use std::borrow::Cow;

/// Could this character steer a terminal, or break the line or the SVG file that it is in?
pub fn steers(character: char) -> bool {
    let reorders_text = matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let separates_lines = matches!(character, '\u{2028}' | '\u{2029}');
    let is_barred_from_xml = matches!(character, '\u{fffe}' | '\u{ffff}');
    character.is_control() || reorders_text || separates_lines || is_barred_from_xml
}

/// The text with an escape in place of each character that [`steers`].
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(steers) {
        return text.into();
    }
    let mut escaped = String::new();
    for character in text.chars() {
        if steers(character) {
            escaped.extend(character.escape_default());
        } else {
            escaped.push(character);
        }
    }
    escaped.into()
}

/// A count with its noun, as in `1 row` or `2 rows`.
pub fn counted(count: u64, noun: &str) -> String {
    let plural = if count == 1 { "" } else { "s" };
    format!("{count} {noun}{plural}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_characters_that_steer_are_escaped() {
        assert_eq!(printable("Zoë \"é\"\n"), r#"Zoë "é"\n"#);
        assert_eq!(printable("\x1b[2J\u{202e}"), r"\u{1b}[2J\u{202e}");
    }

    #[test]
    fn only_one_is_singular() {
        let counts = [0, 1, 2].map(|count| counted(count, "row"));
        assert_eq!(counts, ["0 rows", "1 row", "2 rows"]);
    }
}
