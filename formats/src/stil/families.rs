//! Sorts a file's captures by their calls and clocks, and notes what each pin ever does in them.
//!
//! Most pin constraints are stated nowhere in a STIL file. They show only in what ATPG never did.

use faultline_core::{Bit, ScanLayout};
use rustc_hash::FxHashMap;

use super::frames::Frame;
use super::record::{Cycle, TAKEN};
use super::tester::Tester;
use super::timing::{FLOATING, HIGH, UNKNOWN};

/// The most kinds of capture that are told apart, and the most cycles in one that new patterns copy.
const FAMILIES: usize = 256;
const CYCLES: usize = 64;

/// What a pin has been seen to do. The two lowest bits are the levels that it was driven to.
pub(super) const LEVELS: u8 = 0b11;
pub(super) const RELEASED: u8 = 1 << 2;
pub(super) const STROBED: u8 = 1 << 3;
/// Driven to the opposite of the cycle before.
pub(super) const CHANGED: u8 = 1 << 4;
pub(super) const PULSED: u8 = 1 << 5;

pub(super) struct Family<'a> {
    /// The test that stands for the others, and its cycles.
    pub(super) test: usize,
    pub(super) cycles: Vec<Cycle<'a>>,
    /// By cycle: whether a flip-flop can be clocked in it.
    pub(super) is_clocked: Vec<bool>,
    pub(super) is_at_speed: bool,
    pub(super) members: usize,
    /// By cycle, then by signal.
    pub(super) seen: Vec<u8>,
    unknown_controls: usize,
}

pub(super) struct Families<'a, 'p> {
    tester: &'p Tester<'a, 'p>,
    rows: FxHashMap<Vec<usize>, usize>,
    pub(super) list: Vec<Family<'a>>,
    /// By signal: what it does in any capture, and in how many tests it is given a level.
    pub(super) seen: Vec<u8>,
    pub(super) specified: Vec<usize>,
    /// For slow captures and for at-speed ones, if there are any: whether each point of the unload is ever compared.
    pub(super) compared: [Option<Vec<bool>>; 2],
    unload_points: usize,
}

impl<'a, 'p> Families<'a, 'p> {
    pub(super) fn new(tester: &'p Tester<'a, 'p>, layout: &ScanLayout) -> Self {
        let (width, (rows, list, compared)) = (tester.record.width, Default::default());
        Families {
            tester,
            rows,
            list,
            seen: vec![0; width],
            specified: vec![0; width],
            compared,
            unload_points: layout.point_count(0),
        }
    }

    pub(super) fn note(&mut self, test: usize, cycles: &[Cycle<'a>], frames: &[Frame], expected: &[Bit]) {
        let (tester, width) = (self.tester, self.tester.record.width);
        let is_at_speed = frames.iter().any(|frame| frame.timing.at_speed);
        if frames.iter().any(|frame| frame.has_edge) {
            let compared =
                self.compared[usize::from(is_at_speed)].get_or_insert_with(|| vec![false; self.unload_points]);
            compared.iter_mut().zip(expected).for_each(|(compared, &bit)| *compared |= bit != Bit::X);
        }
        let actions = tester.record.actions_of(test);
        if frames.is_empty()
            || cycles.len() > CYCLES
            || cycles.len() != tester.record.cycles_of(test).len()
            || !actions.iter().all(|action| action.is_regular)
        {
            return;
        }
        let mut key: Vec<usize> = actions
            .iter()
            .map(|action| action.routine.map_or(action.cycles.len(), |routine| routine.text.as_ptr().addr()))
            .collect();
        let (mut seen, mut unknown_controls) = (vec![0; cycles.len() * width], 0);
        for (row, cycle) in cycles.iter().enumerate() {
            key.extend([usize::MAX, cycle.table as usize]);
            for (signal, &character) in tester.record.characters(cycle).iter().enumerate() {
                let Some(wave) = tester.table(cycle).waveform(signal as u32, character & !TAKEN) else { continue };
                let (level, earlier) = (wave.driven(), row.checked_sub(1).map_or(0, |row| seen[row * width + signal]));
                let mut marks = if level <= HIGH { 1 << level } else { u8::from(level == FLOATING) * RELEASED };
                marks |= u8::from(wave.expected() <= HIGH) * STROBED;
                marks |= u8::from((marks ^ earlier) & LEVELS == LEVELS) * CHANGED;
                if wave.is_pulse() {
                    marks |= PULSED;
                    key.extend(tester.ports[signal].filter(|port| port.is_control).map(|_| signal));
                }
                unknown_controls +=
                    usize::from(level == UNKNOWN && tester.ports[signal].is_some_and(|port| port.is_control));
                seen[row * width + signal] = marks;
            }
        }
        for signal in 0..width {
            let marks = seen.iter().skip(signal).step_by(width).fold(0, |all, marks| all | marks);
            self.seen[signal] |= marks;
            self.specified[signal] += usize::from(marks & LEVELS != 0);
        }
        let mut is_clocked = vec![false; cycles.len()];
        frames
            .iter()
            .filter(|frame| frame.has_edge)
            .filter_map(|frame| frame.step.cycle)
            .for_each(|cycle| is_clocked[cycle] = true);
        key.extend(is_clocked.iter().map(|&clocked| usize::from(clocked)));
        if let Some(&row) = self.rows.get(&key) {
            let family = &mut self.list[row];
            family.seen.iter_mut().zip(seen).for_each(|(all, marks)| *all |= marks);
            family.members += 1;
            family.is_at_speed |= is_at_speed;
            if unknown_controls < family.unknown_controls {
                (family.test, family.cycles, family.unknown_controls) = (test, cycles.to_vec(), unknown_controls);
            }
        } else if self.list.len() < FAMILIES {
            self.rows.insert(key, self.list.len());
            self.list.push(Family {
                test,
                cycles: cycles.to_vec(),
                is_clocked,
                is_at_speed,
                members: 1,
                seen,
                unknown_controls,
            });
        }
    }
}
