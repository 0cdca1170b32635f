//! Writes new patterns with a file's own definitions, set-up and calls.

use std::fmt::Write;

use faultline_core::{Bit, GeneratedPattern, InputId, Pattern, PatternSet, Point, PointId};
use rustc_hash::FxHashSet;

use super::chains::{Chains, lane_table};
use super::record::Action;
use super::signals::{Group, SignalId};
use super::syntax::Statement;
use super::tester::Tester;
use super::timing::{FLOATING, HIGH, LOW, Table, UNKNOWN};
use super::trace::{Loaded, Seen};
use crate::error::printable;
use crate::patterns::PatternWriter;

/// Scan data are broken into lines of this many characters.
const LINE: usize = 1024;
const AT_SPEED_NOTE: &str = "Faultline, with the at-speed tables ";

/// One character of a call. `characters` are those for 0, 1 and X.
#[derive(Debug, Clone, Copy)]
pub(super) enum Slot {
    Character(u8),
    Input { frame: usize, input: InputId, characters: [u8; 3] },
    Expected { point: PointId, characters: [u8; 3] },
}

/// Some text, and the characters after it.
#[derive(Debug)]
pub(super) struct Piece(String, Vec<Slot>);

#[derive(Debug)]
struct ScanLane {
    /// Up to its data.
    opening: String,
    characters: [u8; 3],
    /// For each character of a scan-in, the register that it is for and whether it is inverted on the way.
    loads: Vec<Option<(usize, bool)>>,
    /// For each character of a scan-out, what it sees; and the point of its first cell.
    seen: Vec<Option<Seen>>,
    first_point: usize,
}

#[derive(Debug)]
struct ScanCall {
    opening: String,
    lanes: Vec<ScanLane>,
}

#[derive(Debug, Default)]
pub(super) struct Writer {
    /// All up to the first pattern, and all after the last unload.
    head: String,
    tail: String,
    /// Where in the file's own text more patterns can go, unless it ends in a file that it includes.
    resume: Option<usize>,
    /// The shapes that load and that unload, which are mostly one.
    pub(super) shapes: [Option<usize>; 2],
    calls: Vec<ScanCall>,
    /// By template.
    pub(super) captures: Vec<Vec<Piece>>,
}

fn argument(word: &str, group: Option<&Group>) -> String {
    format!("\n      {word}={}", if group.is_some_and(|group| group.base.is_some()) { "\\w " } else { "" })
}

fn signal_argument(tester: &Tester, signal: SignalId) -> String {
    let declared = &tester.program.signals.list[signal as usize];
    let is_numeric = declared.declared.all("Base").next().is_some();
    argument(&declared.reference, None) + if is_numeric { "\\w " } else { "" }
}

/// Shares the slots of a signal between a plain assignment, which drives it, and one that joins a compare to that.
fn split_join(table: &Table, signal: SignalId, slots: &mut Vec<Slot>) -> Vec<Slot> {
    let (&[first] | &[first, _], Some(&last)) = (&slots[..], slots.last()) else { return Vec::new() };
    let drives = |slot: Slot| match slot {
        Slot::Character(character) => table.waveform(signal, character).is_some_and(|wave| wave.driven() != FLOATING),
        _ => matches!(slot, Slot::Input { .. }),
    };
    let released = table.waveform(signal, b'Z').map(|_| b'Z').or(table.driving(signal, FLOATING));
    *slots = vec![released.filter(|_| !drives(first)).map_or(first, Slot::Character)];
    vec![table.expecting(signal, UNKNOWN).filter(|_| drives(last)).map_or(last, Slot::Character)]
}

/// The assignments in a procedure that take parameters, each with whether it is a join.
fn parameters<'s>(statement: &'s Statement<'s>, found: &mut Vec<(&'s str, bool)>) {
    if let Some(value) = statement.value.filter(|value| value.contains(['#', '%'])) {
        found.push((statement.keyword(), value.contains("\\j")));
    }
    statement.body.iter().for_each(|inner| parameters(inner, found));
}

