//! From a `cell` group to a [`CellModel`]: its pins, buses, storage elements and functions.

use faultline_core::Op;
use rustc_hash::FxHashMap;

use super::buses::{BusRules, IndexRange, MemberPlace, MemberRange, RangePlace};
use super::function;
use super::statetable::StateTable;
use super::syntax::{LibertyGroup, is_gap};
use crate::cell::{CellFunction, CellModel, CellPin, CellPort, CellVariable, PinDirection, StorageElement};
use crate::error::quote;
use crate::limits::CELL_PINS;
use crate::words::is_number;

/// An offset in the file, and what is wrong there.
type CellProblem = (usize, String);

/// How many functions deep one pin may be defined by others.
const PIN_REFERENCES: usize = 4;
/// The most names that the functions of one cell may hold, with such references filled in.
const OPERANDS: usize = 20_000;

pub(super) fn cell(group: &LibertyGroup, buses: &BusRules) -> Result<CellModel, CellProblem> {
    let mut model = CellReader { has_round_indices: buses.has_round_brackets(), ..CellReader::default() };
    model.cell.name = group.argument(0).into();
    for part in &group.groups {
        match part.kind {
            "pin" => {
                for name in &part.arguments {
                    model.add_pin(name, part)?;
                }
            }
            "bus" | "bundle" => model.add_bus(part, group, buses)?,
            _ => {}
        }
    }
    let supplies = group.all("pg_pin").map(|pin| CellPort { name: pin.argument(0).into(), pins: Vec::new() });
    model.cell.ports.extend(supplies);
    let is_power =
        |pin: &LibertyGroup| pin.get("pg_type").is_none_or(|kind| !kind.contains("ground") && !kind.contains("pwell"));
    model.supplies = group.all("pg_pin").map(|pin| (pin.argument(0).into(), is_power(pin))).collect();
    let unknown_because = if model.add_storage(group)? {
        model.add_functions(group)?
    } else {
        Some("its storage is neither a plain flip-flop nor a latch")
    };
    let mut cell = model.cell;
    if let Some(reason) = unknown_because {
        cell.storage.clear();
        for pin in &mut cell.pins {
            pin.function = None;
            pin.enable = None;
        }
        cell.unknown_because = Some(reason.into());
    }
    Ok(cell)
}

/// Where a pin's attributes stand.
#[derive(Clone, Copy)]
struct PinAttributes<'g> {
    own: Option<&'g LibertyGroup<'g>>,
    /// The bus around the pin, or the pin's group again.
    outer: &'g LibertyGroup<'g>,
    member: MemberPlace,
}

impl<'g> PinAttributes<'g> {
    fn get(&self, name: &str) -> Option<&'g str> {
        self.own.and_then(|own| own.get(name)).or(self.outer.get(name)).filter(|value| !value.is_empty())
    }

    fn has_driver(&self, kind: &str) -> bool {
        self.get("driver_type").is_some_and(|kinds| kinds.split(is_gap).any(|own| own == kind))
    }

    /// Where it stands for the function in an attribute. One that its bus gives goes by its place in the bus.
    fn member_for(&self, attribute: &str) -> MemberPlace {
        let is_own = self.own.is_some_and(|own| own.get(attribute).is_some());
        if is_own { self.member } else { MemberPlace::in_bus(self.member.in_bus) }
    }

    fn input_map(&self) -> impl Iterator<Item = &'g str> + use<'g> {
        self.get("input_map").unwrap_or("").split(is_gap).filter(|name| !name.is_empty())
    }
}

#[derive(Default)]
struct CellReader<'g> {
    cell: CellModel,
    /// By pin; internal pins are among them, but are no ports.
    attributes: Vec<PinAttributes<'g>>,
    /// The members of each pin, bus and storage variable.
    names: FxHashMap<String, Vec<CellVariable>>,
    /// The storage element behind each pin that shows a node of the state table.
    table_pins: FxHashMap<u32, CellVariable>,
    /// The level of each power and ground pin.
    supplies: FxHashMap<String, bool>,
    operands: usize,
    has_round_indices: bool,
}

