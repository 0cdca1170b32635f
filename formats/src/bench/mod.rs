//! ISCAS .bench and NTU .ckt netlists.
//!
//! Every net is a site. A branch, `NET->GATE`, is a site of its own where the net has several readers, and
//! otherwise another name for the net.

mod lut;
mod statement;

use std::fmt::Write;
use std::ops::Range;

use faultline_core::{InstanceId, Loop, NetId, Netlist, NetlistBuilder, NodeId, Op, Place, Site, SiteId};
use foldhash::HashMap;

use self::lut::LutReader;
use self::statement::{BenchStatement, GateKind, function_name, names, parse};
use crate::cell::{CellFunction, CellVariable};
use crate::error::{ErrorList, InputError, Warning, quote};
use crate::limits::{BENCH_NETS, BENCH_PINS, NAME_BYTES};
use crate::source::Text;
use crate::words::{before_comment, check_utf8};

/// How many nets of a loop its message names.
const LOOP_NAMES: usize = 8;

pub(crate) fn recognises(text: &Text<'_>) -> bool {
    statements(text).next().is_some_and(|(_, line)| !line.starts_with(['/', '(', '`']) && parse(line).is_ok())
}

fn statements<'a>(text: &'a Text<'_>) -> impl Iterator<Item = (u32, &'a str)> {
    let lines = text.lines().map(|(number, line)| (number, before_comment(line, "#")));
    lines.filter(|(_, line)| !line.is_empty() && !line.starts_with("//"))
}

pub(crate) fn read(texts: &[Text<'_>]) -> Result<(Netlist, Vec<Warning>), InputError> {
    let mut circuit = BenchCircuit::default();
    let mut errors = ErrorList::default();
    for text in texts {
        for (line, statement) in statements(text) {
            let origin = FileLine { file: text.name, line };
            let added = parse(statement).and_then(|parsed| circuit.add(parsed, origin));
            errors.note(added.map_err(|cause| origin.error(cause)))?;
        }
    }
    errors.check()?;
    if circuit.outputs.is_empty()
        && !circuit.gates.iter().any(|gate| matches!(gate.function, GateFunction::Plain(Op::Register)))
    {
        return Err(texts[0].error(0, "the netlist has no outputs and no flip-flops, so no test could observe it"));
    }
    let undriven = circuit.nets.iter().filter(|net| !net.driven);
    let warnings = undriven.map(|net| net.origin.error(format!("nothing drives {}, so it is X", quote(net.name))));
    Ok((circuit.build()?, warnings.take(10_000).collect()))
}

#[derive(Clone, Copy)]
struct FileLine<'a> {
    file: &'a str,
    line: u32,
}

impl FileLine<'_> {
    fn error(self, cause: String) -> InputError {
        InputError::at(self.file, self.line, cause)
    }
}

struct BenchNet<'a> {
    name: &'a str,
    /// Its driver's line, or else the first that names it.
    origin: FileLine<'a>,
    driven: bool,
    is_output: bool,
    readers: u32,
}

enum GateFunction {
    Plain(Op),
    Lut(Box<CellFunction>),
}

struct BenchGate<'a> {
    name: &'a str,
    function: GateFunction,
    pins: Range<usize>,
    output: u32,
}

/// The statements, with nets as indices. A net, its node and its site have the same index.
#[derive(Default)]
struct BenchCircuit<'a> {
    nets: Vec<BenchNet<'a>>,
    by_name: HashMap<&'a str, u32>,
    gates: Vec<BenchGate<'a>>,
    /// The gates whose name is not their output's.
    named_gates: HashMap<&'a str, u32>,
    pins: Vec<u32>,
    inputs: Vec<u32>,
    outputs: Vec<u32>,
    luts: LutReader,
}

impl<'a> BenchCircuit<'a> {
    fn net(&mut self, name: &'a str, origin: FileLine<'a>) -> Result<u32, String> {
        if self.nets.len() >= BENCH_NETS || self.pins.len() >= BENCH_PINS {
            return Err(format!("the netlist is past the limit of {BENCH_NETS} nets or {BENCH_PINS} gate inputs"));
        }
        check_name(name)?;
        Ok(*self.by_name.entry(name).or_insert_with(|| {
            self.nets.push(BenchNet { name, origin, driven: false, is_output: false, readers: 0 });
            self.nets.len() as u32 - 1
        }))
    }

    fn drive(&mut self, name: &'a str, origin: FileLine<'a>) -> Result<u32, String> {
        let index = self.net(name, origin)?;
        let net = &mut self.nets[index as usize];
        if net.driven {
            return Err(format!("{} is already driven, at {}:{}", quote(name), net.origin.file, net.origin.line));
        }
        net.driven = true;
        net.origin = origin;
        Ok(index)
    }

    fn add(&mut self, statement: BenchStatement<'a>, origin: FileLine<'a>) -> Result<(), String> {
        match statement {
            BenchStatement::Title => {}
            BenchStatement::Input(name) => {
                let net = self.drive(name, origin)?;
                self.inputs.push(net);
            }
            BenchStatement::Output(name) => {
                let index = self.net(name, origin)?;
                let net = &mut self.nets[index as usize];
                if !std::mem::replace(&mut net.is_output, true) {
                    net.readers += 1;
                    self.outputs.push(index);
                }
            }
            BenchStatement::Gate { name, kind, inputs, output } => {
                let first = self.pins.len();
                for input in names(inputs) {
                    let net = self.net(input, origin)?;
                    self.nets[net as usize].readers += 1;
                    self.pins.push(net);
                }
                let count = self.pins.len() - first;
                let function = match kind {
                    GateKind::Lut(table) => GateFunction::Lut(Box::new(self.luts.function(table, count)?)),
                    GateKind::Plain(op) if op.takes(count) || op == Op::Register && count == 1 => {
                        GateFunction::Plain(op)
                    }
                    GateKind::Plain(op) => return Err(format!("{} cannot have {count} inputs", function_name(op))),
                };
                check_name(name)?;
                if name != output
                    && let Some(line) = self.named_gates.insert(name, origin.line)
                {
                    return Err(format!("the gate on line {line} is called {} too", quote(name)));
                }
                let output = self.drive(output, origin)?;
                self.gates.push(BenchGate { name, function, pins: first..self.pins.len(), output });
            }
        }
        Ok(())
    }