impl Piece {
    /// A statement of a capture, with `slots` for the parameters of each signal.
    pub(super) fn of_action(
        tester: &Tester,
        action: &Action,
        table: Option<&Table>,
        mut slots: Vec<Vec<Slot>>,
    ) -> Vec<Piece> {
        let (statement, mut words) = (action.statement, Vec::new());
        let opening = match (action.routine, table) {
            (Some(routine), _) if !action.cycles.is_empty() => {
                parameters(routine, &mut words);
                format!("   {} {{", statement.words.join(" "))
            }
            (None, Some(table)) if !action.cycles.is_empty() => format!("   W {};\n   V {{", table.statement.words[1]),
            _ => return vec![Piece(format!("   {}\n", statement.text), Vec::new())],
        };
        let (mut pieces, mut end) = (vec![Piece(opening, Vec::new())], "");
        let mut add =
            |opening: String, slots| pieces.push(Piece(std::mem::replace(&mut end, ";").to_owned() + &opening, slots));
        let groups =
            words.into_iter().filter_map(|(word, joins)| Some((word, joins, tester.program.signals.resolved(word)?)));
        let (mut joined, mut is_plain) = (vec![Vec::new(); slots.len()], vec![false; slots.len()]);
        for (_, joins, group) in groups.clone() {
            for &signal in &group.signals {
                let index = signal as usize;
                match table {
                    _ if !joins => is_plain[index] = true,
                    _ if !joined[index].is_empty() => {}
                    Some(table) if is_plain[index] => joined[index] = split_join(table, signal, &mut slots[index]),
                    _ => joined[index] = std::mem::take(&mut slots[index]),
                }
            }
        }
        // One argument serves both uses of a name.
        let plain: FxHashSet<&str> = groups.clone().filter(|group| !group.1).map(|group| group.0).collect();
        for &signal in
            groups.clone().filter(|group| group.1 && plain.contains(group.0)).flat_map(|group| &group.2.signals)
        {
            slots[signal as usize].append(&mut joined[signal as usize]);
        }
        for (word, joins, group) in groups {
            let slots = if joins { &mut joined } else { &mut slots };
            let count = group.signals.first().map_or(0, |&signal| slots[signal as usize].len());
            if count > 0 && group.signals.iter().all(|&signal| slots[signal as usize].len() == count) {
                let dealt =
                    (0..count).flat_map(|round| group.signals.iter().map(move |&signal| (signal as usize, round)));
                add(argument(word, Some(group)), dealt.map(|(signal, round)| slots[signal][round]).collect());
                group.signals.iter().for_each(|&signal| slots[signal as usize].clear());
            }
        }
        slots.iter_mut().zip(&mut joined).for_each(|(slots, joined)| slots.append(joined));
        for (signal, slots) in (0..).zip(slots).filter(|(_, slots)| !slots.is_empty()) {
            add(signal_argument(tester, signal), slots);
        }
        pieces.push(Piece(format!("{end} }}\n"), Vec::new()));
        pieces
    }
}

impl Writer {
    /// `None` if the scan cells cannot each be given a value of their own, as when one scan-in feeds several chains.
    pub(super) fn new(tester: &Tester, chains: &Chains, at_speed_tables: &[String]) -> Option<Writer> {
        let record = tester.record;
        let commonest = |loads: bool, unloads: bool| {
            let has = |shape: usize, is_input| record.shapes[shape].lanes.iter().any(|lane| lane.is_input == is_input);
            let fitting = (0..record.shapes.len())
                .filter(|&shape| (!loads || has(shape, true)) && (!unloads || has(shape, false)));
            fitting.max_by_key(|&shape| record.scans().filter(|scan| scan.shape == shape).count())
        };
        let shapes =
            commonest(true, true).map_or([commonest(true, false), commonest(false, true)], |both| [Some(both); 2]);
        if shapes.contains(&None) && !record.shapes.is_empty() {
            return None;
        }
        let mut used: Vec<usize> = shapes.into_iter().rev().flatten().collect();
        used.dedup();
        let calls = used.into_iter().map(|shape| ScanCall::new(tester, chains, shape)).collect::<Option<_>>()?;
        let ending = record
            .actions_of(record.tests.len() - 1)
            .iter()
            .filter(|action| action.routine.is_some() && action.statement.body.is_empty());
        let ending: Vec<&str> =
            ending.filter(|_| !record.shapes.is_empty()).map(|action| action.statement.text).collect();
        let tail = ending.iter().map(|text| format!("   {text}\n")).collect();
        Some(Writer {
            head: head(tester, at_speed_tables),
            tail,
            resume: resume(tester, &ending),
            shapes,
            calls,
            captures: Vec::new(),
        })
    }
}

fn resume(tester: &Tester, ending: &[&str]) -> Option<usize> {
    let ends = |statement: &&Statement| {
        statement.keyword() == "Stop" || ending.iter().any(|text| std::ptr::eq(*text, statement.text))
    };
    let last = tester.program.patterns.last()?.body.iter().take_while(|statement| !ends(statement)).last()?;
    let root = tester.program.root;
    std::ptr::eq(last.file, root.file).then(|| last.text.as_ptr().addr() + last.text.len() - root.text.as_ptr().addr())
}

/// The at-speed tables that a file was written with, so that it means the same when it is read back.
pub(super) fn noted_tables(root: &Statement) -> Vec<String> {
    let names = root.all("Header").find_map(|header| header.get("Source")?.strip_prefix(AT_SPEED_NOTE));
    names.into_iter().flat_map(|names| names.split(',')).map(String::from).collect()
}

