//! Expands a subcircuit into transistors and wires. Capacitors and diodes carry no steady current, and are left out.

use faultline_core::Transistor;
use rustc_hash::FxHashMap;

use super::syntax::{Parameters, SpiceDefinitions, Statement, Subcircuit};
use super::value::ParameterScope;
use crate::error::{ReadResult, quote};
use crate::limits::{SUBCIRCUIT_DEPTH, SUBCIRCUIT_WORDS};

/// A resistor of more ohms than this is no wire.
const MOST_WIRE_OHMS: f64 = 5000.0;
/// The width over the length of a transistor with no stated size, and of one fin.
const PLAIN_SQUARES: f64 = 4.0;
const FIN_SQUARES: f64 = 1.5;
/// Outside this range, the width and the length are not in one unit.
const PLAUSIBLE_SQUARES: std::ops::Range<f64> = 1e-3..1e4;

#[derive(Default)]
pub(super) struct FlatCircuit {
    /// The ports come first. An inner node is named by its path, as `X1/net2`.
    pub(super) nodes: Vec<FlatNode>,
    pub(super) transistors: Vec<Transistor>,
    /// The pairs of nodes that a resistor joins.
    pub(super) wires: Vec<[usize; 2]>,
}

pub(super) struct FlatNode {
    pub(super) name: String,
    /// Whether it is a port or a global node.
    pub(super) is_outer: bool,
}

struct Flattener<'a> {
    definitions: &'a SpiceDefinitions<'a>,
    flat: FlatCircuit,
    /// By name in lower case.
    node_numbers: FxHashMap<String, usize>,
    words: usize,
}

/// One use of a subcircuit.
struct SubcircuitCall<'c> {
    /// It ends in `/`, and is empty for the cell itself.
    path: String,
    depth: usize,
    /// By name in lower case.
    ports: FxHashMap<String, usize>,
    scope: ParameterScope<'c>,
    copies: f64,
}

/// What an `X` line calls.
struct Callee<'a> {
    subcircuit: &'a Subcircuit<'a>,
    ports: FxHashMap<String, usize>,
    copies: f64,
}

pub(super) fn flatten<'a>(definitions: &'a SpiceDefinitions<'a>, cell: &Subcircuit) -> ReadResult<FlatCircuit> {
    let mut flattener =
        Flattener { definitions, flat: FlatCircuit::default(), node_numbers: FxHashMap::default(), words: 0 };
    flattener.count(cell.ports.len()).map_err(|cause| cell.error(cause))?;
    for port in &cell.ports {
        flattener.number((*port).to_owned(), true);
    }
    let file_scope = ParameterScope { own: &definitions.parameters, call: None };
    let nothing_given = Parameters::default();
    let scope = ParameterScope { own: &cell.parameters, call: Some((&nothing_given, &file_scope)) };
    let call = SubcircuitCall { path: String::new(), depth: 0, ports: FxHashMap::default(), scope, copies: 1.0 };
    flattener.expand(cell, &call)?;
    Ok(flattener.flat)
}

impl<'a> Flattener<'a> {
    fn expand(&mut self, subcircuit: &Subcircuit, call: &SubcircuitCall) -> ReadResult {
        for device in &subcircuit.devices {
            let given = device.parameters();
            let added = self.add(device, &given, call).map_err(|cause| subcircuit.file.error(device.line, cause))?;
            if let Some(Callee { subcircuit, ports, copies }) = added {
                let scope = ParameterScope { own: &subcircuit.parameters, call: Some((&given, &call.scope)) };
                let path = format!("{}{}/", call.path, device.words[0]);
                self.expand(subcircuit, &SubcircuitCall { path, depth: call.depth + 1, ports, scope, copies })?;
            }
        }
        Ok(())
    }

    fn count(&mut self, words: usize) -> Result<(), String> {
        self.words += words;
        if self.words > SUBCIRCUIT_WORDS {
            return Err(format!("it expands to more than the limit of {SUBCIRCUIT_WORDS} words"));
        }
        Ok(())
    }

