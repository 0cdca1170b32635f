//! What the procedures of a protocol file say of its pins. Such a file has all that a pattern file has but patterns.

use rustc_hash::FxHashSet;

use super::data::{DataUse, decode};
use super::definitions::Definitions;
use super::outline::RoutineOutline;
use super::syntax::Statement;
use crate::elaborate::VerilogCircuit;
use crate::error::ReadResult;
use crate::test_program::{HIGH, LOW, PinLevel, ScanLane, SignalId, WaveformTable};
use crate::words::{respelled, unquoted};

/// The most procedures and macros of a protocol that are looked at.
const MOST_ROUTINES: usize = 256;

pub(super) struct ScanProtocol<'a> {
    pub(super) setup: Option<ProtocolRoutine<'a>>,
    pub(super) load: ProtocolRoutine<'a>,
    pub(super) lanes: Vec<ScanLane>,
    /// The other routines that take parameters.
    pub(super) captures: Vec<ProtocolRoutine<'a>>,
    pub(super) end: Option<ProtocolRoutine<'a>>,
    /// The load's `W` statement, and the position of its table.
    pub(super) table_statement: &'a Statement<'a>,
    pub(super) table: u32,
}

pub(super) struct ProtocolRoutine<'a> {
    pub(super) definition: &'a Statement<'a>,
    /// `Call` or `Macro`.
    pub(super) keyword: &'static str,
    /// Its first `W` statement.
    pub(super) table_statement: Option<&'a Statement<'a>>,
    /// Each name through which it takes parameters, with how often it does.
    pub(super) parameters: Vec<(&'a str, usize)>,
    /// By signal: the last character that it spells out, or 0.
    pub(super) spelled: Vec<u8>,
    /// By signal: whether an `F` statement holds it.
    pub(super) is_fixed: Vec<bool>,
    /// By signal: the first and the last that a vector gives that signal alone. Tools set the pins that matter this
    /// way, and all the others by group.
    singled_out: Vec<Option<[u8; 2]>>,
}

/// What a pin is for. Each level is the one that it has in a capture, unless it is pulsed or flipped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum PinPurpose {
    /// A clock that shifts the chains.
    ScanClock {
        off: PinLevel,
    },
    Reset {
        off: PinLevel,
    },
    ScanEnable {
        off: PinLevel,
    },
    /// A mode pin, or any other clock.
    Held(PinLevel),
    Data(PinLevel),
}

impl<'a> ProtocolRoutine<'a> {
    fn new(
        definitions: &mut Definitions<'a>,
        keyword: &'static str,
        definition: &'a Statement<'a>,
    ) -> ReadResult<Self> {
        let signal_count = definitions.signals.list.len();
        definitions.budget.spend(4 * signal_count, definition.span())?;
        let mut routine = Self {
            definition,
            keyword,
            table_statement: None,
            parameters: Vec::new(),
            spelled: vec![0; signal_count],
            is_fixed: vec![false; signal_count],
            singled_out: vec![None; signal_count],
        };
        routine.read(definitions, &definition.body)?;
        Ok(routine)
    }

    pub(super) fn name(&self) -> String {
        unquoted(self.definition.keyword()).to_ascii_lowercase()
    }

