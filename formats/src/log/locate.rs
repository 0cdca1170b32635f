//! Finds the observation that one row of a log is about, and checks the row against it.

use faultline_core::{Failure, OutputId, PatternSet, Point, PointId};
use smallvec::SmallVec;

use super::raw::{LogFormat, RawLog};
use super::row::{FailRow, LoggedLevel, RowPlace, RowTime};
use crate::error::quote;
use crate::pattern_file::ExpectedValues;
use crate::patterns::{ObservedPin, Patterns};

/// What to add to a log's numbers to get the pattern file's.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct NumberingShift {
    pub(super) cycle: i64,
    pub(super) pattern: i64,
    pub(super) cell: i64,
    /// Cells count from the scan-in end.
    pub(super) reversed: bool,
}

#[derive(PartialEq)]
pub(super) enum RowMatch {
    /// The observations that fit: several if the row names an output that its pattern strobes several times.
    Fits(SmallVec<[Failure; 1]>),
    /// The tester may compare there, but the good chip's value is not known.
    Masked(usize),
    /// The tester compares nothing there.
    Uncompared(Option<usize>),
}

pub(super) struct RowLocator<'a> {
    pub(super) log: &'a RawLog,
    pub(super) patterns: &'a Patterns,
    /// By the id of the name; only those of pins are filled in.
    pub(super) pins: Vec<ObservedPin>,
}