fn head(tester: &Tester, at_speed_tables: &[String]) -> String {
    let note = format!("   Source \"{AT_SPEED_NOTE}{}\";\n", at_speed_tables.join(","));
    let note = if at_speed_tables.is_empty() { "" } else { &note };
    let header = format!("\nHeader {{\n   Title \"Patterns generated by Faultline\";\n{note}}}\n");
    let (program, record) = (tester.program, tester.record);
    let mut text = String::new();
    for block in &program.root.body {
        match block.keyword() {
            "Header" | "Pattern" | "PatternBurst" | "PatternExec" => {}
            "STIL" => text.extend([block.text, &header]),
            _ => text.extend([block.text, "\n"]),
        }
    }
    let pattern = program.patterns[0].words.get(1).unwrap_or(&"\"patterns\"");
    let burst =
        program.exec.and_then(|exec| exec.all("PatternBurst").next()?.words.get(1)).unwrap_or(&"\"faultline_burst\"");
    let _ = writeln!(text, "PatternBurst {burst} {{");
    let mut written = rustc_hash::FxHashSet::default();
    for selection in program.selections.iter().filter(|selection| written.insert(selection.text)) {
        let _ = writeln!(text, "   {}", selection.text);
    }
    let _ = writeln!(text, "   PatList {{ {pattern}; }}\n}}");
    let _ = match program.exec.filter(|exec| exec.get("PatternBurst").is_some()) {
        Some(exec) => writeln!(text, "{}", exec.text),
        None => writeln!(text, "PatternExec {{\n   PatternBurst {burst};\n}}"),
    };
    let _ = writeln!(text, "Pattern {pattern} {{");
    // The set-up ends at the statement that holds the first scan operation, or else the first pattern's first cycle.
    let first_test = usize::from(record.tests.get(1).is_some_and(|test| test.scan.is_some() || test.label.is_some()));
    let first = record.tests[first_test]
        .scan
        .as_ref()
        .map(|scan| scan.call)
        .or(record.cycles_of(first_test).first().map(|cycle| cycle.origin));
    let is_before = |statement: &&Statement| {
        first.is_some_and(|first| !statement.text.as_bytes().as_ptr_range().contains(&first.text.as_ptr()))
    };
    for statement in program.patterns.iter().flat_map(|block| &block.body).take_while(is_before) {
        let _ = writeln!(text, "   {}", statement.text);
    }
    text
}

impl ScanCall {
    fn new(tester: &Tester, chains: &Chains, row: usize) -> Option<ScanCall> {
        let (shape, procedure, layout) = (&tester.record.shapes[row], &chains.procedures[row], &chains.layout);
        let scans = tester.record.scans().filter(|scan| scan.shape == row);
        let call = scans.max_by_key(|scan| (scan.call.body.len(), std::cmp::Reverse(scan.first_cycle)))?.call;
        let mut lanes = Vec::new();
        for (position, lane) in shape.lanes.iter().enumerate() {
            let table = lane_table(tester, shape, position);
            let [low, high, neither] = match lane.is_input {
                true => [LOW, HIGH, LOW].map(|level| table.driving(lane.signal, level)),
                false => [LOW, HIGH, UNKNOWN].map(|level| table.expecting(lane.signal, level)),
            };
            let (opening, length) = (signal_argument(tester, lane.signal), lane.length(procedure.shifts));
            let (loads, seen) =
                if lane.is_input { (vec![None; length], Vec::new()) } else { (Vec::new(), vec![None; length]) };
            lanes.push(ScanLane { opening, characters: [low?, high?, neither?], loads, seen, first_point: 0 });
        }
        let mut opening = format!("{} {{", call.words.join(" "));
        for given in &call.body {
            let group = tester.program.signals.resolved(given.keyword())?;
            let lane = |signal: &SignalId| shape.lanes.binary_search_by_key(signal, |lane| lane.signal).ok();
            match (&group.signals[..], group.signals.iter().find_map(lane)) {
                ([_], Some(lane)) => lanes[lane].opening = argument(given.keyword(), Some(group)),
                (_, Some(_)) => {}
                (_, None) => opening.extend(["\n      ", given.text]),
            }
        }
        for (pin, unload) in procedure.trace.unloads.iter().enumerate() {
            lanes[unload.lane].seen.clone_from(&unload.seen);
            lanes[unload.lane].first_point = layout.id(Point::Unload { pin, cell: 0 })?.index();
        }
        for cell in layout
            .chains()
            .iter()
            .flat_map(|chain| &chain.cells)
            .filter(|_| shape.lanes.iter().any(|lane| lane.is_input))
        {
            let Loaded::Data { lane, from_end, inverted } = procedure.trace.loads[cell.register.index()] else {
                return None;
            };
            if lanes[lane as usize]
                .loads
                .iter_mut()
                .nth_back(from_end as usize)?
                .replace((cell.register.index(), inverted))
                .is_some()
            {
                return None;
            }
        }
        Some(ScanCall { opening, lanes })
    }

