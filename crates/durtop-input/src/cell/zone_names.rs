//! Zones as a cell names them: `EST`, or `Europe/Berlin`.

use durtop_core::internal::{NANOS, Time, Zone};

/// Those that have one meaning in data, with their hours ahead of UTC. `CST`, `IST` and `BST` have several.
const ABBREVIATIONS: [(&str, i8); 25] = [
    ("HST", -10),
    ("AKST", -9),
    ("AKDT", -8),
    ("PST", -8),
    ("PDT", -7),
    ("MST", -7),
    ("MDT", -6),
    ("CDT", -5),
    ("EST", -5),
    ("EDT", -4),
    ("WET", 0),
    ("WEST", 1),
    ("CET", 1),
    ("CEST", 2),
    ("MEZ", 1),
    ("MESZ", 2),
    ("EET", 2),
    ("EEST", 3),
    ("JST", 9),
    ("KST", 9),
    ("AWST", 8),
    ("AEST", 10),
    ("AEDT", 11),
    ("NZST", 12),
    ("NZDT", 13),
];

/// What the user's own `zone` calls its times comes first.
pub fn instant_in_named_zone(wall: Time, name: &str, zone: Option<&Zone>) -> Option<Time> {
    if let Some(time) = zone.and_then(|zone| zone.resolve_named(wall, name)) {
        return Some(time);
    }
    if name.contains('/') {
        return Some(name.parse::<Zone>().ok()?.resolve(wall));
    }
    let (_, hours) = ABBREVIATIONS.iter().find(|(known, _)| *known == name)?;
    Some(wall - Time::from(*hours) * 3_600 * NANOS)
}

/// Does the cell look like the name or offset of a zone other than UTC?
pub fn is_zone_name(cell: &str) -> bool {
    let is_abbreviation = ["CST", "IST", "BST", "AST", "ADT"].contains(&cell)
        || ABBREVIATIONS.iter().any(|(known, _)| *known == cell);
    let is_spelled_out =
        cell.contains(['/', ':']) && cell.parse::<Zone>().is_ok_and(|zone| !zone.is_utc());
    is_abbreviation || is_spelled_out
}

/// The offset or zone with which a timestamp ends, or nothing for UTC.
#[inline]
pub fn written_zone(cell: &str) -> &str {
    /// That of `+05:30`.
    const LONGEST_OFFSET: usize = 6;
    if cell.ends_with(|c: char| c.is_ascii_digit()) {
        let mut last_bytes = cell.bytes().rev().take(LONGEST_OFFSET);
        let offset = last_bytes.position(|byte| byte == b'+' || byte == b'-');
        let offset = offset.map_or("", |after_sign| &cell[cell.len() - after_sign - 1..]);
        return if offset.bytes().any(|byte| (b'1'..=b'9').contains(&byte)) {
            offset
        } else {
            ""
        };
    }
    // A name has no digit in it, so the usual `Z` ends the search at once.
    let name = cell.rsplit(|c: char| c == ' ' || c.is_ascii_digit()).next();
    name.filter(|name| name.len() > 1 && is_zone_name(name))
        .unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_abbreviation_with_several_meanings_needs_the_users_zone() {
        let hours = |name, zone: &str| {
            let time = instant_in_named_zone(0, name, Some(&zone.parse().unwrap()));
            time.map(|time| time / (3_600 * NANOS))
        };
        assert_eq!(hours("EST", "UTC"), Some(5));
        assert_eq!(hours("CST", "UTC"), None);
        assert_eq!(hours("CST", "America/Chicago"), Some(6));
        assert_eq!(hours("CST", "Asia/Shanghai"), Some(-8));
        assert_eq!(hours("Asia/Tokyo", "UTC"), Some(-9));
    }

    #[test]
    fn utc_is_no_written_zone() {
        let cells = [
            "10:00+02:00",
            "10:00 -05",
            "10:00 EDT",
            "10:00+00:00",
            "10:00Z",
            "10:00 UTC",
        ];
        assert_eq!(
            cells.map(written_zone),
            ["+02:00", "-05", "EDT", "", "", ""]
        );
    }
}