impl<'g> CellReader<'g> {
    fn push_pin(&mut self, name: &str, attributes: PinAttributes<'g>) -> Result<u32, CellProblem> {
        if self.cell.pins.len() >= CELL_PINS {
            return Err((attributes.outer.at, format!("it has more than {CELL_PINS} pins, which is the limit")));
        }
        let direction = match attributes.get("direction") {
            Some("output") => PinDirection::Output,
            Some("inout") => PinDirection::Both,
            None if attributes.get("function").is_some() => PinDirection::Output,
            _ => PinDirection::Input,
        };
        let index = self.cell.pins.len() as u32;
        self.cell.pins.push(CellPin::new(name, direction));
        self.attributes.push(attributes);
        self.names.insert(name.into(), vec![CellVariable::Pin(index)]);
        Ok(index)
    }

    fn add_pin(&mut self, name: &str, group: &'g LibertyGroup<'g>) -> Result<(), CellProblem> {
        let pin = self.push_pin(name, PinAttributes { own: None, outer: group, member: MemberPlace::default() })?;
        if group.get("direction") != Some("internal") {
            self.cell.ports.push(CellPort { name: name.into(), pins: vec![pin] });
        }
        Ok(())
    }

    fn add_bus(&mut self, bus: &'g LibertyGroup<'g>, cell: &LibertyGroup, buses: &BusRules) -> Result<(), CellProblem> {
        let name = bus.argument(0);
        let mut own_groups: FxHashMap<String, (&LibertyGroup, Option<RangePlace>)> = FxHashMap::default();
        for (pin, pin_name) in bus.all("pin").flat_map(|pin| pin.arguments.iter().map(move |name| (pin, *name))) {
            let Some(range) = MemberRange::parse(pin_name) else {
                own_groups.insert(pin_name.into(), (pin, None));
                continue;
            };
            let width = range.indices.width();
            for position in 0..width.min((4 * CELL_PINS).saturating_sub(self.operands)) {
                self.operands += 1;
                own_groups.insert(range.member(position), (pin, Some(RangePlace { position, width })));
            }
        }
        // Each member with all its names.
        let members: Vec<Vec<String>> = match bus.all("members").next() {
            Some(members) => members.arguments.iter().map(|&member| vec![member.into()]).collect(),
            None => {
                let kind = bus.get("bus_type").unwrap_or("");
                let local = cell.all("type").find(|group| group.argument(0) == kind);
                let kind = (local.or(buses.types.get(kind)))
                    .ok_or_else(|| (bus.at, format!("the bus {} has no known `bus_type`", quote(name))))?;
                let indices = IndexRange::of_type(kind);
                let positions = 0..indices.width().min(CELL_PINS + 1);
                positions.map(|position| buses.member_names(name, indices.index(position))).collect()
            }
        };
        let mut pins = Vec::new();
        for (in_bus, names) in members.iter().enumerate() {
            let (own, in_range) = names.iter().find_map(|name| own_groups.get(name).copied()).unzip();
            let member = MemberPlace { in_bus, in_range: in_range.flatten() };
            let pin = self.push_pin(&names[0], PinAttributes { own, outer: bus, member })?;
            for other in &names[1..] {
                self.names.entry(other.clone()).or_insert(vec![CellVariable::Pin(pin)]);
            }
            pins.push(pin);
        }
        self.names.insert(name.into(), pins.iter().map(|&pin| CellVariable::Pin(pin)).collect());
        if bus.kind == "bus" {
            pins.reverse();
            self.cell.ports.push(CellPort { name: name.into(), pins });
        } else {
            let ports = members
                .into_iter()
                .zip(pins)
                .map(|(mut names, pin)| CellPort { name: names.swap_remove(0), pins: vec![pin] });
            self.cell.ports.extend(ports);
        }
        Ok(())
    }

