//! Reads a `WaveformTable` block.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::signals::Signals;
use super::syntax::Statement;
use crate::error::{ReadResult, quote};
use crate::limits::{NESTING, WAVEFORM_EVENTS};
use crate::test_program::{
    ExpansionBudget, FLOATING, HIGH, LOW, TimeExpressions, UNKNOWN, Waveform, WaveformEvent, WaveformTable,
};
use crate::words::unquoted;

const INHERIT: &str = "InheritWaveform";

/// Characters, each with the position of its waveform.
type CharacterWaveforms = Vec<(u8, u32)>;

/// `all_tables` finds by name the tables that this one may inherit from.
pub(super) fn read_table<'a>(
    statement: &'a Statement<'a>,
    all_tables: &FxHashMap<&'a str, &'a Statement<'a>>,
    signals: &mut Signals<'a>,
    variables: &mut TimeExpressions<'a>,
    budget: &ExpansionBudget,
) -> ReadResult<WaveformTable<'a>> {
    let lineage = with_ancestors(statement, all_tables)?;
    budget.spend(64 * signals.list.len(), statement.span())?;
    let table = WaveformTable::new(statement.name(), signals.list.len());
    let mut reader = WaveformReader { table, all_tables, signals, event_times: Vec::new(), variables, budget };
    let mut period = None;
    for (owner, part) in lineage.iter().rev().flat_map(|&table| table.body.iter().map(move |part| (table, part))) {
        budget.spend(part.text.len(), part.span())?;
        match part.keyword() {
            "Period" => period = reader.variables.value(part.words.get(1).unwrap_or(&""), 0.0),
            "InheritWaveformTable" => {}
            "Waveforms" => {
                for entry in &part.body {
                    let group = reader.signals.resolve(entry.keyword(), entry, budget)?;
                    for (character, position) in reader.entry(owner, entry, 0)? {
                        budget.spend(8 * group.signals.len(), entry.span())?;
                        for &signal in &group.signals {
                            reader.table.define(signal, character, position);
                        }
                    }
                }
            }
            _ => return Err(part.unsupported()),
        }
    }
    reader.table.ranked(&reader.event_times, period).ok_or_else(|| {
        let name = quote(statement.name());
        statement.error(format!("the table {name} has an event outside its period: not supported"))
    })
}

/// The table, then the one that it inherits from, and so on.
fn with_ancestors<'a>(
    table: &'a Statement<'a>,
    all_tables: &FxHashMap<&'a str, &'a Statement<'a>>,
) -> ReadResult<Vec<&'a Statement<'a>>> {
    let mut lineage = vec![table];
    while let Some(inherit) = lineage[lineage.len() - 1].all("InheritWaveformTable").next() {
        // The name may follow that of its `Timing` block and a dot.
        let name = inherit.words.last().and_then(|word| word.rsplit('.').next()).map_or("", unquoted);
        match all_tables.get(name) {
            Some(parent) if lineage.len() < NESTING => lineage.push(parent),
            _ => return Err(inherit.error(format!("the table {} is unknown or inherits itself", quote(name)))),
        }
    }
    Ok(lineage)
}

/// The names in `InheritWaveform "slow"."ck";`, with their quotes.
fn dotted_path<'a>(statement: &Statement<'a>) -> Vec<&'a str> {
    let mut path = Vec::new();
    for &word in &statement.words[1..] {
        if word.starts_with(['"', '\'']) {
            path.push(word);
        } else {
            path.extend(word.split('.').filter(|name| !name.is_empty()));
        }
    }
    path
}

struct WaveformReader<'a, 'r> {
    table: WaveformTable<'a>,
    all_tables: &'r FxHashMap<&'a str, &'a Statement<'a>>,
    signals: &'r mut Signals<'a>,
    /// In seconds. Until all times are known, an event's rank is a position in this list.
    event_times: Vec<f64>,
    variables: &'r mut TimeExpressions<'a>,
    budget: &'r ExpansionBudget,
}

