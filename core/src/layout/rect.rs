//! Points and rectangles on a die, in nanometres.

const NM_PER_MICRON: f64 = 1000.0;

/// A point, or a distance along both axes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Xy {
    /// To the right.
    pub x: i32,
    /// Upwards.
    pub y: i32,
}

/// A rectangle whose sides follow the axes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rect {
    /// The left side.
    pub x0: i32,
    /// The bottom.
    pub y0: i32,
    /// The right side.
    pub x1: i32,
    /// The top.
    pub y1: i32,
}

impl Rect {
    /// The rectangle with these opposite corners.
    pub fn between(a: Xy, b: Xy) -> Rect {
        Rect { x0: a.x.min(b.x), y0: a.y.min(b.y), x1: a.x.max(b.x), y1: a.y.max(b.y) }
    }

    /// From `[x0, y0, x1, y1]` in microns. A number that is out of range becomes the nearest that is not.
    pub fn from_microns(corners: [f64; 4]) -> Rect {
        let [x0, y0, x1, y1] = corners.map(|microns| (microns * NM_PER_MICRON).round() as i32);
        Rect::between(Xy { x: x0, y: y0 }, Xy { x: x1, y: y1 })
    }

    /// As `[x0, y0, x1, y1]` in microns.
    pub fn microns(self) -> [f64; 4] {
        [self.x0, self.y0, self.x1, self.y1].map(|nm| f64::from(nm) / NM_PER_MICRON)
    }

    /// The lower left corner.
    pub fn low(self) -> Xy {
        Xy { x: self.x0, y: self.y0 }
    }

    /// The upper right corner.
    pub fn high(self) -> Xy {
        Xy { x: self.x1, y: self.y1 }
    }

    /// The point in the middle.
    pub fn centre(self) -> Xy {
        Xy { x: self.x0.midpoint(self.x1), y: self.y0.midpoint(self.y1) }
    }

    /// Its size from left to right.
    pub fn width(self) -> i32 {
        self.x1.saturating_sub(self.x0)
    }

    /// Its size from bottom to top.
    pub fn height(self) -> i32 {
        self.y1.saturating_sub(self.y0)
    }

    /// In square microns.
    pub fn area(self) -> f64 {
        f64::from(self.width()) * f64::from(self.height()) / (NM_PER_MICRON * NM_PER_MICRON)
    }

    /// With each side moved outwards.
    pub fn grown(self, by: i32) -> Rect {
        Rect {
            x0: self.x0.saturating_sub(by),
            y0: self.y0.saturating_sub(by),
            x1: self.x1.saturating_add(by),
            y1: self.y1.saturating_add(by),
        }
    }

    /// At another place.
    pub fn moved(self, by: Xy) -> Rect {
        Rect { x0: self.x0 + by.x, y0: self.y0 + by.y, x1: self.x1 + by.x, y1: self.y1 + by.y }
    }

    /// The smallest rectangle that holds both.
    pub fn union(self, other: Rect) -> Rect {
        Rect {
            x0: self.x0.min(other.x0),
            y0: self.y0.min(other.y0),
            x1: self.x1.max(other.x1),
            y1: self.y1.max(other.y1),
        }
    }

    /// Whether the two have a point in common, if only on their edges.
    #[inline]
    pub fn touches(self, other: Rect) -> bool {
        (self.x0 <= other.x1) & (other.x0 <= self.x1) & (self.y0 <= other.y1) & (other.y0 <= self.y1)
    }

    /// What the two have in common, if they touch.
    pub fn overlap(self, other: Rect) -> Option<Rect> {
        self.touches(other).then(|| Rect {
            x0: self.x0.max(other.x0),
            y0: self.y0.max(other.y0),
            x1: self.x1.min(other.x1),
            y1: self.y1.min(other.y1),
        })
    }

    /// Whether the two together make a rectangle, as pieces of one straight wire do.
    pub(super) fn continues(self, other: Rect) -> bool {
        let same_columns = self.x0 == other.x0 && self.x1 == other.x1;
        let same_rows = self.y0 == other.y0 && self.y1 == other.y1;
        (same_columns || same_rows) && self.touches(other)
    }
}