    fn variable(&self, name: &str, member: MemberPlace) -> Option<CellVariable> {
        if let Some(members) = self.names.get(name) {
            return Some(members[member.among(members.len())?]);
        }
        let range = MemberRange::parse(name)?;
        self.names.get(&range.member(member.among(range.indices.width())?))?.first().copied()
    }

    /// Parses a function, with the functions of the output and internal pins that it names filled in.
    fn function(&mut self, text: &str, member: MemberPlace, depth: usize) -> Result<CellFunction, String> {
        let parsed = function::parse(text, self.has_round_indices, &mut |name| {
            self.operands += 1;
            if depth > PIN_REFERENCES || self.operands > OPERANDS {
                return Err("its functions refer to one another in a loop, or are too large".into());
            }
            if let Some(&level) = self.supplies.get(name).filter(|_| !self.names.contains_key(name)) {
                return Ok(CellFunction::constant(level));
            }
            let unknown = || format!("the function {} names {}, which is not a pin", quote(text), quote(name));
            let variable = self.variable(name, member).ok_or_else(unknown)?;
            let CellVariable::Pin(pin) = variable else { return Ok(CellFunction::Variable(variable)) };
            if self.cell.pins[pin as usize].direction == PinDirection::Both {
                return Ok(CellFunction::Variable(variable));
            }
            Ok(self.driven_by(pin, depth + 1)?.unwrap_or(CellFunction::Variable(variable)))
        })?;
        Ok(parsed.simplified())
    }

    fn driven_by(&mut self, pin: u32, depth: usize) -> Result<Option<CellFunction>, String> {
        let attributes = self.attributes[pin as usize];
        if let Some(&state) = self.table_pins.get(&pin) {
            return Ok(Some(CellFunction::Variable(state)));
        }
        if attributes.get("direction") == Some("input") {
            return Ok(None);
        }
        let attribute = if attributes.get("function").is_some() { "function" } else { "state_function" };
        self.attribute_function(attributes, attribute, depth)
    }

    fn attribute_function(
        &mut self,
        pin: PinAttributes,
        attribute: &str,
        depth: usize,
    ) -> Result<Option<CellFunction>, String> {
        pin.get(attribute).map(|text| self.function(text, pin.member_for(attribute), depth)).transpose()
    }

