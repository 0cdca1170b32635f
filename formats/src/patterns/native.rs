//! Faultline's own pattern file (`slow 01101 110`), and NTU's `T'0110'` lines.

use std::fmt::Write;

use faultline_core::{Bit, Drive, Frame, GeneratedPattern, InputId, Pattern, PatternSetBuilder, Template, Timing};

use super::native_header::NativeHeader;
use super::native_syntax::{HEADER_KEYWORDS, keyword, statements, words};
use crate::design::{Design, Language};
use crate::error::{ErrorList, InputError, printable, quote};
use crate::limits::{CAPTURE_CYCLES, PATTERNS};
use crate::pattern_file::{PatternFile, PatternWriter};
use crate::source::Text;
use crate::words::{after_keyword, bit_char};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum LaunchStyle {
    Slow,
    Fast,
    Skewed,
}

impl LaunchStyle {
    fn timing(self, frame: usize, frames: usize) -> Timing {
        let mut timing = Timing::new(self != Self::Slow && frame > 0, frame + 1 == frames);
        timing.pulse.scan_enable = self == Self::Skewed && frame == 0;
        timing
    }
}

pub(super) fn read(design: &Design, text: &Text<'_>) -> Result<(PatternFile, Box<dyn PatternWriter>), InputError> {
    let netlist = design.netlist();
    if !matches!(design.language, Language::Bench) && !netlist.registers().is_empty() {
        return Err(text.error(
            0,
            "a Verilog design with flip-flops needs STIL or WGL patterns, or a STIL protocol, to say how it is clocked",
        ));
    }
    let rails: Vec<(InputId, bool)> = match &design.language {
        Language::Bench => Vec::new(),
        Language::Verilog(circuit) => circuit.ports.iter().filter_map(|port| port.level.zip(port.rail_level)).collect(),
    };
    let (header, warnings) = NativeHeader::read(netlist, text, &rails)?;
    let mut builder = PatternSetBuilder::new(netlist.clone(), header.layout.clone());
    let mut errors = ErrorList::default();
    let mut reader = PatternLineReader {
        header: &header,
        pattern: Pattern::new(0, vec![Bit::X; netlist.registers().len()], Vec::new()),
        input_count: netlist.inputs().len(),
        launches: Vec::new(),
        several_cycles: false,
        rails,
    };
    for (number, line) in statements(text).filter(|(_, line)| keyword(line, &HEADER_KEYWORDS).is_none()) {
        if reader.pattern.number == PATTERNS as u64 {
            return Err(text.error(number, format!("the file holds more than the limit of {PATTERNS} patterns")));
        }
        if let Err(cause) = reader.line(line) {
            errors.note(Err(text.error(number, cause)))?;
            continue;
        }
        builder.push(&reader.pattern).map_err(|error| text.error(number, error.to_string()))?;
        reader.pattern.number += 1;
    }
    errors.check()?;
    if reader.pattern.number == 0 {
        return Err(text.error(0, "the file holds no patterns"));
    }
    let set = builder.finish(reader.templates());
    Ok((PatternFile::of_stimuli(set, warnings), Box::new(header)))
}

struct PatternLineReader<'a> {
    header: &'a NativeHeader,
    /// Refilled for each line.
    pattern: Pattern,
    input_count: usize,
    launches: Vec<LaunchStyle>,
    several_cycles: bool,
    /// The inputs with a name like a rail's, and their levels, until a pattern gives one the other level.
    rails: Vec<(InputId, bool)>,
}

