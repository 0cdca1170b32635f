//! Random chips with a scan codec, as Verilog and STIL, and a cycle simulator that shares nothing with Faultline's.

use std::fmt::Write;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rustc_hash::FxHashMap;

use crate::scan_support::TestRandom;

pub(crate) const LIBRARY: &str = include_str!("../../../examples/timer/cells.lib");
const CHANNELS: usize = 2;
const PATTERNS: usize = 48;
/// The shifts that fill the decompressor before the first bit that stays in a chain.
const INITIAL_SHIFTS: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Decompressor {
    /// A feedback register with a phase shifter, which the load procedure resets.
    Linear,
    /// The same with no reset.
    NeverReset,
    /// A register that a scan-in feeds chooses each chain's channel, shift by shift.
    Multiplexers,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Compactor {
    Xor,
    /// The same with a register on each channel.
    Pipelined,
    Convolutional,
    Misr,
    /// Chains are joined by AND gates.
    NotLinear,
}

/// A cell of [`LIBRARY`], whose instance is named after its output.
struct Gate {
    cell: &'static str,
    output: String,
    inputs: Vec<String>,
}

struct FlipFlop {
    output: String,
    clock: &'static str,
    data: String,
    /// Absent in the codec.
    scan_in: Option<String>,
}

pub(crate) struct CodecChip {
    /// In topological order.
    gates: Vec<Gate>,
    flip_flops: Vec<FlipFlop>,
    pub(crate) chains: Vec<Vec<String>>,
    /// The outputs of the gates that the scan cells capture from.
    pub(crate) logic_nets: Vec<String>,
    /// By pattern, shift and channel. One more load goes with the last unload.
    loads: Vec<Vec<[bool; CHANNELS]>>,
    random: TestRandom,
}

/// The scan-outs as they are strobed: by unload, shift and channel.
pub(crate) type Unloads = Vec<Vec<[bool; CHANNELS]>>;

impl CodecChip {
    pub(crate) fn new(seed: u64, decompressor: Decompressor, compactor: Compactor) -> CodecChip {
        let mut random = TestRandom::seed_from_u64(seed);
        let length = random.random_range(5..10);
        let cells = |chain| (0..length).map(|cell| format!("c{chain}_{cell}")).collect();
        let chains = (0..random.random_range(6..12)).map(cells).collect();
        let mut load = |_| (0..length + INITIAL_SHIFTS).map(|_| random.random()).collect();
        let loads = (0..=PATTERNS).map(&mut load).collect();
        let mut chip =
            CodecChip { gates: Vec::new(), flip_flops: Vec::new(), chains, logic_nets: Vec::new(), loads, random };
        let scan_ins = chip.add_decompressor(decompressor);
        chip.add_scan_cells(scan_ins);
        chip.add_compactor(compactor);
        chip
    }

    fn gate(&mut self, cell: &'static str, inputs: &[&str]) -> String {
        let output = format!("n{}", self.gates.len());
        self.gates.push(Gate { cell, output: output.clone(), inputs: inputs.iter().map(|&net| net.into()).collect() });
        output
    }

    fn joined(&mut self, cell: &'static str, nets: Vec<String>) -> String {
        nets.into_iter().reduce(|one, other| self.gate(cell, &[&one, &other])).unwrap()
    }

    fn codec_register(&mut self, output: &str, mut data: String, has_reset: bool) {
        if has_reset {
            let runs = self.gate("INV", &["update"]);
            data = self.gate("AND2", &[&data, &runs]);
        }
        self.flip_flops.push(FlipFlop { output: output.into(), clock: "codec_clk", data, scan_in: None });
    }

    /// Returns each chain's scan input.
    fn add_decompressor(&mut self, kind: Decompressor) -> Vec<String> {
        if kind == Decompressor::Multiplexers {
            self.codec_register("mode", "si1".into(), true);
            let inverted = self.gate("INV", &["si1"]);
            let choices = [["si0", "si1"], ["si1", "si0"], ["si0", inverted.as_str()]];
            let chains = 0..self.chains.len();
            let scan_in = |chain: usize| self.gate("MUX2", &[choices[chain % 3][0], choices[chain % 3][1], "mode"]);
            return chains.map(scan_in).collect();
        }
        let ring: Vec<String> = (0..self.random.random_range(6..11)).map(|stage| format!("ring{stage}")).collect();
        for stage in 0..ring.len() {
            let mut terms = vec![ring[(stage + ring.len() - 1) % ring.len()].clone()];
            terms.extend((stage == 2 || stage > 2 && self.random.random_bool(0.3)).then(|| ring[0].clone()));
            terms.extend((0..CHANNELS).filter(|channel| stage == 3 * channel).map(|channel| format!("si{channel}")));
            let data = self.joined("XOR2", terms);
            self.codec_register(&ring[stage], data, kind == Decompressor::Linear);
        }
        let mut scan_ins = Vec::new();
        for _ in 0..self.chains.len() {
            let taps = ring.choose_multiple(&mut self.random, 3).cloned().collect();
            scan_ins.push(self.joined("XOR2", taps));
        }
        scan_ins
    }

    fn add_scan_cells(&mut self, scan_ins: Vec<String>) {
        let cells = self.chains.concat();
        for (chain, mut scan_in) in self.chains.clone().into_iter().zip(scan_ins) {
            for output in chain {
                let read: Vec<&String> = cells.choose_multiple(&mut self.random, 3).collect();
                let cell = *["AND2", "NOR2"].choose(&mut self.random).unwrap();
                let product = self.gate(cell, &[read[0], read[1]]);
                let data = self.gate("XOR2", &[&product, read[2]]);
                self.logic_nets.extend([product, data.clone()]);
                let scan_in = Some(std::mem::replace(&mut scan_in, output.clone()));
                self.flip_flops.push(FlipFlop { output, clock: "clk", data, scan_in });
            }
        }
    }

    fn add_compactor(&mut self, kind: Compactor) {
        for channel in 0..CHANNELS {
            let ends: Vec<String> =
                self.chains.iter().skip(channel).step_by(CHANNELS).map(|chain| chain.last().unwrap().clone()).collect();
            let stage = |stage: usize| format!("stage{channel}_{stage}");
            let seen = match kind {
                Compactor::Xor => self.joined("XOR2", ends),
                Compactor::NotLinear => self.joined("AND2", ends),
                Compactor::Pipelined => {
                    let sum = self.joined("XOR2", ends);
                    self.codec_register(&stage(0), sum, true);
                    stage(0)
                }
                Compactor::Convolutional | Compactor::Misr => {
                    // Every chain enters the first of three stages, and one of the others.
                    for number in 0..3 {
                        let enters = |&(chain, _): &(usize, &String)| number == 0 || chain % 2 == number % 2;
                        let mut terms: Vec<String> =
                            ends.iter().enumerate().filter(enters).map(|(_, end)| end.clone()).collect();
                        terms.extend((number > 0 || kind == Compactor::Misr).then(|| stage((number + 2) % 3)));
                        let sum = self.joined("XOR2", terms);
                        self.codec_register(&stage(number), sum, true);
                    }
                    stage(2)
                }
            };
            let inverted = self.gate("INV", &[&seen]);
            self.gates.push(Gate { cell: "INV", output: format!("so{channel}"), inputs: vec![inverted] });
        }
    }

    /// The outputs of the gates of the decompressor and the compactor.
    pub(crate) fn codec_nets(&self) -> impl Iterator<Item = &String> {
        self.gates.iter().map(|gate| &gate.output).filter(|net| !self.logic_nets.contains(net))
    }

    pub(crate) fn verilog(&self) -> String {
        let mut text = "module chip (input clk, codec_clk, se, update, si0, si1, output so0, so1);\n".to_owned();
        for Gate { cell, output, inputs } in &self.gates {
            let pins: Vec<String> =
                ["A", "B", "S"].iter().zip(inputs).map(|(pin, net)| format!(".{pin}({net})")).collect();
            writeln!(text, "{cell} u_{output} ({}, .Y({output}));", pins.join(", ")).unwrap();
        }
        for FlipFlop { output, clock, data, scan_in } in &self.flip_flops {
            let scan = scan_in.as_ref().map_or(".SE(1'b0), .SI(1'b0)".into(), |net| format!(".SE(se), .SI({net})"));
            writeln!(text, "SDFF u_{output} (.CK({clock}), .D({data}), {scan}, .Q({output}));").unwrap();
        }
        text + "endmodule\n"
    }

    /// Applies the patterns to a die, which may have one net stuck.
    pub(crate) fn unloads(&self, stuck: Option<(&str, bool)>) -> Unloads {
        let mut nets: FxHashMap<&str, bool> =
            self.flip_flops.iter().map(|cell| (cell.output.as_str(), false)).collect();
        let mut cycle = |clocks: &[&str], se: bool, update: bool, scan_in: [bool; CHANNELS]| {
            nets.extend([("update", update), ("si0", scan_in[0]), ("si1", scan_in[1])]);
            nets.extend(stuck);
            for gate in self.gates.iter().filter(|gate| stuck.is_none_or(|(net, _)| net != gate.output)) {
                let input = |pin: usize| nets[gate.inputs[pin].as_str()];
                let value = match gate.cell {
                    "INV" => !input(0),
                    "AND2" => input(0) & input(1),
                    "NOR2" => !(input(0) | input(1)),
                    "XOR2" => input(0) ^ input(1),
                    _ => input(usize::from(input(2))),
                };
                nets.insert(&gate.output, value);
            }
            let strobed = [nets["so0"], nets["so1"]];
            let clocked = self.flip_flops.iter().filter(|cell| clocks.contains(&cell.clock));
            let source = |cell: &FlipFlop| nets[cell.scan_in.as_ref().filter(|_| se).unwrap_or(&cell.data).as_str()];
            let next: Vec<(&str, bool)> = clocked.map(|cell| (cell.output.as_str(), source(cell))).collect();
            nets.extend(next);
            strobed
        };
        let mut unloads = Unloads::new();
        for load in &self.loads {
            cycle(&["codec_clk"], true, true, [false; CHANNELS]);
            unloads.push(load.iter().map(|&bits| cycle(&["clk", "codec_clk"], true, false, bits)).collect());
            cycle(&["clk"], false, false, [false; CHANNELS]);
        }
        unloads.split_off(1)
    }

    /// The shifts of an unload that are compared: until the last cell has passed the deepest compactor.
    fn compared_shifts(&self) -> usize {
        self.chains[0].len() + 3
    }

    pub(crate) fn compared_values(&self) -> u64 {
        (PATTERNS * CHANNELS * self.compared_shifts()) as u64
    }

    pub(crate) fn stil(&self) -> String {
        let unloads = self.unloads(None);
        let mut text = PROTOCOL.to_owned();
        for (pattern, load) in self.loads.iter().enumerate() {
            let label = if pattern < PATTERNS { format!("pattern {pattern}") } else { "last unload".into() };
            write!(text, "\"{label}\": Call load_unload {{").unwrap();
            for channel in 0..CHANNELS {
                let bits: String = load.iter().map(|bits| if bits[channel] { '1' } else { '0' }).collect();
                write!(text, " si{channel} = {bits};").unwrap();
                if let Some(unload) = pattern.checked_sub(1).map(|earlier| &unloads[earlier]) {
                    let compared = &unload[..self.compared_shifts()];
                    let levels: String = compared.iter().map(|bits| level(bits[channel])).collect();
                    write!(text, " so{channel} = {levels:X<width$};", width = load.len()).unwrap();
                }
            }
            text += if pattern < PATTERNS { " }\nCall capture;\n" } else { " }\n}\n" };
        }
        text
    }

    /// The die's log by cycle, or `None` if it passes.
    pub(crate) fn fail_log(&self, stuck: (&str, bool)) -> Option<String> {
        let (good, faulty) = (self.unloads(None), self.unloads(Some(stuck)));
        let cycles_a_pattern = self.loads[0].len() + 2;
        let mut rows = String::new();
        for pattern in 0..PATTERNS {
            for shift in 0..self.compared_shifts() {
                // The set-up and the update of the codec take a cycle each.
                let cycle = 2 + (pattern + 1) * cycles_a_pattern + shift;
                let (expected, observed) = (good[pattern][shift], faulty[pattern][shift]);
                for channel in (0..CHANNELS).filter(|&channel| expected[channel] != observed[channel]) {
                    writeln!(rows, "{cycle} so{channel} {} {}", level(expected[channel]), level(observed[channel]))
                        .unwrap();
                }
            }
        }
        let end = "failures_end\nfailure_buffer_limit_reached none\nfailure_file_end\n";
        (!rows.is_empty()).then(|| format!("format cycle\nfailures_begin\n{rows}{end}"))
    }
}

fn level(bit: bool) -> char {
    if bit { 'H' } else { 'L' }
}

const PROTOCOL: &str = r#"STIL 1.0;
Signals {
  clk In; codec_clk In; se In; update In;
  si0 In { ScanIn; } si1 In { ScanIn; } so0 Out { ScanOut; } so1 Out { ScanOut; }
}
Timing { WaveformTable slow { Period '100ns'; Waveforms {
  'clk + codec_clk' { 0 { '0ns' D; } P { '0ns' D; '50ns' U; '75ns' D; } }
  'se + update + si0 + si1' { 01 { '0ns' D/U; } }
  'so0 + so1' { XLH { '0ns' X; '40ns' X/L/H; } }
} } }
PatternBurst burst { PatList { scan_test; } }
PatternExec { PatternBurst burst; }
Procedures {
  load_unload {
    W slow;
    V { clk = 0; codec_clk = P; se = 1; update = 1; si0 = 0; si1 = 0; so0 = X; so1 = X; }
    Shift { V { clk = P; codec_clk = P; update = 0; si0 = #; si1 = #; so0 = #; so1 = #; } }
  }
  capture {
    W slow;
    V { clk = P; codec_clk = 0; se = 0; update = 0; si0 = 0; si1 = 0; so0 = X; so1 = X; }
  }
}
Pattern scan_test {
W slow;
V { clk = 0; codec_clk = 0; se = 0; update = 0; si0 = 0; si1 = 0; so0 = X; so1 = X; }
"#;