    /// For a bank with a scan path inside it: its scan input, and whether the path starts at its first member.
    fn inner_chain<'a>(&self, cell: &LibertyGroup<'a>) -> Option<(&'a str, bool)> {
        let (outputs, start) = cell.groups.iter().find_map(|group| Some((group, group.get("scan_start_pin")?)))?;
        let mut pins = cell.all("pin").chain(cell.all("test_cell").flat_map(|test| test.all("pin")));
        let scan_in = pins
            .find(|pin| pin.get("nextstate_type") == Some("scan_in") || pin.get("signal_type") == Some("test_scan_in"));
        let first = |name| self.variable(name, MemberPlace::default());
        Some((scan_in?.argument(0), first(start)? == first(outputs.argument(0))?))
    }

    /// False if some element cannot be modelled.
    fn add_storage(&mut self, cell: &LibertyGroup) -> Result<bool, CellProblem> {
        self.operands = 0;
        let mut elements = Vec::new();
        let chain = self.inner_chain(cell);
        let inverts = cell.groups.iter().any(|group| group.get("scan_pin_inverted") == Some("true"));
        for group in cell.groups.iter().filter(|group| matches!(group.kind, "ff" | "ff_bank" | "latch" | "latch_bank"))
        {
            let (bits, names) = match group.arguments.split_last() {
                Some((bits, names)) if group.kind.ends_with("_bank") && is_number(bits) => {
                    (bits.parse().unwrap_or(usize::MAX).max(1), names)
                }
                _ => (1, &group.arguments[..]),
            };
            // The names of reference pins may come before the two variables.
            let variables = &names[names.len().saturating_sub(2)..];
            if bits > CELL_PINS - elements.len() {
                return Err((group.at, format!("it stores more than {CELL_PINS} bits, which is the limit")));
            }
            let rows = elements.len() as u32..(elements.len() + bits) as u32;
            if let Some((scan_in, forwards)) = chain.filter(|_| bits > 1) {
                let Some(pin) = self.variable(scan_in, MemberPlace::default()).filter(|_| !inverts) else {
                    return Ok(false);
                };
                // In `next_state`, the scan input's name stands for the member before.
                let mut sources: Vec<CellVariable> = rows.clone().map(CellVariable::State).collect();
                sources.remove(if forwards { bits - 1 } else { 0 });
                sources.insert(if forwards { 0 } else { bits - 1 }, pin);
                self.names.insert(scan_in.into(), sources);
            }
            for (&name, variable) in variables.iter().zip([CellVariable::State, CellVariable::InverseState]) {
                self.names.insert(name.into(), rows.clone().map(variable).collect());
            }
            elements.extend((0..bits).map(|member| (group, MemberPlace::in_bus(member))));
        }
        if let Some(table) = cell.all("statetable").next().filter(|_| elements.is_empty()) {
            return self.add_state_table(table).map_err(|cause| (table.at, cause));
        }
        for (group, member) in elements {
            let mut read = |key: &str| {
                let text = group.get(key).filter(|text| !text.is_empty());
                text.map(|text| self.function(text, member, 0)).transpose().map_err(|cause| (group.at, cause))
            };
            let is_latch = group.kind.starts_with("latch");
            let [clock, data, also] = if is_latch {
                ["enable", "data_in", "enable_also"]
            } else {
                ["clocked_on", "next_state", "clocked_on_also"]
            };
            let never = || CellFunction::constant(false);
            let clock = read(clock)?.unwrap_or_else(never);
            let data = read(data)?.unwrap_or_else(never);
            let clock = match read(also)? {
                // A master and a slave on one clock are a flip-flop on the slave's edge.
                Some(slave) if !is_latch && slave == clock.clone().inverse().simplified() => slave,
                Some(_) => return Ok(false),
                None => clock,
            };
            let inactive = |active: Option<CellFunction>| active.map(|active| active.inverse().simplified());
            let not_clear = inactive(read("clear")?);
            let not_preset = inactive(read("preset")?);
            let level = |key| group.get(key).filter(|text| matches!(*text, "L" | "H")).map(|text| text == "H");
            let conflict = [level("clear_preset_var1"), level("clear_preset_var2")];
            self.cell.storage.push(StorageElement { is_latch, clock, data, not_clear, not_preset, conflict });
        }
        Ok(true)
    }

    fn add_state_table(&mut self, group: &LibertyGroup) -> Result<bool, String> {
        let table = StateTable::parse(group.argument(0), group.argument(1), group.get("table").unwrap_or(""))?;
        if table.inputs.len() + table.nodes.len() > 64 {
            return Ok(false);
        }
        // Each pin that names a node has a copy of the table, whose inputs `input_map` may replace.
        let mut copies: Vec<(usize, Option<PinAttributes<'g>>)> = Vec::new();
        let mut shown: Vec<(usize, usize)> = Vec::new();
        for (pin, attributes) in self.attributes.iter().enumerate() {
            let named = attributes.get("internal_node");
            shown.extend(table.nodes.iter().position(|node| Some(*node) == named).map(|node| (node, pin)));
        }
        if shown.len() > 256 {
            return Ok(false);
        }
        // An inverse node shares the other's element. With one of its own it would lie off the chain, and be X.
        let inverses: Vec<Option<usize>> = (0..table.nodes.len()).map(|node| table.inverse_of(node)).collect();
        shown.sort_by_key(|&(node, _)| inverses[node].is_some());
        let inputs =
            |pin: PinAttributes<'g>| (pin.member.in_bus, pin.input_map().take(table.inputs.len()).collect::<Vec<_>>());
        for (node, pin) in shown {
            let own = self.attributes[pin];
            let other = inverses[node];
            let wanted = Some(inputs(own));
            let twin = copies.iter().position(|&(copied, pin)| Some(copied) == other && pin.map(inputs) == wanted);
            let state =
                twin.map_or(CellVariable::State(copies.len() as u32), |row| CellVariable::InverseState(row as u32));
            self.table_pins.insert(pin as u32, state);
            if twin.is_none() {
                copies.push((node, Some(own)));
            }
        }
        let mut node_states: Vec<CellVariable> = Vec::new();
        for (node, name) in table.nodes.iter().enumerate() {
            let own = copies.iter().position(|&(copied, _)| copied == node);
            let state = match (own, inverses[node].map(|other| node_states[other])) {
                (Some(row), _) => CellVariable::State(row as u32),
                (None, Some(CellVariable::State(row))) => CellVariable::InverseState(row),
                _ => {
                    copies.push((node, None));
                    CellVariable::State(copies.len() as u32 - 1)
                }
            };
            node_states.push(state);
            self.names.entry((*name).into()).or_insert(vec![state]);
        }
        for (row, (node, attributes)) in copies.into_iter().enumerate() {
            let member = attributes.map(|pin| pin.member_for("input_map")).unwrap_or_default();
            let mut mapped = attributes.iter().flat_map(PinAttributes::input_map);
            let resolve = |name: &str| match self.variable(name, member)? {
                CellVariable::Pin(pin) => Some(self.table_pins.get(&pin).copied().unwrap_or(CellVariable::Pin(pin))),
                state => Some(state),
            };
            let mut columns: Vec<_> = table.inputs.iter().map(|name| resolve(mapped.next().unwrap_or(name))).collect();
            columns.extend(node_states.iter().map(|&state| mapped.next().and_then(resolve).or(Some(state))));
            columns[table.inputs.len() + node] = Some(CellVariable::State(row as u32));
            let Some(storage) = table.storage(node, &columns) else { return Ok(false) };
            self.cell.storage.push(storage);
        }
        Ok(true)
    }

    /// Returns why the cell is a black box, if it is one.
    fn add_functions(&mut self, cell: &LibertyGroup) -> Result<Option<&'static str>, CellProblem> {
        for pin in 0..self.cell.pins.len() {
            let attributes = self.attributes[pin];
            let at = |cause| (attributes.own.unwrap_or(attributes.outer).at, cause);
            self.cell.pins[pin].pulls = self.pulls(attributes).map_err(at)?;
            if self.is_keeper(pin) {
                self.cell.pins[pin].direction = PinDirection::Both;
            } else if self.cell.pins[pin].direction != PinDirection::Input {
                let function = self.driven_by(pin as u32, 0).map_err(at)?.or_else(|| self.scan_out(cell, pin));
                self.cell.pins[pin].enable = self.enable(attributes, function.as_ref()).map_err(at)?;
                let unknown = self.attribute_function(attributes, "x_function", 0).map_err(at)?;
                self.cell.pins[pin].function = function.map(|function| unknown_while(unknown, function));
            }
        }
        if let Some(style) = cell.get("clock_gating_integrated_cell").filter(|_| self.cell.storage.is_empty()) {
            self.add_clock_gate(style);
        }
        let has_output = self.cell.pins.iter().any(|pin| pin.direction == PinDirection::Output && pin.pulls.is_empty());
        let is_defined = self.cell.pins.iter().any(|pin| pin.function.is_some());
        Ok(match cell.all("memory").next() {
            Some(_) => Some("it is a memory"),
            None => (has_output && !is_defined).then_some("the library gives it no function"),
        })
    }

    /// Whether a pin only holds its net's last level. It then changes nothing while the net is driven.
    fn is_keeper(&self, pin: usize) -> bool {
        let attributes = self.attributes[pin];
        let CellPin { name, direction, .. } = &self.cell.pins[pin];
        match attributes.get("function") {
            Some(function) => {
                let is_itself = function.trim_matches(['(', ')', ' ']) == name;
                is_itself && (attributes.has_driver("bus_hold") || *direction == PinDirection::Both)
            }
            None => attributes.has_driver("bus_hold") && self.cell.pins.len() == 1,
        }
    }

    fn pulls(&mut self, pin: PinAttributes) -> Result<Vec<(bool, Option<CellFunction>)>, String> {
        let mut pulls = Vec::new();
        for (level, kind, key) in [(true, "pull_up", "pull_up_function"), (false, "pull_down", "pull_down_function")] {
            let when = self.attribute_function(pin, key, 0)?;
            if when.is_some() || pin.has_driver(kind) {
                pulls.push((level, when));
            }
        }
        Ok(pulls)
    }

    /// When an output drives, unless it always does.
    fn enable(&mut self, pin: PinAttributes, function: Option<&CellFunction>) -> Result<Option<CellFunction>, String> {
        let mut floats = Vec::from_iter(self.attribute_function(pin, "three_state", 0)?);
        // Libraries mark their tie cells as open drains and open sources, which would never drive.
        let function = function.filter(|function| !matches!(function, CellFunction::Gate(Op::Zero | Op::One, _)));
        floats.extend(function.filter(|_| pin.has_driver("open_drain")).cloned());
        floats.extend(function.filter(|_| pin.has_driver("open_source")).cloned().map(CellFunction::inverse));
        let either = floats.into_iter().reduce(|one, other| CellFunction::Gate(Op::Or, vec![one, other]));
        Ok(either.map(|off| off.inverse().simplified()))
    }

    /// The function of a one-bit cell's scan output, where only its `test_cell` tells what the pin is.
    fn scan_out(&self, cell: &LibertyGroup, pin: usize) -> Option<CellFunction> {
        let mut pins = cell.all("test_cell").flat_map(|test| test.all("pin"));
        let role = pins.find(|test| test.argument(0) == self.cell.pins[pin].name)?.get("signal_type")?;
        match (role, self.cell.storage.len()) {
            ("test_scan_out", 1) => Some(CellFunction::Variable(CellVariable::State(0))),
            ("test_scan_out_inverted", 1) => Some(CellFunction::Variable(CellVariable::InverseState(0))),
            _ => None,
        }
    }

    /// Models a latch-based clock gate for which the library gives only the role of each pin.
    fn add_clock_gate(&mut self, style: &str) -> Option<()> {
        let find = |role| self.attributes.iter().position(|pin| pin.get(role) == Some("true"));
        let clock = find("clock_gate_clock_pin")?;
        let output = find("clock_gate_out_pin")?;
        let mut enable = CellFunction::pin(find("clock_gate_enable_pin")?);
        let test = find("clock_gate_test_pin");
        if self.cell.pins[output].function.is_some() || !style.starts_with("latch_") {
            return None;
        }
        let mut open = CellFunction::Variable(CellVariable::State(0));
        if let Some(test) = test {
            let gated = if style.contains("postcontrol") { &mut open } else { &mut enable };
            *gated = CellFunction::Gate(Op::Or, vec![gated.clone(), CellFunction::pin(test)]);
        }
        let clock = CellFunction::pin(clock);
        let (latch_enable, gate) = if style.contains("negedge") {
            (clock.clone(), CellFunction::Gate(Op::Or, vec![clock, open.inverse()]))
        } else {
            (clock.clone().inverse(), CellFunction::Gate(Op::And, vec![clock, open]))
        };
        self.cell.storage.push(StorageElement::new(true, latch_enable, enable));
        self.cell.pins[output].function = Some(gate);
        Some(())
    }
}

/// A pin's function under its `x_function`.
fn unknown_while(unknown: Option<CellFunction>, function: CellFunction) -> CellFunction {
    match unknown.filter(|unknown| *unknown != CellFunction::constant(false)) {
        Some(unknown) => {
            CellFunction::Gate(Op::Mux, vec![unknown, function, CellFunction::Gate(Op::Unknown, Vec::new())])
        }
        None => function,
    }
}