    /// The bits that go in at each lane. The padding of short chains is chosen to leave a compactor's outputs alone.
    fn scan_in(&self, load: Option<&Pattern>) -> Vec<Vec<Bit>> {
        let bit = |slot: &Option<(usize, bool)>| {
            slot.zip(load)
                .map_or(Bit::Zero, |((register, inverted), pattern)| pattern.load[register].inverted_if(inverted))
        };
        let mut bits: Vec<Vec<Bit>> = self.lanes.iter().map(|lane| lane.loads.iter().map(bit).collect()).collect();
        for seen in self.lanes.iter().flat_map(|lane| &lane.seen).flatten() {
            let is_padding = |&&(lane, index): &&(usize, usize)| self.lanes[lane].loads.get(index) == Some(&None);
            if let Some(&(lane, index)) =
                seen.also.iter().flat_map(|also| &also.0).find(is_padding).filter(|_| !seen.is_plain(&bits))
            {
                bits[lane][index] = bits[lane][index].inverted_if(true);
            }
        }
        bits
    }

    fn write(&self, unload: Option<&Pattern>, load: Option<&Pattern>, text: &mut String) {
        let bits = self.scan_in(load);
        text.push_str(&self.opening);
        for (lane, scan_in) in self.lanes.iter().zip(&bits) {
            let expected = lane.seen.iter().map(|seen| {
                let cell = seen.as_ref().filter(|seen| seen.is_plain(&bits)).map(|seen| seen.cell);
                cell.zip(unload).map_or(Bit::X, |(cell, pattern)| expected(pattern, lane.first_point + cell))
            });
            text.push_str(&lane.opening);
            for (index, bit) in scan_in.iter().copied().chain(expected).enumerate() {
                text.push_str(if index > 0 && index % LINE == 0 { "\n" } else { "" });
                text.push(lane.characters[bit as usize].into());
            }
            text.push(';');
        }
        text.push_str(" }\n");
    }
}

fn expected(pattern: &Pattern, point: usize) -> Bit {
    pattern.expected.as_ref().and_then(|expected| expected.get(point).copied()).unwrap_or(Bit::X)
}

impl Writer {
    fn write_scan(&self, label: &str, unload: Option<&Pattern>, load: Option<&Pattern>, text: &mut String) {
        if let [unloader, _] = &self.calls[..]
            && unload.is_some()
        {
            text.push_str("   ");
            unloader.write(unload, None, text);
        }
        if let Some(call) = self.calls.last().filter(|_| load.is_some() || self.calls.len() == 1) {
            let _ = write!(text, "   \"{label}\": ");
            call.write(unload, load, text);
        } else if load.is_some() {
            let _ = writeln!(text, "   \"{label}\":");
        }
    }
}

impl PatternWriter for Writer {
    fn write(&self, _: &PatternSet, patterns: &[GeneratedPattern]) -> String {
        self.calls_for(patterns, self.head.clone()) + &self.tail + "}\n"
    }

    fn append(&self, original: &str, patterns: &[GeneratedPattern]) -> Option<String> {
        let (before, after) = original.split_at_checked(self.resume?)?;
        Some(self.calls_for(patterns, format!("{before}\n")) + after)
    }
}

impl Writer {
    /// Adds to `text` the loads, the captures and the last unload.
    fn calls_for(&self, patterns: &[GeneratedPattern], mut text: String) -> String {
        let mut previous = None;
        for GeneratedPattern { template, pattern, note, .. } in patterns {
            if !note.is_empty() {
                let _ = writeln!(text, "   // {}", printable(note.clone()));
            }
            self.write_scan(&format!("pattern {}", pattern.number), previous, Some(pattern), &mut text);
            for Piece(before, slots) in &self.captures[*template] {
                text.push_str(before);
                text.extend(slots.iter().map(|slot| match *slot {
                    Slot::Character(character) => char::from(character),
                    Slot::Input { frame, input, characters } => {
                        characters[pattern.frames[frame].inputs[input.index()] as usize].into()
                    }
                    Slot::Expected { point, characters } => {
                        characters[expected(pattern, point.index()) as usize].into()
                    }
                }));
            }
            previous = Some(pattern);
        }
        if let Some(last) = previous {
            self.write_scan(&format!("end {} unload", last.number), previous, None, &mut text);
        }
        text
    }
}