impl RowLocator<'_> {
    fn set(&self) -> &PatternSet {
        self.patterns.set()
    }

    fn pin_name(&self, row: &FailRow) -> String {
        quote(self.log.names.text(row.pin))
    }

    pub(super) fn locate(&self, row: &FailRow, shift: NumberingShift) -> Result<RowMatch, String> {
        let directory = &self.patterns.directory;
        let (pattern, place) = match row.when() {
            RowTime::Cycle(cycle) => return self.by_cycle(row, cycle, shift),
            RowTime::Label(label, place) => (directory.labelled(self.log.names.text(label))?, place),
            RowTime::Pattern(section, number, place) => {
                let number = number.checked_add_signed(shift.pattern).ok_or("no such pattern")?;
                (directory.pattern(section, number)?, place)
            }
        };
        let observed_pin = self.pins[row.pin as usize];
        let shifted = |cell: u32| usize::try_from(i64::from(cell) + shift.cell).ok();
        match (place, observed_pin.scan, observed_pin.output) {
            (RowPlace::Cell(cell), Some(pin), _) => self.in_unload(row, pattern, pin, shifted(cell), shift),
            (RowPlace::CellOrOutput(cell), Some(pin), output) if output.is_none() || shifted(cell).is_some() => {
                self.in_unload(row, pattern, pin, shifted(cell), shift)
            }
            (RowPlace::Cell(_), None, _) => match row.with_cell_as_expected_value() {
                Some(of_output) if self.log.format == LogFormat::TetraMax => self.locate(&of_output, shift),
                _ => Err(format!("{} unloads no chain, so it has no cells", self.pin_name(row))),
            },
            (_, _, Some(output)) => self.at_output(row, pattern, output, place),
            (_, _, None) => Err(format!("{} is a scan pin, so its row needs a cell", self.pin_name(row))),
        }
    }

    fn in_unload(
        &self,
        row: &FailRow,
        pattern: usize,
        pin: usize,
        cell: Option<usize>,
        shift: NumberingShift,
    ) -> Result<RowMatch, String> {
        let length = self.set().layout().pin_length(pin);
        let Some(cell) = cell.filter(|&cell| cell < length) else {
            return Err(format!("the cell is out of range: {} unloads {length} cells", self.pin_name(row)));
        };
        self.among(row, pattern, [Point::Unload { pin, cell: if shift.reversed { length - 1 - cell } else { cell } }])
    }

    fn at_output(&self, row: &FailRow, pattern: usize, output: OutputId, place: RowPlace) -> Result<RowMatch, String> {
        let strobes = 0..self.set().timings(pattern).iter().filter(|timing| timing.strobe).count();
        let named = strobes.filter(|&strobe| !matches!(place, RowPlace::Strobe(wanted) if wanted as usize != strobe));
        self.among(row, pattern, named.map(|strobe| Point::Output { output, strobe }))
    }

    fn by_cycle(&self, row: &FailRow, logged: u64, shift: NumberingShift) -> Result<RowMatch, String> {
        let map = self.patterns.cycles.as_ref().ok_or(
            "the log goes by tester cycle, but a native pattern file has no cycles: log by pattern, or use STIL or WGL",
        )?;
        let Some(cycle) = self.cycle(logged, shift).filter(|&cycle| cycle < map.total()) else {
            return Err(format!("unknown cycle {logged}: the pattern file takes {} cycles", map.total()));
        };
        let observed_pin = self.pins[row.pin as usize];
        let unload = observed_pin.scan.and_then(|pin| {
            let (pattern, cell) = map.unload_at(pin, cycle)?;
            (cell < self.set().layout().pin_length(pin)).then_some((pattern, Point::Unload { pin, cell }))
        });
        let output = || {
            let output = observed_pin.output?;
            let (pattern, strobe) = map.outputs_at(cycle)?;
            Some((pattern, Point::Output { output, strobe }))
        };
        match unload.or_else(output) {
            Some((pattern, point)) => self.among(row, pattern, [point]),
            None => Ok(RowMatch::Uncompared(None)),
        }
    }

    /// A logged cycle, counted from 0 at the pattern file's first vector.
    pub(super) fn cycle(&self, logged: u64, shift: NumberingShift) -> Option<u64> {
        logged.checked_add_signed(shift.cycle)?.checked_sub(self.log.origin.first_cycle)
    }

    /// Whether the tester may have had an expected value at a point where the patterns give X.
    fn may_be_compared(&self, row: &FailRow, point: PointId) -> bool {
        let is_masked = self.set().check().by_point.binary_search_by_key(&point, |entry| entry.0).is_ok();
        // An expected high impedance is read as X.
        is_masked
            || self.patterns.expected_values == ExpectedValues::Unstated
            || row.expected == Some(LoggedLevel::Other)
    }

    /// Whether each row falls on an observation that the tester compares, and has its values.
    pub(super) fn all_fit(&self, rows: &[FailRow], shift: NumberingShift) -> bool {
        rows.iter().all(|row| matches!(self.locate(row, shift), Ok(RowMatch::Fits(_) | RowMatch::Masked(_))))
    }

    fn among(
        &self,
        row: &FailRow,
        pattern: usize,
        points: impl IntoIterator<Item = Point>,
    ) -> Result<RowMatch, String> {
        let set = self.set();
        let mut fits = SmallVec::new();
        let mut masked = false;
        let mut contradicted = None;
        for point in points.into_iter().filter_map(|point| set.layout().id(point)) {
            match set.expected(pattern, point).known() {
                None => masked |= self.may_be_compared(row, point),
                Some(good) if agrees(row, good) => fits.push(Failure { pattern, point }),
                Some(good) => contradicted = Some((point, good)),
            }
        }
        match contradicted {
            _ if !fits.is_empty() => Ok(RowMatch::Fits(fits)),
            _ if masked => Ok(RowMatch::Masked(pattern)),
            None => Ok(RowMatch::Uncompared(Some(pattern))),
            Some((point, good)) => {
                let cell = set.point_name(point).1.map(|cell| format!(" cell {cell}")).unwrap_or_default();
                let place = format!("on {}{cell} in pattern {}", self.pin_name(row), set.number(pattern));
                let bad = u8::from(!good);
                let good = u8::from(good);
                Err(match row.expected {
                    Some(LoggedLevel::Known(level)) if u8::from(level) == bad => {
                        format!("the log expects {bad} {place}, but the good machine gives {good}")
                    }
                    Some(LoggedLevel::Other) => {
                        format!("the log expects X or Z {place}, but the good machine gives {good}")
                    }
                    _ => format!("the log observes {good} {place}, which is what the good machine gives"),
                })
            }
        }
    }
}

fn agrees(row: &FailRow, good: bool) -> bool {
    row.expected.is_none_or(|level| level == LoggedLevel::Known(good)) && row.observed != Some(LoggedLevel::Known(good))
}