    fn read(&mut self, definitions: &mut Definitions<'a>, statements: &'a [Statement<'a>]) -> ReadResult {
        for statement in statements {
            match statement.keyword() {
                "W" | "WaveformTable" => self.table_statement = self.table_statement.or(Some(statement)),
                "Loop" | "Shift" => self.read(definitions, &statement.body)?,
                keyword @ ("V" | "Vector" | "C" | "Condition" | "F" | "Fixed") => {
                    for assignment in &statement.body {
                        self.read_assignment(definitions, assignment, keyword)?;
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn read_assignment(
        &mut self,
        definitions: &mut Definitions<'a>,
        assignment: &'a Statement<'a>,
        keyword: &str,
    ) -> ReadResult {
        let word = assignment.keyword();
        let group = definitions.signals.resolve(word, assignment, definitions.budget)?;
        let mut characters = Vec::new();
        decode(assignment, &group, DataUse::Vector, definitions, &mut characters)?;
        if characters.iter().any(|character| b"#%".contains(character)) {
            definitions.budget.spend(self.parameters.len() + 16 * group.signals.len(), assignment.span())?;
            match self.parameters.iter_mut().find(|(earlier, _)| *earlier == word) {
                Some((_, count)) => *count += usize::from(characters.contains(&b'#')),
                None => self.parameters.push((word, 1)),
            }
        }
        for (&signal, &character) in group.signals.iter().zip(&characters).filter(|(_, it)| it.is_ascii_alphanumeric())
        {
            self.spelled[signal as usize] = character;
            self.is_fixed[signal as usize] |= keyword.starts_with('F');
            if keyword.starts_with('V') && group.signals.len() == 1 {
                self.singled_out[signal as usize].get_or_insert([character; 2])[1] = character;
            }
        }
        Ok(())
    }
}

impl<'a> ScanProtocol<'a> {
    pub(super) fn new(definitions: &mut Definitions<'a>) -> ReadResult<Self> {
        let mut setup = None;
        let mut end = None;
        let mut load: Option<(ProtocolRoutine, Vec<ScanLane>)> = None;
        let mut captures = Vec::new();
        for (keyword, definition) in definitions.routines().into_iter().take(MOST_ROUTINES) {
            let routine = ProtocolRoutine::new(definitions, keyword, definition)?;
            let outline = RoutineOutline::new(definitions, definition)?;
            let has_lane = |is_input: bool| outline.lanes.iter().any(|lane| lane.is_input == is_input);
            let is_load_unload = outline.is_scan && has_lane(true) && has_lane(false);
            match routine.name().as_str() {
                "test_setup" => setup = Some(routine),
                "test_end" => end = Some(routine),
                name if is_load_unload && (load.is_none() || name == "load_unload") => {
                    load = Some((routine, outline.lanes));
                }
                _ if !outline.is_scan && !routine.parameters.is_empty() => captures.push(routine),
                _ => {}
            }
        }
        let missing = |what: &str| {
            let cause = format!("the file has no `Pattern` block, and as a protocol it lacks a procedure that {what}");
            definitions.root.file.error(0, cause)
        };
        let (load, lanes) = load.ok_or_else(|| missing("loads and unloads the chains in a `Shift` block"))?;
        if captures.is_empty() {
            return Err(missing("takes the inputs of a capture as parameters"));
        }
        let table_statement = load.table_statement.or(setup.as_ref().and_then(|setup| setup.table_statement));
        let table_statement =
            table_statement.ok_or_else(|| load.definition.error("this procedure has no `W` statement"))?;
        let table = definitions.table(table_statement)?;
        Ok(Self { setup, load, lanes, captures, end, table_statement, table })
    }

    /// By signal. That of an output means nothing.
    pub(super) fn purposes(&self, definitions: &mut Definitions<'a>, circuit: &VerilogCircuit) -> Vec<PinPurpose> {
        let named_clocks = named_by_chains(definitions, "ScanMasterClock");
        let named_enables = named_by_chains(definitions, "ScanEnable");
        let clock_ports = circuit.ports.iter().filter(|port| port.after.is_some());
        let clock_ports: FxHashSet<String> = clock_ports.map(|port| respelled(&port.name)).collect();
        let table = &definitions.tables[self.table as usize];
        let any_clock_is_named = named_clocks.contains(&true);

        let mut purposes = Vec::new();
        for (index, declared) in definitions.signals.list.iter().enumerate() {
            let signal = index as SignalId;
            let level =
                |character: u8| Some(table.waveform(signal, character)?.driven()).filter(|&level| level <= HIGH);
            let in_setup = self.setup.as_ref().map_or(0, |setup| setup.spelled[index]);
            let in_shift = if self.load.spelled[index] == 0 { in_setup } else { self.load.spelled[index] };
            if let Some(off) = off_level(table, signal) {
                let shifts = table.waveform(signal, in_shift).is_some_and(|wave| wave.is_pulse());
                purposes.push(if shifts && (named_clocks[index] || !any_clock_is_named) {
                    PinPurpose::ScanClock { off }
                } else if shifts || clock_ports.contains(&respelled(&declared.name)) {
                    PinPurpose::Held(off)
                } else {
                    PinPurpose::Reset { off }
                });
                continue;
            }
            let set_by_load = self.load.singled_out[index];
            let set_by_setup = self.setup.as_ref().and_then(|setup| setup.singled_out[index]);
            let is_switched = set_by_load.is_some_and(|[first, last]| first == last && last != in_setup);
            purposes.push(match level(in_shift) {
                Some(on) if named_enables[index] || is_switched => PinPurpose::ScanEnable { off: on ^ 1 },
                Some(level) if set_by_load.or(set_by_setup).is_some() => PinPurpose::Held(level),
                level => PinPurpose::Data(level.unwrap_or(LOW)),
            });
        }
        purposes
    }
}

/// The level at which a signal rests, if it can be pulsed.
fn off_level(table: &WaveformTable, signal: SignalId) -> Option<PinLevel> {
    let (_, pulse) = table.all(signal).find(|(_, wave)| wave.is_pulse())?;
    pulse.events.iter().rfind(|event| !event.compares && event.level <= HIGH).map(|event| event.level)
}

/// By signal: whether some chain names it in a statement with this keyword.
fn named_by_chains(definitions: &mut Definitions, keyword: &'static str) -> Vec<bool> {
    let mut is_named = vec![false; definitions.signals.list.len()];
    let chains = definitions.root.all("ScanStructures").flat_map(|block| &block.body);
    for statement in chains.flat_map(|chain| chain.all(keyword)) {
        for word in &statement.words[1..] {
            // It may be a net inside the chip.
            let Ok(group) = definitions.signals.resolve(word, statement, definitions.budget) else { continue };
            if let [signal] = group.signals[..] {
                is_named[signal as usize] = true;
            }
        }
    }
    is_named
}
