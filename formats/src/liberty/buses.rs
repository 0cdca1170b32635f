//! How a library names the members of its buses.

use rustc_hash::FxHashMap;

use super::syntax::LibertyGroup;

/// What a `library` group says of buses.
#[derive(Default)]
pub(super) struct BusRules<'a> {
    pub(super) types: FxHashMap<&'a str, LibertyGroup<'a>>,
    /// Its `bus_naming_style`, such as `%s<%d>`.
    pub(super) style: Option<&'a str>,
}

impl BusRules<'_> {
    /// The names by which the library may know a member. The first is Verilog's.
    pub(super) fn member_names(&self, bus: &str, index: i64) -> Vec<String> {
        let mut names = vec![format!("{bus}[{index}]"), format!("{bus}<{index}>")];
        names.extend(self.style.map(|style| style.replacen("%d", &index.to_string(), 1).replacen("%s", bus, 1)));
        names
    }

    pub(super) fn has_round_brackets(&self) -> bool {
        self.style.is_some_and(|style| style.contains('('))
    }
}

/// The indices from the first to the last.
#[derive(Clone, Copy)]
pub(super) struct IndexRange {
    from: i64,
    to: i64,
}

impl IndexRange {
    /// The indices of a `type` group.
    pub(super) fn of_type(group: &LibertyGroup) -> Self {
        let number = |key| group.get(key).and_then(|text| text.parse::<i32>().ok()).map(i64::from);
        let extent = number("bit_width").map(|width| width - 1);
        match (number("bit_from"), number("bit_to"), extent) {
            (None, None, _) => Self { from: extent.unwrap_or(0), to: 0 },
            (Some(from), None, Some(extent)) if from < extent || group.get("downto") == Some("false") => {
                Self { from, to: from + extent }
            }
            (Some(from), None, Some(extent)) => Self { from, to: from - extent },
            (from, to, _) => Self { from: from.unwrap_or(0), to: to.unwrap_or(0) },
        }
    }

    pub(super) fn width(self) -> usize {
        self.from.abs_diff(self.to) as usize + 1
    }

    pub(super) fn index(self, position: usize) -> i64 {
        if self.from <= self.to { self.from + position as i64 } else { self.from - position as i64 }
    }
}

/// A name with a range of indices in it, such as `D[3:0]` or `D_3:0`.
pub(super) struct MemberRange<'a> {
    before: &'a str,
    after: &'a str,
    pub(super) indices: IndexRange,
}

impl<'a> MemberRange<'a> {
    pub(super) fn parse(name: &'a str) -> Option<Self> {
        let (left, right) = name.split_once(':')?;
        let before = left.trim_end().trim_end_matches(|c: char| c.is_ascii_digit());
        let after = right.trim_start().trim_start_matches(|c: char| c.is_ascii_digit());
        let number = |text: &str| text.trim().parse::<i32>().ok().map(i64::from);
        let from = number(&left[before.len()..])?;
        let to = number(&right[..right.len() - after.len()])?;
        Some(Self { before: before.trim_end(), after: after.trim_start(), indices: IndexRange { from, to } })
    }

    pub(super) fn member(&self, position: usize) -> String {
        format!("{}{}{}", self.before, self.indices.index(position), self.after)
    }
}

/// Where a pin stands among those that share its attributes, by which it picks the members of other buses.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct MemberPlace {
    pub(super) in_bus: usize,
    pub(super) in_range: Option<RangePlace>,
}

/// Where a pin stands in a group such as `pin (Y[3:2])`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct RangePlace {
    pub(super) position: usize,
    pub(super) width: usize,
}

impl MemberPlace {
    pub(super) fn in_bus(in_bus: usize) -> Self {
        Self { in_bus, in_range: None }
    }

    /// The position of its counterpart among that many members.
    pub(super) fn among(self, members: usize) -> Option<usize> {
        match self.in_range {
            _ if members == 1 => Some(0),
            Some(RangePlace { position, width }) if width == members => Some(position),
            _ => (self.in_bus < members).then_some(self.in_bus),
        }
    }
}