    /// Adds a device, or gives the subcircuit that it calls.
    fn add(
        &mut self,
        device: &Statement,
        given: &Parameters,
        call: &SubcircuitCall,
    ) -> Result<Option<Callee<'a>>, String> {
        self.count(device.words.len() + device.assignments.len())?;
        let name = device.words[0];
        let letter = name.chars().next().unwrap_or_default().to_ascii_lowercase();
        match (letter, &device.words[1..]) {
            ('c' | 'd', _) => {}
            ('r', [first, second, value @ ..]) => {
                // A model's name may stand in the place of the value.
                let ohms = given.get("r").or(value.first()).and_then(|text| call.scope.evaluate(text).ok());
                if ohms.is_some_and(|ohms| ohms > MOST_WIRE_OHMS) {
                    return Err(format!("the resistor {} is too large to take for a wire", quote(name)));
                }
                self.add_wire([first, second], call);
            }
            ('m', [drain, gate, source, _, model] | [drain, gate, source, model]) => {
                let by_initial = || model.starts_with(['n', 'N', 'p', 'P']).then(|| model.starts_with(['p', 'P']));
                let is_pmos = self.is_pmos(model).or_else(by_initial).ok_or_else(|| {
                    format!("the model {} could be NMOS or PMOS: add a `.model` line for it", quote(model))
                })?;
                self.add_transistor(name, is_pmos, [drain, gate, source], given, call)?;
            }
            ('m', _) => return Err(format!("{} needs its nodes and a model, and then only `name=value`", quote(name))),
            ('x', [nodes @ .., model]) => match self.definitions.subcircuit(model) {
                Some(subcircuit) => return self.callee(subcircuit, nodes, given, call).map(Some),
                None => self.add_process_device(name, model, nodes, given, call)?,
            },
            _ => return Err(format!("{} is no transistor, resistor, capacitor, diode or subcircuit", quote(name))),
        }
        Ok(None)
    }

    /// A design kit wraps its devices in subcircuits, which a cell library calls without defining them.
    fn add_process_device(
        &mut self,
        name: &str,
        model: &str,
        nodes: &[&str],
        given: &Parameters,
        call: &SubcircuitCall,
    ) -> Result<(), String> {
        let lower_case = model.to_ascii_lowercase();
        let has_part = |parts: &[&str]| lower_case.split('_').any(|part| parts.contains(&part));
        match (self.is_pmos(model), nodes) {
            (Some(is_pmos), [drain, gate, source] | [drain, gate, source, _]) => {
                self.add_transistor(name, is_pmos, [drain, gate, source], given, call)?;
            }
            (None, [first, second, ..]) if has_part(&["short"]) => self.add_wire([first, second], call),
            (None, _) if has_part(&["diode", "dantenna", "dpantenna", "cap"]) => {}
            _ => return Err(format!("the subcircuit {} is not defined: give its file too", quote(model))),
        }
        Ok(())
    }

    fn callee(
        &mut self,
        subcircuit: &'a Subcircuit<'a>,
        nodes: &[&str],
        given: &Parameters,
        call: &SubcircuitCall,
    ) -> Result<Callee<'a>, String> {
        if call.depth == SUBCIRCUIT_DEPTH {
            return Err(format!("subcircuits call each other more than {SUBCIRCUIT_DEPTH} deep"));
        }
        if nodes.len() != subcircuit.ports.len() {
            return Err(format!("{} nodes are given for a subcircuit with {}", nodes.len(), subcircuit.ports.len()));
        }
        let ports = subcircuit.ports.iter().zip(nodes);
        let ports = ports.map(|(port, node)| (port.to_ascii_lowercase(), self.node(node, call))).collect();
        // A subcircuit that has a parameter `m` of its own hands it on to its devices.
        let copies = if subcircuit.parameters.contains_key("m") { None } else { size(given, "m", call)? };
        Ok(Callee { subcircuit, ports, copies: call.copies * copies.unwrap_or(1.0) })
    }

    fn is_pmos(&self, model: &str) -> Option<bool> {
        let model = model.to_ascii_lowercase();
        let names = |kinds: [&str; 3]| kinds.iter().any(|kind| model.contains(kind));
        let is_pmos = names(["pfet", "pmos", "pch"]);
        let by_name = (is_pmos != names(["nfet", "nmos", "nch"])).then_some(is_pmos);
        self.definitions.models.get(&model).copied().or(by_name)
    }

    fn add_transistor(
        &mut self,
        name: &str,
        is_pmos: bool,
        [drain, gate, source]: [&str; 3],
        given: &Parameters,
        call: &SubcircuitCall,
    ) -> Result<(), String> {
        let copies = call.copies * size(given, "m", call)?.unwrap_or(1.0);
        let fingers = size(given, "nf", call)?.or(size(given, "ng", call)?).unwrap_or(1.0);
        // A width is that of all the fingers together, and a number of fins is that of each.
        let squares = match (size(given, "nfin", call)?, size(given, "w", call)?, size(given, "l", call)?) {
            (Some(fins), _, _) => fins * fingers * FIN_SQUARES,
            (None, Some(width), Some(length)) => width / length,
            (None, None, None) => PLAIN_SQUARES,
            _ => return Err(format!("{} needs both `w` and `l`", quote(name))),
        };
        if !PLAUSIBLE_SQUARES.contains(&(squares * copies)) {
            return Err(format!(
                "{} is {:e} times as wide as it is long: check the units",
                quote(name),
                squares * copies
            ));
        }
        let transistor = Transistor {
            name: format!("{}{name}", call.path),
            is_pmos,
            gate: self.node(gate, call),
            channel: [drain, source].map(|end| self.node(end, call)),
            squares: squares * copies,
            fingers: (fingers * copies).clamp(1.0, PLAUSIBLE_SQUARES.end),
        };
        self.flat.transistors.push(transistor);
        Ok(())
    }

    fn add_wire(&mut self, ends: [&str; 2], call: &SubcircuitCall) {
        let wire = ends.map(|end| self.node(end, call));
        self.flat.wires.push(wire);
    }

    fn node(&mut self, name: &str, call: &SubcircuitCall) -> usize {
        let key = name.to_ascii_lowercase();
        if let Some(&port) = call.ports.get(&key) {
            return port;
        }
        let is_global = key == "0" || key == "gnd" || key.ends_with('!') || self.definitions.globals.contains(&key);
        self.number(if is_global { name.to_owned() } else { format!("{}{name}", call.path) }, is_global)
    }

    fn number(&mut self, name: String, is_outer: bool) -> usize {
        *self.node_numbers.entry(name.to_ascii_lowercase()).or_insert_with(|| {
            self.flat.nodes.push(FlatNode { name, is_outer });
            self.flat.nodes.len() - 1
        })
    }
}

/// A device's parameter, which must be above 0 if it is given.
fn size(given: &Parameters, name: &str, call: &SubcircuitCall) -> Result<Option<f64>, String> {
    match given.get(name).map(|text| call.scope.evaluate(text)).transpose()? {
        Some(value) if value <= 0.0 => Err(format!("`{name}` must be more than 0")),
        value => Ok(value),
    }
}
