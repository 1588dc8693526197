//! SQL's patterns: `%` stands for any characters, and `_` for one. There is no escape.

/// A pattern of `like` or `ilike`.
#[derive(Clone, Debug)]
pub struct Pattern {
    characters: Vec<char>,
    ignores_case: bool,
}

impl Pattern {
    pub fn new(text: &str, ignores_case: bool) -> Self {
        let mut pattern = Self {
            characters: Vec::new(),
            ignores_case,
        };
        pattern.characters = text.chars().map(|c| pattern.folded(c)).collect();
        pattern
    }

    /// One character always folds to one, so that `_` means the same with and without case.
    fn folded(&self, character: char) -> char {
        if !self.ignores_case {
            return character;
        }
        if character.is_ascii() {
            return character.to_ascii_lowercase();
        }
        // Going through the capital brings the two small sigmas together.
        let mut capitals = character.to_uppercase();
        let capital = capitals.next().filter(|_| capitals.len() == 0);
        let mut small = capital.unwrap_or(character).to_lowercase();
        small.next().unwrap_or(character)
    }

    /// Only the latest `%` ever has to take more characters, so no pattern takes exponential time.
    pub fn matches(&self, text: &str) -> bool {
        let mut pattern = &self.characters[..];
        let mut text = text.chars();
        // What follows the latest `%`, and the text that it was last tried on.
        let mut retry = None;
        loop {
            if let ['%', rest @ ..] = pattern {
                pattern = rest;
                retry = Some((pattern, text.clone()));
                continue;
            }
            match (pattern.split_first(), text.next()) {
                (None, None) => return true,
                (Some((&wanted, rest)), Some(next))
                    if wanted == '_' || wanted == self.folded(next) =>
                {
                    pattern = rest;
                }
                _ => {
                    let Some((after, tried)) = &mut retry else {
                        return false;
                    };
                    if tried.next().is_none() {
                        return false;
                    }
                    pattern = after;
                    text = tried.clone();
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use durtop_oracle::{pick, seeds};
    use rand::RngExt;

    use super::*;

    fn by_definition(pattern: &[char], text: &[char]) -> bool {
        match (pattern, text) {
            (['%', rest @ ..], _) => {
                (0..=text.len()).any(|skip| by_definition(rest, &text[skip..]))
            }
            ([wanted, rest @ ..], [next, text @ ..]) => {
                (*wanted == '_' || wanted == next) && by_definition(rest, text)
            }
            _ => pattern.is_empty() && text.is_empty(),
        }
    }

    #[test]
    fn matching_equals_the_definition() {
        for (_, mut random) in seeds(3_000) {
            let mut word = |letters: &[char]| -> Vec<char> {
                let length = random.random_range(0..7);
                (0..length).map(|_| pick(&mut random, letters)).collect()
            };
            let pattern = word(&['a', 'é', '%', '_']);
            let text = word(&['a', 'é', 'A']);
            let found = Pattern::new(&String::from_iter(&pattern), false)
                .matches(&String::from_iter(&text));
            assert_eq!(
                found,
                by_definition(&pattern, &text),
                "{pattern:?} {text:?}"
            );
        }
    }

    #[test]
    fn case_is_ignored_beyond_ascii_too() {
        assert!(Pattern::new("%ÖDΟΣ_", true).matches("grödος\u{df}"));
        assert!(!Pattern::new("%Ö", false).matches("ö"));
    }
}