impl PatternLineReader<'_> {
    fn line(&mut self, line: &str) -> Result<(), String> {
        if let Some(quoted) = after_keyword(line, "T'") {
            let bits = quoted.strip_suffix('\'').ok_or("a `T'` pattern must end with `'`")?;
            return self.fill(LaunchStyle::Slow, "-", None, &[bits]);
        }
        let Some((keyword, rest)) = keyword(line, &["slow", "fast", "skewed", "flush"]) else {
            let starts = "`inputs`, `chain`, `xor`, `flush`, `slow`, `fast`, `skewed` or `T'`";
            return Err(format!("a line of a pattern file starts with {starts}, unlike {}", quote(line)));
        };
        let fields: Vec<&str> = words(rest).take(CAPTURE_CYCLES + 3).collect();
        match (keyword, &fields[..]) {
            ("flush", [load]) => self.fill(LaunchStyle::Slow, load, None, &[]),
            ("slow", [load, cycles @ ..]) if !cycles.is_empty() => self.fill(LaunchStyle::Slow, load, None, cycles),
            ("fast", [load, cycles @ ..]) if !cycles.is_empty() => self.fill(LaunchStyle::Fast, load, None, cycles),
            ("skewed", [load, scan_in, cycles @ ..]) if cycles.len() > 1 => {
                self.fill(LaunchStyle::Skewed, load, Some(scan_in), cycles)
            }
            ("flush", _) => Err("`flush` takes one field, the load".to_owned()),
            ("skewed", _) => Err("`skewed` takes the load, a bit for each chain, and two fields of inputs".to_owned()),
            _ => Err(format!("`{keyword}` takes the load (`-` if there is none), then the inputs of each cycle")),
        }
    }

    fn fill(&mut self, launch: LaunchStyle, load: &str, scan_in: Option<&str>, cycles: &[&str]) -> Result<(), String> {
        if cycles.len() > CAPTURE_CYCLES {
            return Err(format!("the pattern has more than the limit of {CAPTURE_CYCLES} capture cycles"));
        }
        let header = self.header;
        let pattern = &mut self.pattern;
        for (cell, bit) in header.cells.iter().zip(bits(load, header.cells.len(), "the load", "scan cells")?) {
            pattern.load[cell.index()] = bit;
        }
        pattern.frames.resize_with(cycles.len(), || Frame::new(Timing::default(), vec![Bit::X; self.input_count]));
        for (index, (frame, field)) in pattern.frames.iter_mut().zip(cycles).enumerate() {
            frame.timing = launch.timing(index, cycles.len());
            for (input, bit) in header.inputs.iter().zip(bits(field, header.inputs.len(), "a cycle", "inputs")?) {
                frame.inputs[input.index()] = bit;
            }
            self.rails.retain(|&(input, level)| {
                let bit = &mut frame.inputs[input.index()];
                *bit = bit.known().unwrap_or(level).into();
                *bit == level.into()
            });
            frame.scan_in.clear();
            if let Some(field) = scan_in.filter(|_| frame.timing.pulse.scan_enable) {
                frame.scan_in.extend(bits(field, header.layout.chains().len(), "the last shift", "chains")?);
            }
        }
        self.several_cycles |= cycles.len() > 1;
        if !self.launches.contains(&launch) {
            self.launches.push(launch);
        }
        Ok(())
    }

    /// Any tester can run slow cycles, but it is asked for at-speed ones only in the styles that the file uses.
    fn templates(&self) -> Vec<Template> {
        let mut drives = vec![Drive::Fixed(Bit::X); self.input_count];
        for input in &self.header.inputs {
            drives[input.index()] = Drive::Free;
        }
        for &(input, level) in &self.rails {
            drives[input.index()] = Drive::Fixed(level.into());
        }
        let sequential = self.several_cycles || !self.pattern.load.is_empty();
        let styles = [
            (LaunchStyle::Slow, 1),
            (LaunchStyle::Slow, 2),
            (LaunchStyle::Slow, 3),
            (LaunchStyle::Fast, 2),
            (LaunchStyle::Fast, 3),
            (LaunchStyle::Skewed, 2),
        ];
        let offered = styles.into_iter().filter(|&(launch, frames)| match launch {
            LaunchStyle::Slow => frames == 1 || sequential,
            _ => self.launches.contains(&launch),
        });
        let template = |(launch, frames): (LaunchStyle, usize)| {
            let captures = frames - usize::from(launch == LaunchStyle::Skewed);
            Template::new(captures, (0..frames).map(|frame| (launch.timing(frame, frames), drives.clone())).collect())
        };
        offered.map(template).collect()
    }
}

/// The bits of a field that must have one for each of `width` things.
fn bits(field: &str, width: usize, what: &str, things: &str) -> Result<impl Iterator<Item = Bit>, String> {
    // A table, not a match: random bits would defeat the branch predictor.
    const VALUES: [Bit; 256] = {
        let mut values = [Bit::X; 256];
        values[b'0' as usize] = Bit::Zero;
        values[b'1' as usize] = Bit::One;
        values
    };
    let field = if field == "-" { "" } else { field };
    let is_bit = |byte: u8| (byte | 1 == b'1') | (byte | 0x20 == b'x');
    if !field.bytes().fold(true, |all, byte| all & is_bit(byte)) {
        let wrong: String = field.chars().filter(|&c| !u8::try_from(c).is_ok_and(is_bit)).take(1).collect();
        return Err(format!("{} is not a bit: those are 0, 1 and X", quote(&wrong)));
    }
    if field.len() != width {
        return Err(format!("wrong width: {what} has {} bits, but there are {width} {things}", field.len()));
    }
    Ok(field.bytes().map(|byte| VALUES[usize::from(byte)]))
}

impl PatternWriter for NativeHeader {
    fn input_order(&self) -> Option<&[InputId]> {
        Some(&self.inputs)
    }

    fn write(&self, patterns: &[GeneratedPattern]) -> String {
        self.lines_for(patterns, self.text.clone())
    }

    fn append(&self, original: &str, patterns: &[GeneratedPattern]) -> Option<String> {
        Some(self.lines_for(patterns, format!("{}\n", original.trim_end())))
    }
}

impl NativeHeader {
    /// Adds a line to `text` for each pattern.
    fn lines_for(&self, patterns: &[GeneratedPattern], mut text: String) -> String {
        for GeneratedPattern { pattern, note, .. } in patterns {
            if !note.is_empty() {
                let _ = writeln!(text, "# {}", printable(note.clone()));
            }
            let shifted = pattern.frames.iter().find(|frame| frame.timing.pulse.scan_enable);
            text.push_str(match shifted {
                Some(_) => "skewed",
                None if pattern.frames.is_empty() => "flush",
                None if pattern.frames.iter().skip(1).any(|frame| frame.timing.at_speed) => "fast",
                None => "slow",
            });
            write_field(&mut text, self.cells.iter().map(|cell| pattern.load[cell.index()]));
            if let Some(frame) = shifted {
                write_field(&mut text, frame.scan_in.iter().copied());
            }
            for frame in &pattern.frames {
                write_field(&mut text, self.inputs.iter().map(|input| frame.inputs[input.index()]));
            }
            text.push('\n');
        }
        text
    }
}

fn write_field(text: &mut String, bits: impl ExactSizeIterator<Item = Bit>) {
    text.push_str(if bits.len() == 0 { " -" } else { " " });
    text.extend(bits.map(bit_char));
}