impl<'a> WaveformReader<'a, '_> {
    /// Adds the waveforms of an entry such as `ck { ... }` of the table `owner`. Of two for a character, the later counts.
    fn entry(
        &mut self,
        owner: &'a Statement<'a>,
        entry: &'a Statement<'a>,
        depth: usize,
    ) -> ReadResult<CharacterWaveforms> {
        let mut waveforms = Vec::new();
        for definition in &entry.body {
            if definition.keyword() == INHERIT {
                waveforms.extend(self.inherited(owner, definition, &dotted_path(definition), depth)?);
                continue;
            }
            let characters = definition.keyword().as_bytes();
            if definition.words.len() != 1 || !characters.iter().all(u8::is_ascii_alphanumeric) {
                return Err(definition.unsupported());
            }
            let positions = match &definition.body[..] {
                [only] if only.keyword() == INHERIT => {
                    self.inherited_characters(owner, only, characters.len(), depth)?
                }
                _ => self.add(definition)?.collect(),
            };
            waveforms.extend(characters.iter().copied().zip(positions));
        }
        Ok(waveforms)
    }

    /// The waveforms that `[[timing.]table.]signals` has. The signals may go by the label of their entry.
    fn inherited(
        &mut self,
        owner: &'a Statement<'a>,
        statement: &'a Statement<'a>,
        path: &[&'a str],
        depth: usize,
    ) -> ReadResult<CharacterWaveforms> {
        let unknown =
            || statement.error(format!("the waveform {} is unknown or inherits itself", quote(&path.join("."))));
        let (table, name) = match *path {
            _ if depth >= NESTING => return Err(unknown()),
            [name] => (owner, name),
            [.., table, name] => (*self.all_tables.get(unquoted(table)).ok_or_else(unknown)?, name),
            [] => return Err(unknown()),
        };
        let mut entries = Vec::new();
        for table in with_ancestors(table, self.all_tables)?.into_iter().rev() {
            entries.extend(table.all("Waveforms").flat_map(|block| &block.body).map(|entry| (table, entry)));
        }
        self.budget.spend(64 + 16 * entries.len(), statement.span())?;
        entries.retain(|(_, entry)| !entry.span().contains(statement.span()));
        let is_named =
            |entry: &Statement| unquoted(entry.keyword()) == unquoted(name) || entry.labels.contains(&unquoted(name));
        let named_signal =
            self.signals.resolve(name, statement, self.budget).ok().and_then(|it| it.signals.first().copied());
        let by_name = entries.iter().any(|(_, entry)| is_named(entry));
        let mut waveforms = Vec::new();
        for (table, entry) in entries {
            let group = self.signals.resolve(entry.keyword(), entry, self.budget)?;
            self.budget.spend(group.signals.len(), statement.span())?;
            // A signal may have its waveforms through a group.
            if is_named(entry) || !by_name && named_signal.is_some_and(|signal| group.signals.contains(&signal)) {
                waveforms.extend(self.entry(table, entry, depth + 1)?);
            }
        }
        if waveforms.is_empty() { Err(unknown()) } else { Ok(waveforms) }
    }

    /// The positions of the waveforms that `[[timing.]table.]signals.characters` names, for `count` characters.
    fn inherited_characters(
        &mut self,
        owner: &'a Statement<'a>,
        statement: &'a Statement<'a>,
        count: usize,
        depth: usize,
    ) -> ReadResult<Vec<u32>> {
        let mut path = dotted_path(statement);
        let characters = path.pop().unwrap_or_default().as_bytes();
        let waveforms = self.inherited(owner, statement, &path, depth)?;
        self.budget.spend(characters.len() * waveforms.len(), statement.span())?;
        let find =
            |wanted: &u8| waveforms.iter().rfind(|(character, _)| character == wanted).map(|&(_, position)| position);
        match characters.iter().map(find).collect::<Option<Vec<u32>>>() {
            Some(positions) if positions.len() == count => Ok(positions),
            Some(positions) if positions.len() == 1 => Ok(positions.repeat(count)),
            _ => Err(statement.error(format!("`{INHERIT}` must name {count} characters that those signals have"))),
        }
    }

    /// Adds a definition such as `01 { '0ns' D/U; }`, and gives the position of each character's waveform.
    fn add(&mut self, definition: &'a Statement<'a>) -> ReadResult<Range<u32>> {
        let characters = definition.keyword().as_bytes();
        let work_per_character = 16 * definition.body.len() + 64;
        self.budget.spend(characters.len() * work_per_character, definition.span())?;
        let first = self.table.waveforms.len();
        self.table.waveforms.resize_with(first + characters.len(), Waveform::default);
        let mut time = 0.0;
        for edge in &definition.body {
            if edge.keyword() == INHERIT {
                return Err(edge.error(format!("events beside an `{INHERIT}` are not supported")));
            }
            let is_timed = edge.keyword().starts_with('\'');
            if is_timed {
                time = self.variables.value(edge.keyword(), time).ok_or_else(|| {
                    let text = quote(unquoted(edge.keyword()));
                    edge.error(format!(
                        "the time {text} cannot be worked out: it may name a variable that no `Spec` gives"
                    ))
                })?;
            }
            for label in &edge.labels {
                self.variables.set(label, time);
            }
            let list = edge.words[usize::from(is_timed)..].concat();
            let names: Vec<&str> = list.split('/').collect();
            if names.len() > 1 && names.len() != characters.len() {
                let cause = format!("{} events are given for {} waveform characters", names.len(), characters.len());
                return Err(edge.error(cause));
            }
            for (waveform, name) in self.table.waveforms[first..].iter_mut().zip(names.iter().cycle()) {
                let (compares, level) = match *name {
                    "D" | "ForceDown" => (false, LOW),
                    "U" | "ForceUp" => (false, HIGH),
                    "N" | "ForceUnknown" => (false, UNKNOWN),
                    "Z" | "ForceOff" => (false, FLOATING),
                    "L" | "l" | "CompareLow" | "CompareLowWindow" => (true, LOW),
                    "H" | "h" | "CompareHigh" | "CompareHighWindow" => (true, HIGH),
                    "T" | "t" | "CompareOff" | "CompareOffWindow" => (true, FLOATING),
                    "" | "X" | "x" | "CompareUnknown" | "P" | "ForcePrior" | "M" | "Marker" => continue,
                    other => return Err(edge.error(format!("the waveform event {} is not supported", quote(other)))),
                };
                if waveform.events.len() >= WAVEFORM_EVENTS {
                    return Err(edge.error(format!("a waveform has more than the limit of {WAVEFORM_EVENTS} events")));
                }
                waveform.events.push(WaveformEvent { rank: self.event_times.len() as u32, compares, level });
            }
            self.event_times.push(time);
        }
        Ok(first as u32..self.table.waveforms.len() as u32)
    }
}
