//! Orientations, polygons and arrays, which LEF and DEF write alike.

use faultline_core::{Rect, Xy};

use super::words::Words;
use crate::error::ReadResult;
use crate::limits::POLYGON_CORNERS;

/// A turn about the origin, which the last four follow with a mirror from left to right.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) enum Orientation {
    #[default]
    North,
    West,
    South,
    East,
    FlippedNorth,
    FlippedWest,
    FlippedSouth,
    FlippedEast,
}

impl Orientation {
    const NAMES: [(&str, Orientation); 8] = [
        ("N", Orientation::North),
        ("W", Orientation::West),
        ("S", Orientation::South),
        ("E", Orientation::East),
        ("FN", Orientation::FlippedNorth),
        ("FW", Orientation::FlippedWest),
        ("FS", Orientation::FlippedSouth),
        ("FE", Orientation::FlippedEast),
    ];

    /// Steps over an orientation, if one is there.
    pub(super) fn accept(words: &mut Words) -> ReadResult<Option<Orientation>> {
        match Self::NAMES.iter().find(|(name, _)| words.is(name)) {
            Some(&(_, orientation)) => words.advance().map(|()| Some(orientation)),
            None => Ok(None),
        }
    }

    pub(super) fn turn(self, rect: Rect) -> Rect {
        let point = |Xy { x, y }| match self {
            Orientation::North => Xy { x, y },
            Orientation::West => Xy { x: -y, y: x },
            Orientation::South => Xy { x: -x, y: -y },
            Orientation::East => Xy { x: y, y: -x },
            Orientation::FlippedNorth => Xy { x: -x, y },
            Orientation::FlippedWest => Xy { x: y, y: x },
            Orientation::FlippedSouth => Xy { x, y: -y },
            Orientation::FlippedEast => Xy { x: -y, y: -x },
        };
        Rect::between(point(rect.low()), point(rect.high()))
    }
}

/// A turn, and then a move.
#[derive(Clone, Copy, Debug)]
pub(super) struct Placement {
    pub(super) at: Xy,
    pub(super) orientation: Orientation,
}

impl Placement {
    pub(super) const KEYWORDS: &[&str] = &["PLACED", "FIXED", "COVER"];

    /// `point orientation`.
    pub(super) fn read(words: &mut Words) -> ReadResult<Placement> {
        let at = words.point()?;
        let orientation =
            Orientation::accept(words)?.ok_or_else(|| words.expected("an orientation, such as N or FS"))?;
        Ok(Placement { at, orientation })
    }

    pub(super) fn apply(self, rect: Rect) -> Rect {
        self.orientation.turn(rect).moved(self.at)
    }
}

/// The points up to the end of a statement or option, or up to an array's `DO`.
pub(super) fn read_points(words: &mut Words) -> ReadResult<Vec<Xy>> {
    let mut points = vec![words.point()?];
    while !words.is_any(&[";", "+", "DO"]) {
        points.push(words.point_after(points.last().copied())?);
    }
    Ok(points)
}

/// Reads a polygon's corners, and cuts it into level strips. A strip reaches as far as a slanted edge does within it.
pub(super) fn read_polygon(words: &mut Words) -> ReadResult<Vec<Rect>> {
    let corners = read_points(words)?;
    if !(3..=POLYGON_CORNERS).contains(&corners.len()) {
        return Err(words.error(format!("a polygon must have from 3 to {POLYGON_CORNERS} corners")));
    }
    let mut levels: Vec<i32> = corners.iter().map(|corner| corner.y).collect();
    levels.sort_unstable();
    levels.dedup();
    words.count_copies(levels.len() * corners.len() / 2)?;
    let mut strips = Vec::new();
    for pair in levels.windows(2) {
        let edges = corners.iter().zip(corners.iter().cycle().skip(1));
        let crossing = edges.filter(|(from, to)| from.y.min(to.y) <= pair[0] && pair[1] <= from.y.max(to.y));
        let mut walls: Vec<Rect> = crossing
            .map(|(&from, &to)| Rect::between(on_edge(from, to, pair[0]), on_edge(from, to, pair[1])))
            .collect();
        walls.sort_by_key(|wall| wall.centre().x);
        strips.extend(walls.chunks_exact(2).map(|sides| sides[0].union(sides[1])));
    }
    Ok(strips)
}

fn on_edge(from: Xy, to: Xy, y: i32) -> Xy {
    let run = i64::from(to.x - from.x) * i64::from(y - from.y) / i64::from(to.y - from.y);
    Xy { x: from.x + run as i32, y }
}

/// The places of something that stands at `first`, and may be repeated by `DO columns BY rows STEP x y`.
pub(super) fn read_array(words: &mut Words, first: Xy) -> ReadResult<Vec<Xy>> {
    if !words.accept("DO")? {
        return Ok(vec![first]);
    }
    let columns = words.count()?;
    words.expect("BY")?;
    let rows = words.count()?;
    words.expect("STEP")?;
    let step = words.point()?;
    words.count_copies((columns as usize).saturating_mul(rows.max(1) as usize))?;
    let mut places = Vec::new();
    for column in 0..columns {
        for row in 0..rows {
            let x = words.in_range(f64::from(first.x) + f64::from(column) * f64::from(step.x))?;
            let y = words.in_range(f64::from(first.y) + f64::from(row) * f64::from(step.y))?;
            places.push(Xy { x, y });
        }
    }
    Ok(places)
}

/// Steps over `MASK number`, which says nothing of where a shape lies.
pub(super) fn skip_mask(words: &mut Words) -> ReadResult {
    if words.accept("MASK")? { words.advance() } else { Ok(()) }
}
