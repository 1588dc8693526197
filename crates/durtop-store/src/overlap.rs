//! The times that each shard holds beyond its own, so that it can settle short windows alone.

use durtop_core::Result;
use durtop_core::internal::{Clock, Direction, Interval, Shard, Span, Time};

/// The default overlap on each side is a shard's own span divided by this. A wider one settles more
/// windows within the shard, and takes more memory.
const SPAN_DIVISOR: Time = 10;
/// But it takes in no more than about the shard's own rows divided by this. Otherwise a single row
/// with a stray time would stretch the span, and the shard would hold the whole dataset.
const ROWS_DIVISOR: u64 = 4;

/// Sets what each shard holds. `overlap` is a span, or empty for the default.
pub fn add_overlaps(shards: &mut [Shard], overlap: &str, clock: &Clock) -> Result<()> {
    let (Some(first), Some(last)) = (shards.first(), shards.last()) else {
        return Ok(());
    };
    let all = Interval::new(first.own.from, last.own.to);
    let given = match overlap {
        "" => None,
        span => Some(clock.span(span)?),
    };
    for number in 0..shards.len() {
        let own = shards[number].own;
        let span = |direction| given.unwrap_or_else(|| default_overlap(shards, number, direction));
        let from = clock.shift(own.from, span(Direction::Back), Direction::Back);
        let to = clock.shift(own.to, span(Direction::Ahead), Direction::Ahead);
        // A shard that reaches an end of the data holds all there is on that side.
        shards[number].held = Interval::new(
            if from <= all.from { Time::MIN } else { from },
            if to >= all.to { Time::MAX } else { to },
        );
    }
    Ok(())
}

/// The shards from `first` on are the tail, which overlaps nothing, and which nothing overlaps.
/// Otherwise an append would have a large shard rebuilt, or the tip would be large itself.
pub fn keep_tail_apart(shards: &mut [Shard], first: usize) {
    let Some(start) = shards.get(first).map(|shard| shard.own.from) else {
        return;
    };
    for shard in &mut shards[..first] {
        shard.held = shard.held.intersect(Interval::before(start));
    }
    for number in first..shards.len() {
        let previous = shards[..number].last();
        let next = shards.get(number + 1);
        shards[number].held = Interval::new(
            previous.map_or(Time::MIN, |previous| previous.own.to + 1),
            next.map_or(Time::MAX, |next| next.own.from - 1),
        );
    }
}

fn default_overlap(shards: &[Shard], number: usize, direction: Direction) -> Span {
    let Shard { own, rows, .. } = shards[number];
    let longest = (own.to - own.from) / SPAN_DIVISOR;
    let most_rows = rows.div_ceil(ROWS_DIVISOR);
    let neighbour = |shard: &Shard, distance| Neighbour {
        distance,
        length: shard.own.to - shard.own.from,
        rows: shard.rows,
    };
    Span::Fixed(match direction {
        Direction::Back => {
            let earlier = shards[..number].iter().rev();
            reach(
                earlier.map(|shard| neighbour(shard, own.from - shard.own.to)),
                most_rows,
                longest,
            )
        }
        Direction::Ahead => {
            let later = shards[number + 1..].iter();
            reach(
                later.map(|shard| neighbour(shard, shard.own.from - own.to)),
                most_rows,
                longest,
            )
        }
    })
}

/// Another shard, as seen from the edge of one.
struct Neighbour {
    /// To its nearer end.
    distance: Time,
    length: Time,
    rows: u64,
}

/// How far to go, up to `longest`, to take in at most about so many `rows` of the neighbours, which
/// come nearest first. Each one's rows are taken to be evenly spread.
fn reach(neighbours: impl Iterator<Item = Neighbour>, mut rows: u64, longest: Time) -> Time {
    for neighbour in neighbours.take_while(|neighbour| neighbour.distance <= longest) {
        if neighbour.rows > rows {
            let share = rows as f64 / neighbour.rows as f64;
            // One less, so that a neighbour whose rows all have one time is left out.
            let reach = neighbour.distance + (neighbour.length as f64 * share) as Time - 1;
            return reach.min(longest);
        }
        rows -= neighbour.rows;
    }
    longest
}

#[cfg(test)]
mod tests {
    use durtop_core::internal::{Kind, Zone};

    use super::*;

    /// What shards of a hundred rows each hold by default.
    fn held(own: &[(Time, Time)]) -> Vec<Interval> {
        let shard = |&(from, to): &(Time, Time)| Shard {
            own: Interval::new(from, to),
            held: Interval::EMPTY,
            rows: 100,
        };
        let mut shards: Vec<Shard> = own.iter().map(shard).collect();
        add_overlaps(&mut shards, "", &Clock::new(Kind::Decimal, Zone::utc())).unwrap();
        shards.iter().map(|shard| shard.held).collect()
    }

    #[test]
    fn evenly_spread_shards_overlap_by_a_tenth() {
        assert_eq!(
            held(&[(0, 100), (101, 201), (202, 302)])[1],
            Interval::new(91, 211)
        );
    }

    #[test]
    fn a_stray_time_at_either_end_takes_in_only_a_quarter_of_the_neighbour() {
        let held = held(&[(-1_000_000, 100), (101, 201), (202, 302), (303, 1_000_000)]);
        assert_eq!(held[0], Interval::new(Time::MIN, 125));
        assert_eq!(held[3], Interval::new(278, Time::MAX));
    }
}
