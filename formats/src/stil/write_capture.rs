//! The text of a template's capture, with gaps for the characters that each pattern fills in.

use faultline_core::Pattern;
use rustc_hash::FxHashSet;

use super::definitions::Definitions;
use super::run::InstructionStatement;
use super::signals::{SignalGroup, StilSignal};
use super::syntax::Statement;
use crate::scan::CharacterSource;
use crate::test_program::{FLOATING, IDLE, SignalId, UNKNOWN, WaveformTable};

#[derive(Debug, Default)]
pub(super) struct CaptureText(Vec<CapturePiece>);

#[derive(Debug)]
enum CapturePiece {
    Text(String),
    Characters(Vec<CharacterSource>),
}

/// An assignment in a procedure that takes parameters.
struct ParameterUse<'a> {
    /// How it names its signals.
    word: &'a str,
    group: &'a SignalGroup<'a>,
    /// Whether it is joined with `\j` to what the signals have.
    is_join: bool,
}

impl CaptureText {
    pub(super) fn write(&self, pattern: &Pattern, text: &mut String) {
        for piece in &self.0 {
            match piece {
                CapturePiece::Text(piece) => text.push_str(piece),
                CapturePiece::Characters(sources) => {
                    text.extend(sources.iter().map(|source| char::from(source.character(pattern))));
                }
            }
        }
    }

    /// Adds a statement of the capture. `table` is that of its first cycle, and `parameters` are by signal.
    pub(super) fn add_statement(
        &mut self,
        definitions: &Definitions,
        source: InstructionStatement,
        table: Option<&WaveformTable>,
        mut parameters: Vec<Vec<CharacterSource>>,
    ) {
        let Some(table) = table else {
            // It runs no cycle, and so has no open data.
            return self.add_text(format!("   {}\n", source.statement.text));
        };
        for sources in &mut parameters {
            sources.retain(|source| !matches!(source, CharacterSource::Fixed(IDLE)));
        }
        if let Some(routine) = source.routine {
            self.add_text(format!("   {} {{", source.statement.words.join(" ")));
            self.add_group_arguments(&parameter_uses(definitions, routine), table, &mut parameters);
        } else {
            self.add_text(format!("   W {};\n   V {{", definitions.table_statements[table.name].words[1]));
        }
        for (signal, sources) in definitions.signals.list.iter().zip(parameters) {
            if !sources.is_empty() {
                self.add_argument(signal_argument(signal), sources);
            }
        }
        self.add_text(" }\n".to_owned());
    }

    /// Gives the data under the names by which the procedure takes them, where all of a group's signals have as many.
    /// What does not fit a group stays in `plain`.
    fn add_group_arguments(
        &mut self,
        uses: &[ParameterUse],
        table: &WaveformTable,
        plain: &mut [Vec<CharacterSource>],
    ) {
        let mut joined = split_off_joined(uses, table, plain);
        for usage in uses {
            let parameters = if usage.is_join { &mut joined[..] } else { &mut *plain };
            let signals = || usage.group.signals.iter().map(|&signal| signal as usize);
            let rounds = signals().next().map_or(0, |signal| parameters[signal].len());
            if rounds == 0 || signals().any(|signal| parameters[signal].len() != rounds) {
                continue;
            }
            let in_round = |round: usize| signals().map(move |signal| (signal, round));
            let dealt = (0..rounds).flat_map(in_round).map(|(signal, round)| parameters[signal][round]).collect();
            self.add_argument(group_argument(usage.word, usage.group), dealt);
            for signal in signals() {
                parameters[signal].clear();
            }
        }
        for (plain, joined) in plain.iter_mut().zip(&mut joined) {
            plain.append(joined);
        }
    }

    fn add_argument(&mut self, opening: String, sources: Vec<CharacterSource>) {
        self.add_text(opening);
        self.0.push(CapturePiece::Characters(sources));
        self.add_text(";".to_owned());
    }

    fn add_text(&mut self, text: String) {
        self.0.push(CapturePiece::Text(text));
    }
}

/// An argument up to its data. `\w` says that those are characters, for a name whose data would be numbers.
fn argument(name: &str, is_numeric: bool) -> String {
    format!("\n      {name}={}", if is_numeric { "\\w " } else { "" })
}

pub(super) fn group_argument(word: &str, group: &SignalGroup) -> String {
    argument(word, group.base.is_some())
}

pub(super) fn signal_argument(signal: &StilSignal) -> String {
    argument(&signal.reference, signal.declared.all("Base").next().is_some())
}

/// In the order of the text.
fn parameter_uses<'a>(definitions: &'a Definitions<'a>, routine: &'a Statement<'a>) -> Vec<ParameterUse<'a>> {
    let mut uses = Vec::new();
    let mut pending = vec![routine];
    while let Some(statement) = pending.pop() {
        if let Some(value) = statement.value.filter(|value| value.contains(['#', '%']))
            && let Some(group) = definitions.signals.resolved(statement.keyword())
        {
            uses.push(ParameterUse { word: statement.keyword(), group, is_join: value.contains("\\j") });
        }
        pending.extend(statement.body.iter().rev());
    }
    uses
}

/// Takes out of `plain` the characters that the procedure joins to a signal under a name of their own, by signal.
fn split_off_joined(
    uses: &[ParameterUse],
    table: &WaveformTable,
    plain: &mut [Vec<CharacterSource>],
) -> Vec<Vec<CharacterSource>> {
    let mut joined = vec![Vec::new(); plain.len()];
    let mut has_plain_use = vec![false; plain.len()];
    for usage in uses {
        for &signal in &usage.group.signals {
            let index = signal as usize;
            if !usage.is_join {
                has_plain_use[index] = true;
            } else if joined[index].is_empty() {
                joined[index] = if has_plain_use[index] {
                    split_drive_from_compare(table, signal, &mut plain[index])
                } else {
                    std::mem::take(&mut plain[index])
                };
            }
        }
    }
    // One argument serves both uses of a name.
    let plain_words: FxHashSet<&str> = uses.iter().filter(|usage| !usage.is_join).map(|usage| usage.word).collect();
    for usage in uses.iter().filter(|usage| usage.is_join && plain_words.contains(usage.word)) {
        for &signal in &usage.group.signals {
            plain[signal as usize].append(&mut joined[signal as usize]);
        }
    }
    joined
}

/// Shares a bidirectional pin's characters between a plain assignment, which drives it, and one that joins a compare
/// to that. The first stays in `sources`, and the second is returned.
fn split_drive_from_compare(
    table: &WaveformTable,
    signal: SignalId,
    sources: &mut Vec<CharacterSource>,
) -> Vec<CharacterSource> {
    let (first, last) = match sources[..] {
        [only] => (only, only),
        [first, last] => (first, last),
        _ => return Vec::new(),
    };
    let drives = |source: CharacterSource| match source {
        CharacterSource::Fixed(character) => {
            table.waveform(signal, character).is_some_and(|wave| wave.driven() != FLOATING)
        }
        CharacterSource::Input { .. } => true,
        CharacterSource::Expected { .. } => false,
    };
    let released = if table.waveform(signal, b'Z').is_some() { Some(b'Z') } else { table.driving(signal, FLOATING) };
    let drive = if drives(first) { first } else { released.map_or(first, CharacterSource::Fixed) };
    let compare =
        if drives(last) { table.expecting(signal, UNKNOWN).map_or(last, CharacterSource::Fixed) } else { last };
    *sources = vec![drive];
    vec![compare]
}