    fn build(&self) -> Result<Netlist, InputError> {
        let mut builder = NetlistBuilder::default();
        let mut text = String::new();
        let mut drivers = vec![None; self.nets.len()];
        for gate in &self.gates {
            text.clear();
            text.push_str(match gate.function {
                GateFunction::Plain(op) => function_name(op),
                GateFunction::Lut(_) => "LUT",
            });
            if gate.pins.len() > 1 {
                let _ = write!(text, "{}", gate.pins.len());
            }
            drivers[gate.output as usize] = Some(builder.instance(gate.name, &text, ""));
        }
        for (net, &driver) in self.nets.iter().zip(&drivers) {
            let site = Site::driver(builder.node(), builder.net(net.name), driver);
            builder.site(net.name, site);
        }
        for &net in &self.inputs {
            builder.define_input(node(net), self.nets[net as usize].name);
        }

        let mut inputs = Vec::new();
        let mut places = Vec::new();
        let mut uses = vec![0u32; self.nets.len()];
        for gate in &self.gates {
            let pins = &self.pins[gate.pins.clone()];
            let output = node(gate.output);
            inputs.clear();
            inputs.extend(pins.iter().map(|&net| node(net)));
            places.clear();
            match &gate.function {
                GateFunction::Plain(Op::Register) => {
                    let (_, reader) = builder.define_register(output, self.nets[gate.output as usize].name, inputs[0]);
                    places.push(Place::branch(reader, 0));
                }
                GateFunction::Plain(op) => {
                    builder.define(output, *op, &inputs);
                    places.extend((0..pins.len()).map(|pin| Place::branch(output, pin)));
                }
                GateFunction::Lut(function) => {
                    // Several gates may read one input, and a fault on that pin reaches them all.
                    for input in &mut inputs {
                        *input = builder.gate(Op::Buf, &[*input]);
                        places.push(Place::branch(*input, 0));
                    }
                    define_function(&mut builder, output, function, &inputs);
                }
            }
            for &net in pins {
                uses[net as usize] += 1;
            }
            for (pin, &net) in pins.iter().enumerate() {
                self.name_branch(&mut text, net, gate.name);
                if uses[net as usize] > 1 {
                    let _ = write!(text, ":{}", pin + 1);
                }
                self.add_branch(&mut builder, &text, net, places[pin], drivers[gate.output as usize]);
            }
            for &net in pins {
                uses[net as usize] = 0;
            }
        }
        for &net in &self.outputs {
            let (_, port) = builder.output(self.nets[net as usize].name, node(net));
            self.name_branch(&mut text, net, "OUTPUT");
            self.add_branch(&mut builder, &text, net, Place::branch(port, 0), None);
        }
        builder.finish().map(|(netlist, _)| netlist).map_err(|ring| self.describe(&ring))
    }

    fn name_branch(&self, text: &mut String, net: u32, reader: &str) {
        text.clear();
        text.extend([self.nets[net as usize].name, "->", reader]);
    }

    fn add_branch(&self, builder: &mut NetlistBuilder, name: &str, net: u32, place: Place, gate: Option<InstanceId>) {
        if self.nets[net as usize].readers > 1 {
            builder.site(name, Site::reader(place, NetId::new(net as usize), gate));
        } else {
            builder.alias(name, SiteId::new(net as usize));
        }
    }

    fn describe(&self, ring: &Loop) -> InputError {
        // The nodes inside a LUT are no nets.
        let nets: Vec<&BenchNet> = ring.nodes.iter().filter_map(|node| self.nets.get(node.index())).collect();
        let path: Vec<String> = nets.iter().rev().take(LOOP_NAMES).map(|net| quote(net.name)).collect();
        let rest = if nets.len() > LOOP_NAMES { " -> ..." } else { "" };
        let cause = format!("{ring} with no flip-flop in it: {}{rest} -> {}", path.join(" -> "), path[0]);
        nets[0].origin.error(cause)
    }
}

fn node(net: u32) -> NodeId {
    NodeId::new(net as usize)
}

fn define_function(builder: &mut NetlistBuilder, output: NodeId, function: &CellFunction, pins: &[NodeId]) {
    let mut node_of = |function: &CellFunction| match function {
        CellFunction::Variable(CellVariable::Pin(pin)) => pins[*pin as usize],
        _ => {
            let inner = builder.node();
            define_function(builder, inner, function, pins);
            inner
        }
    };
    let (op, inputs) = match function {
        CellFunction::Gate(op, operands) => (*op, operands.iter().map(node_of).collect()),
        CellFunction::Variable(_) => (Op::Buf, vec![node_of(function)]),
    };
    builder.define(output, op, &inputs);
}

fn check_name(name: &str) -> Result<(), String> {
    if name.len() > NAME_BYTES {
        return Err(format!("the name {} is longer than the limit of {NAME_BYTES} bytes", quote(name)));
    }
    if name.bytes().any(|byte| byte.is_ascii_control()) {
        return Err(format!("the name {} holds a control character", quote(name)));
    }
    check_utf8(name)
}
