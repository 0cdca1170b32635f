//! Waveform tables. The simulation has no delays, so only the order of events matters, and each time is kept as its
//! rank among the times of its table.

use smallvec::SmallVec;

/// The character of a signal at its idle level. No file has it, so the writers leave it out.
pub(crate) const IDLE: u8 = b'~';

/// A position in the program's list of signals.
pub(crate) type SignalId = u32;

/// What a pin is driven to or compared with. Codes from [`VARIABLE`] up stand for data that are not known yet.
pub(crate) type PinLevel = u8;
pub(crate) const LOW: PinLevel = 0;
pub(crate) const HIGH: PinLevel = 1;
pub(crate) const UNKNOWN: PinLevel = 2;
pub(crate) const FLOATING: PinLevel = 3;
pub(crate) const VARIABLE: PinLevel = 4;

/// Waveform characters are ASCII, which leaves the top bit of each free for a flag.
const CHARACTER_BITS: u8 = 0x7f;

#[derive(Clone, Copy)]
pub(crate) struct WaveformEvent {
    /// 0 at the start of the cycle.
    pub(crate) rank: u32,
    /// Whether it is a strobe. Otherwise the tester drives the pin.
    pub(crate) compares: bool,
    pub(crate) level: PinLevel,
}

#[derive(Clone, Default)]
pub(crate) struct Waveform {
    pub(crate) events: SmallVec<[WaveformEvent; 3]>,
}

impl Waveform {
    fn driven_levels(&self) -> impl Iterator<Item = PinLevel> {
        self.events.iter().filter(|event| !event.compares).map(|event| event.level)
    }

    /// The level that it drives. A pulse counts as high, and a known level wins over an unknown one.
    pub(crate) fn driven(&self) -> PinLevel {
        let precedence = |&level: &PinLevel| match level {
            HIGH => 0,
            LOW => 1,
            other => other,
        };
        self.driven_levels().min_by_key(precedence).unwrap_or(FLOATING)
    }

    /// The level of its first strobe.
    pub(crate) fn expected(&self) -> PinLevel {
        self.events.iter().find(|event| event.compares).map_or(UNKNOWN, |event| event.level)
    }

    /// Whether it compares the pin with 0 or 1.
    pub(crate) fn expects_bit(&self) -> bool {
        self.expected() <= HIGH
    }

    pub(crate) fn is_pulse(&self) -> bool {
        self.events.len() > 1
            && self.driven_levels().any(|level| level == LOW)
            && self.driven_levels().any(|level| level == HIGH)
    }
}

#[derive(Clone)]
pub(crate) struct WaveformTable<'a> {
    pub(crate) name: &'a str,
    pub(crate) waveforms: Vec<Waveform>,
    /// By signal: each of its characters, and that character's position in `waveforms`.
    characters: Vec<SmallVec<[(u8, u32); 8]>>,
    /// The rank by which the inputs have their values, and after which clocks pulse.
    pub(crate) settled_rank: u32,
}

impl<'a> WaveformTable<'a> {
    pub(crate) fn new(name: &'a str, signal_count: usize) -> Self {
        Self { name, waveforms: Vec::new(), characters: vec![SmallVec::new(); signal_count], settled_rank: 0 }
    }

    pub(super) fn widen(&mut self, signal_count: usize) {
        self.characters.resize(signal_count, SmallVec::new());
    }

    /// Makes a character of a signal stand for the waveform at that position, in place of any earlier one.
    pub(crate) fn define(&mut self, signal: SignalId, character: u8, position: u32) {
        let defined = &mut self.characters[signal as usize];
        defined.retain(|(earlier, _)| *earlier != character);
        defined.push((character, position));
    }

    /// Ends the table. Until then the rank of an event is a position in `seconds`, which has its time. `None` if one
    /// lies outside the period.
    pub(crate) fn ranked(mut self, seconds: &[f64], period: Option<f64>) -> Option<Self> {
        let mut times: Vec<i64> = seconds.iter().copied().map(femtoseconds).chain([0]).collect();
        times.sort_unstable();
        times.dedup();
        if times[0] < 0 || period.is_some_and(|period| times[times.len() - 1] > femtoseconds(period)) {
            return None;
        }
        for event in self.waveforms.iter_mut().flat_map(|waveform| &mut waveform.events) {
            let own_time = femtoseconds(seconds[event.rank as usize]);
            event.rank = times.partition_point(|&time| time < own_time) as u32;
        }
        self.find_settled_rank();
        Some(self)
    }

    /// An input is a waveform that only drives one level.
    fn find_settled_rank(&mut self) {
        for waveform in &self.waveforms {
            if let [WaveformEvent { rank, compares: false, level: LOW | HIGH }] = waveform.events[..] {
                self.settled_rank = self.settled_rank.max(rank);
            }
        }
    }

    pub(crate) fn waveform(&self, signal: SignalId, character: u8) -> Option<&Waveform> {
        let character = character & CHARACTER_BITS;
        let &(_, position) = self.characters[signal as usize].iter().find(|(defined, _)| *defined == character)?;
        Some(&self.waveforms[position as usize])
    }

    /// The waveforms of a cycle's characters, which are by signal.
    pub(crate) fn waveforms_of(&self, characters: &[u8]) -> impl Iterator<Item = &Waveform> {
        (0..).zip(characters).filter_map(|(signal, &character)| self.waveform(signal, character))
    }

    /// Each character of a signal, with its waveform.
    pub(crate) fn all(&self, signal: SignalId) -> impl Iterator<Item = (u8, &Waveform)> {
        let defined = self.characters[signal as usize].iter();
        defined.map(|&(character, position)| (character, &self.waveforms[position as usize]))
    }

    /// The character with the fewest events that drives a level and compares nothing.
    pub(crate) fn driving(&self, signal: SignalId, level: PinLevel) -> Option<u8> {
        let written = self.all(signal).filter(|&(character, _)| character != IDLE);
        let fitting = written.filter(|(_, wave)| wave.driven() == level && wave.expected() == UNKNOWN);
        let (character, _) = fitting.min_by_key(|&(character, wave)| (wave.events.len(), character))?;
        Some(character)
    }

    /// A character that drives nothing and compares with a level, or for `UNKNOWN` with nothing. The customary
    /// `L`, `H` and `X` are preferred.
    pub(crate) fn expecting(&self, signal: SignalId, level: PinLevel) -> Option<u8> {
        let fitting = self.all(signal).filter(|(_, wave)| wave.driven() == FLOATING && wave.expected() == level);
        let (character, _) = fitting.min_by_key(|&(character, _)| !b"LHX".contains(&character))?;
        Some(character)
    }
}

/// Whole numbers, so that times which differ only by rounding are equal.
fn femtoseconds(seconds: f64) -> i64 {
    (seconds * 1e15).round() as i64
}
