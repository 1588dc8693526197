//! Splits a list of names and expressions at its own commas.

/// The entries, without the spaces around them. A comma within quotes or brackets belongs to its
/// entry. An entry may also be a bare name, so a bracket or an apostrophe that is never closed is
/// just a character.
pub fn split_list(list: &str) -> Vec<&str> {
    let mut entries = Vec::new();
    let mut start = 0;
    // The commas since each bracket that is still open.
    let mut open_brackets: Vec<Vec<usize>> = Vec::new();
    let mut commas = Vec::new();
    let mut quoted_until = 0;
    let mut previous = ' ';
    for (at, character) in list.char_indices() {
        let closing_quote = || list[at + 1..].find(character).map(|length| at + length + 2);
        match character {
            _ if at < quoted_until => {}
            '"' => quoted_until = closing_quote().unwrap_or(0),
            // As in "driver's team", an apostrophe within a word opens nothing.
            '\'' if !previous.is_alphanumeric() => quoted_until = closing_quote().unwrap_or(0),
            '(' | '[' => open_brackets.push(Vec::new()),
            ')' | ']' => drop(open_brackets.pop()),
            ',' => open_brackets.last_mut().unwrap_or(&mut commas).push(at),
            _ => {}
        }
        previous = character;
    }
    commas.extend(open_brackets.into_iter().flatten());
    for end in commas.into_iter().chain([list.len()]) {
        entries.push(list[start..end].trim());
        start = end + 1;
    }
    entries
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commas_in_brackets_and_quotes_stay_in_their_entry() {
        assert_eq!(
            split_list("a, round(b, 1),\"c, \"\"d\"\"\", e like 'it''s, %'"),
            ["a", "round(b, 1)", "\"c, \"\"d\"\"\"", "e like 'it''s, %'"]
        );
    }

    #[test]
    fn what_is_never_closed_is_part_of_a_name() {
        assert_eq!(
            split_list("driver's team,size (in,owner's name"),
            ["driver's team", "size (in", "owner's name"]
        );
    }
}
