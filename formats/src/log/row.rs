//! One failure as a log states it, and the names that rows refer to.

use std::collections::HashMap;
use std::sync::Arc;

use super::budget::{ENTRY_BYTES, LogBudget};
use crate::error::quote;
use crate::patterns::TestSection;
use crate::words::{check_utf8, integer};

/// Marks the number of a chain test, for pattern files that count those apart.
pub(super) const CHAIN_TEST_PREFIX: &str = "chain:";

/// A log can have millions, so the [`RowTime`] is stored in pieces that leave no padding: a row takes 24 bytes.
#[derive(Debug, Clone, Copy)]
pub(super) struct FailRow {
    /// The line; in STDF, the number of the record.
    pub(super) line: u32,
    pub(super) pin: NameId,
    pub(super) expected: Option<LoggedLevel>,
    pub(super) observed: Option<LoggedLevel>,
    counted_by: CountedBy,
    number: u64,
    place_kind: PlaceKind,
    position: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum CountedBy {
    ChainTest,
    ScanTest,
    Label,
    Cycle,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum PlaceKind {
    Output,
    Strobe,
    Cell,
    CellOrOutput,
}

impl FailRow {
    pub(super) fn new(
        line: u32,
        pin: NameId,
        when: RowTime,
        expected: Option<LoggedLevel>,
        observed: Option<LoggedLevel>,
    ) -> Self {
        let (counted_by, number, place) = match when {
            RowTime::Pattern(TestSection::Chain, number, place) => (CountedBy::ChainTest, number, place),
            RowTime::Pattern(TestSection::Scan, number, place) => (CountedBy::ScanTest, number, place),
            RowTime::Label(label, place) => (CountedBy::Label, label.into(), place),
            RowTime::Cycle(cycle) => (CountedBy::Cycle, cycle, RowPlace::Output),
        };
        let (place_kind, position) = match place {
            RowPlace::Output => (PlaceKind::Output, 0),
            RowPlace::Strobe(strobe) => (PlaceKind::Strobe, strobe),
            RowPlace::Cell(cell) => (PlaceKind::Cell, cell),
            RowPlace::CellOrOutput(cell) => (PlaceKind::CellOrOutput, cell),
        };
        Self { line, pin, expected, observed, counted_by, number, place_kind, position }
    }

    pub(super) fn when(&self) -> RowTime {
        let place = match self.place_kind {
            PlaceKind::Output => RowPlace::Output,
            PlaceKind::Strobe => RowPlace::Strobe(self.position),
            PlaceKind::Cell => RowPlace::Cell(self.position),
            PlaceKind::CellOrOutput => RowPlace::CellOrOutput(self.position),
        };
        match self.counted_by {
            CountedBy::ChainTest => RowTime::Pattern(TestSection::Chain, self.number, place),
            CountedBy::ScanTest => RowTime::Pattern(TestSection::Scan, self.number, place),
            CountedBy::Label => RowTime::Label(self.number as NameId, place),
            CountedBy::Cycle => RowTime::Cycle(self.number),
        }
    }

    /// The other reading of a TetraMAX row such as `7 done 1`: an output, and what was expected there.
    pub(super) fn with_cell_as_expected_value(&self) -> Option<Self> {
        let is_open =
            self.place_kind == PlaceKind::Cell && self.position <= 1 && self.expected.or(self.observed).is_none();
        let expected = Some(LoggedLevel::Known(self.position == 1));
        is_open.then_some(Self { expected, place_kind: PlaceKind::Output, position: 0, ..*self })
    }

    pub(super) fn cycle(&self) -> Option<u64> {
        (self.counted_by == CountedBy::Cycle).then_some(self.number)
    }

    /// Whether the row can stand for any of an output's strobes in its pattern.
    pub(super) fn may_name_several_strobes(&self) -> bool {
        self.counted_by != CountedBy::Cycle && matches!(self.place_kind, PlaceKind::Output | PlaceKind::CellOrOutput)
    }

    /// Whether it gives a level that can be held against the good chip.
    pub(super) fn has_value(&self) -> bool {
        matches!(self.expected, Some(LoggedLevel::Known(_))) || matches!(self.observed, Some(LoggedLevel::Known(_)))
    }

    /// Equal for rows that repeat each other.
    pub(super) fn observation(&self) -> impl Ord + use<> {
        (self.counted_by, self.number, self.pin, self.place_kind, self.position)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum RowTime {
    Pattern(TestSection, u64, RowPlace),
    Label(NameId, RowPlace),
    Cycle(u64),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum RowPlace {
    Output,
    /// One of a pattern's several output strobes, from 0.
    Strobe(u32),
    /// A position in the unload, from 0.
    Cell(u32),
    /// From a format that gives outputs a position too: a cell if the pin unloads one.
    CellOrOutput(u32),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum LoggedLevel {
    Known(bool),
    /// X, or neither high nor low.
    Other,
}

impl LoggedLevel {
    pub(super) fn parse(text: &str, what: &str) -> Result<Self, String> {
        match text {
            "0" | "L" | "l" => Ok(Self::Known(false)),
            "1" | "H" | "h" => Ok(Self::Known(true)),
            "X" | "x" | "Z" | "z" | "T" | "t" | "M" | "m" => Ok(Self::Other),
            _ => match integer::<u8>(text, what) {
                Ok(bit @ 0..=1) => Ok(Self::Known(bit == 1)),
                _ => Err(format!("the {what} value must be 0, 1, L, H, X or Z, not {}", quote(text))),
            },
        }
    }
}

pub(super) type NameId = u32;

/// The pins and labels of one log, each stored once.
#[derive(Debug, Clone, Default)]
pub(super) struct LogNames {
    texts: Vec<Arc<str>>,
    ids: HashMap<Arc<str>, NameId>,
    bytes: usize,
}

impl LogNames {
    pub(super) fn id(&mut self, name: &str, budget: &mut LogBudget) -> Result<NameId, String> {
        if let Some(&id) = self.ids.get(name) {
            return Ok(id);
        }
        check_utf8(name)?;
        budget.take(ENTRY_BYTES + name.len())?;
        self.bytes += ENTRY_BYTES + name.len();
        let id = self.texts.len() as NameId;
        let name: Arc<str> = name.into();
        self.texts.push(name.clone());
        self.ids.insert(name, id);
        Ok(id)
    }

    pub(super) fn text(&self, id: NameId) -> &str {
        &self.texts[id as usize]
    }

    /// In the order of their ids.
    pub(super) fn texts(&self) -> &[Arc<str>] {
        &self.texts
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }
}
