//! Expands the hierarchy into one list of cells on one-bit nets. Ports only join nets, and so do most assigns.

use rustc_hash::FxHashMap;

use super::builder::FlatBuilder;
use super::catalogue::{CellCatalogue, InstanceType, is_plain_rail, is_supply, rail_level};
use super::defparams::{self, ParameterSetting};
use super::flat::{DeclaredWire, FlatAssign, FlatDesign, FlatNet, FlatPort, constant};
use super::scope::ModuleScope;
use crate::cell::PinDirection;
use crate::error::{ErrorList, InputError, ReadResult, Warning, quote};
use crate::limits::NESTING;
use crate::verilog::{Assign, BitLevel, DriveStrength, Expr, Module, ModuleInstance, PortConnection};

/// The most kinds of warning that are given, since finding the line of each scans the file.
const KINDS_OF_WARNING: usize = 200;

/// A warning that is given once, at the first of the places where it applies.
struct RepeatedWarning<'a> {
    module: &'a Module<'a>,
    at: u32,
    cause: String,
    count: usize,
}

struct Flattener<'a> {
    builder: FlatBuilder<'a>,
    warnings: Vec<RepeatedWarning<'a>>,
    /// By the topic of a warning and the cell type that it is about.
    warning_positions: FxHashMap<(&'static str, &'a str), usize>,
    /// The nets of the connection in hand.
    connected: Vec<FlatNet>,
    errors: ErrorList,
}

pub(super) fn flatten<'a>(
    catalogue: CellCatalogue<'a>,
    top: Option<&str>,
    warnings: &mut Vec<Warning>,
) -> ReadResult<FlatDesign<'a>> {
    let top = catalogue.top(top)?;
    catalogue.check_unique(top)?;
    let module = &catalogue.modules[top as usize];
    let builder = FlatBuilder::new(catalogue, top)?;
    let mut flattener = Flattener {
        builder,
        warnings: Vec::new(),
        warning_positions: FxHashMap::default(),
        connected: Vec::new(),
        errors: ErrorList::default(),
    };
    // What a malformed statement would have declared is missing, so other errors could mislead.
    flattener.note_refusals(module)?;
    flattener.errors.check()?;
    let mut scope = flattener.builder.open(module, String::new(), &[])?;
    flattener.top_ports(&mut scope)?;
    if module.flip_flop.is_some() {
        return Err(module.error(module.span.start, "the top module is behavioural code (`always`), not a netlist"));
    }
    flattener.expand(&mut scope, &[], 0)?;
    flattener.errors.check()?;
    flattener.builder.flat.cells = std::mem::take(&mut flattener.builder.catalogue.cells);
    flattener.builder.join_plain_assigns();

    let FlatBuilder { mut flat, catalogue, .. } = flattener.builder;
    let has_only_unknown_cells = flat.instances.is_empty() && !flat.on_unknown_cells.is_empty();
    if has_only_unknown_cells && let Some(first) = flattener.warnings.first() {
        let advice = if catalogue.library.is_empty() {
            "give the cell library, in Liberty form, with --library"
        } else {
            "the libraries define none of the netlist's cells"
        };
        let finding = first.cause.split(':').next().unwrap_or("");
        return Err(first.module.error(first.at as usize, format!("{finding}; {advice}")));
    }
    for RepeatedWarning { module, at, cause, count } in flattener.warnings.into_iter().take(KINDS_OF_WARNING) {
        warnings.push(module.error(at as usize, if count > 1 { format!("{cause} ({count} times)") } else { cause }));
    }
    replace_nets_by_roots(&mut flat);
    Ok(flat)
}

/// Leaves only the lowest of each set of joined nets in use.
fn replace_nets_by_roots(flat: &mut FlatDesign) {
    for net in 0..flat.roots.len() {
        flat.roots[net] = flat.roots[flat.roots[net] as usize];
    }
    let held = flat.pulls.iter_mut().chain(&mut flat.supplies).map(|(net, _)| net);
    let tied = flat.ties.iter_mut().map(|(net, _)| net).chain(held);
    let ports = flat.ports.iter_mut().map(|port| &mut port.net);
    let assigned =
        flat.assigns.iter_mut().flat_map(|it| [&mut it.target, &mut it.source].into_iter().chain(&mut it.when));
    for net in flat.pins.iter_mut().chain(&mut flat.on_unknown_cells).chain(tied).chain(ports).chain(assigned) {
        *net = flat.roots[*net as usize];
    }
    flat.supplies.sort_unstable();
    flat.supplies.dedup();
}

impl<'a> Flattener<'a> {
    fn note(&mut self, scope: &ModuleScope<'a>, key: (&'static str, &'a str), cause: impl FnOnce() -> String) {
        let row = *self.warning_positions.entry(key).or_insert_with(|| {
            self.warnings.push(RepeatedWarning { module: scope.module, at: scope.at, cause: cause(), count: 0 });
            self.warnings.len() - 1
        });
        self.warnings[row].count += 1;
    }

    fn note_black_box(&mut self, scope: &ModuleScope<'a>, name: &'a str, reason: &str) {
        self.builder.flat.black_boxes += 1;
        self.note(scope, ("black box", name), || {
            format!("{} is a black box, since {reason}: its outputs are X", quote(name))
        });
    }

    fn top_ports(&mut self, scope: &mut ModuleScope<'a>) -> ReadResult {
        for port in &scope.module.ports {
            let Some((expression, symbol)) = port.nets.and_then(|nets| Some((nets, scope.module.first_symbol(nets)?)))
            else {
                continue;
            };
            scope.at = symbol.at;
            let undeclared =
                || scope.error(format!("the port {} is not declared as input, output or inout", quote(symbol.name)));
            let direction = symbol.direction.ok_or_else(undeclared)?;
            let mut nets = Vec::new();
            self.builder.nets(scope, expression, &mut nets)?;
            for (bit, &net) in nets.iter().enumerate().rev() {
                let name = match nets.len() {
                    _ if port.name.is_empty() || port.name == symbol.name => self.builder.flat.net_name(net),
                    1 => port.name.into(),
                    _ => format!("{}[{bit}]", port.name),
                };
                let mut rail_level = rail_level(&name).filter(|_| direction != PinDirection::Output);
                if let Some(high) = rail_level.take_if(|_| direction == PinDirection::Both || is_plain_rail(&name)) {
                    self.builder.flat.supplies.push((net, high));
                }
                self.builder.flat.ports.push(FlatPort { name, direction, net, rail_level });
            }
        }
        Ok(())
    }

    fn note_refusals(&mut self, module: &Module) -> ReadResult {
        let mut refusals = module.refusals.iter();
        refusals.try_for_each(|refusal| self.errors.note(Err(module.error(refusal.at, refusal.cause.as_str()))))
    }

    /// `from_above` are the defparams that name this instance of a module.
    fn expand(&mut self, scope: &mut ModuleScope<'a>, from_above: &[ParameterSetting<'a>], depth: usize) -> ReadResult {
        let module = scope.module;
        for assign in &module.assigns {
            scope.at = assign.at;
            let added = self.add_assign(scope, assign);
            self.errors.note(added)?;
        }
        let settings = defparams::by_instance(&mut self.builder, scope, from_above)?;
        for instance in &module.instances {
            scope.at = instance.at;
            let own = settings.get(instance.name).map_or(&[][..], Vec::as_slice);
            let added = self.add_array(scope, instance, own, depth);
            self.errors.note(added)?;
        }
        Ok(())
    }

    fn add_assign(&mut self, scope: &ModuleScope<'a>, assign: &Assign) -> ReadResult {
        let mut nets = std::mem::take(&mut self.connected);
        nets.clear();
        self.builder.nets(scope, assign.target, &mut nets)?;
        let width = nets.len();
        self.builder.assigned_nets(scope, assign.value, width, &mut nets)?;
        let strength = assign.strength.unwrap_or(DriveStrength::STRONG);
        for (&target, &source) in nets[..width].iter().zip(&nets[width..]) {
            self.builder.flat.assigns.push(FlatAssign { strength, ..FlatAssign::new(target, source) });
        }
        self.connected = nets;
        Ok(())
    }

    /// Adds an instance, or each of an array of them.
    fn add_array(
        &mut self,
        scope: &ModuleScope<'a>,
        instance: &'a ModuleInstance<'a>,
        settings: &[ParameterSetting<'a>],
        depth: usize,
    ) -> ReadResult {
        let range = instance.array.map(|range| scope.range(range)).transpose()?;
        let array = DeclaredWire { first: 0, scope: 0, name: "", range };
        for position in array.nets() {
            let member =
                ArrayMember { index: array.index(position), position: position as usize, count: array.nets().len() };
            self.instantiate(scope, instance, member, settings, depth)?;
        }
        Ok(())
    }

    fn instantiate(
        &mut self,
        scope: &ModuleScope<'a>,
        instance: &'a ModuleInstance<'a>,
        member: ArrayMember,
        settings: &[ParameterSetting<'a>],
        depth: usize,
    ) -> ReadResult {
        let name = instance.cell_type;
        let connections = scope.module.connections(&instance.connections);
        self.builder.spend(1 + connections.len() / 4, scope)?;
        let kind = match name {
            "tran" if instance.is_primitive => {
                let mut nets = Vec::new();
                for connection in connections {
                    self.connect(scope, instance, connection, 1, PinDirection::Both, member)?;
                    nets.extend(self.connected.first().copied());
                }
                for pair in nets.windows(2) {
                    self.builder.join(pair[0], pair[1]);
                }
                return Ok(());
            }
            _ if instance.is_primitive => {
                let wrong = || scope.error(format!("the gate `{name}` cannot have {} terminals", connections.len()));
                InstanceType::Cell(self.builder.catalogue.primitive(name, connections.len()).ok_or_else(wrong)?)
            }
            _ => {
                let kind = self.builder.catalogue.kind(name)?;
                match self.builder.catalogue.namesake(name, connections) {
                    Some(module) => {
                        self.note(scope, ("namesake", name), || {
                            let why = "since it connects a port that the library's cell lacks";
                            format!("{} is taken for the module {}, {why}", quote(instance.name), quote(name))
                        });
                        self.builder.catalogue.module_kind(module)?
                    }
                    None => kind,
                }
            }
        };
        match kind {
            InstanceType::Cell(cell) => self.add_cell(scope, instance, cell, member),
            InstanceType::Module(module) => self.add_module(scope, instance, module, member, settings, depth),
            InstanceType::Unknown(is_physical) => {
                let mut nets = Vec::new();
                for connection in connections.iter().filter(|connection| !is_supply(connection.port)) {
                    if let Some(value) = connection.value {
                        self.builder.nets(scope, value, &mut nets)?;
                    }
                }
                // An antenna diode has one signal pin. With more, the name is chance.
                if nets.len() > usize::from(is_physical) {
                    self.builder.flat.on_unknown_cells.append(&mut nets);
                    self.note_black_box(scope, name, "no library or module defines it");
                }
                Ok(())
            }
        }
    }

    /// Leaves in `connected` the nets that a connection puts on a port of that width. An input gets just that many. An
    /// output may get more, and it and a bidirectional port fewer.
    fn connect(
        &mut self,
        scope: &ModuleScope<'a>,
        instance: &ModuleInstance<'a>,
        connection: &PortConnection,
        width: usize,
        direction: PinDirection,
        member: ArrayMember,
    ) -> ReadResult {
        self.connected.clear();
        let Some(value) = connection.value else { return Ok(()) };
        let bits = scope.type_of(value)?.width;
        if bits == width * member.count {
            self.builder.nets(scope, value, &mut self.connected)?;
            self.connected.truncate(width * (member.position + 1));
            self.connected.drain(..width * member.position);
            return Ok(());
        }
        let mismatch = || format!("{} puts {bits} bits on a port of {width}", quote(instance.name));
        if bits < width && scope.depends_on_width(value) {
            return Err(scope.error(
                mismatch() + ", and simulators widen such an operator in different ways: make the widths equal",
            ));
        }
        let is_number = matches!(scope.module.expressions[value as usize], Expr::Number(_) | Expr::Integer(_));
        if !is_number && bits != width {
            self.note(scope, ("width", instance.cell_type), || mismatch() + "; the low bits are joined");
        }
        if direction == PinDirection::Input || is_number {
            return self.builder.assigned_nets(scope, value, width, &mut self.connected);
        }
        self.builder.nets(scope, value, &mut self.connected)?;
        if direction == PinDirection::Both {
            self.connected.truncate(width);
        }
        Ok(())
    }

    /// Drives the nets of the connection in hand that lie above an output of that width.
    fn drive_spare_bits(&mut self, width: usize, source: FlatNet) {
        let spare = self.connected.iter().skip(width);
        self.builder.flat.assigns.extend(spare.map(|&target| FlatAssign::new(target, source)));
    }

    fn add_cell(
        &mut self,
        scope: &ModuleScope<'a>,
        instance: &ModuleInstance<'a>,
        cell: u32,
        member: ArrayMember,
    ) -> ReadResult {
        let model = &self.builder.catalogue.cells[cell as usize];
        if !model.has_logic() {
            return Ok(());
        }
        let ports = model.ports.len();
        let connections = scope.module.connections(&instance.connections);
        if let Some(reason) = model.unknown_because.clone() {
            self.note_black_box(scope, instance.cell_type, &reason);
        }
        let by_position = connections.first().is_some_and(|connection| connection.port.is_empty());
        if by_position && !instance.is_primitive && !self.builder.catalogue.ordered.contains(&cell) {
            let cause = || {
                format!("{} is connected by position, taken to be the library's order of pins", quote(instance.name))
            };
            self.note(scope, ("position", ""), cause);
        }
        let first_pin = self.builder.add_instance(scope, instance.name, member.index, cell, instance.strength)?;
        for (position, connection) in
            connections.iter().enumerate().filter(|(_, connection)| connection.value.is_some())
        {
            let port = match connection.port {
                "" => (position < ports).then_some(position),
                name => self.builder.catalogue.cell_port(cell, name),
            };
            let width = match port {
                Some(port) => self.builder.catalogue.cells[cell as usize].ports[port].pins.len(),
                None if is_supply(connection.port) => 0,
                None => return Err(no_port(scope, instance, connection, position)),
            };
            if let Some(port) = port.filter(|_| width > 0) {
                let model = &self.builder.catalogue.cells[cell as usize];
                let direction = model.pins[model.ports[port].pins[0] as usize].direction;
                self.connect(scope, instance, connection, width, direction, member)?;
                self.drive_spare_bits(width, constant(BitLevel::Zero));
                for (&pin, &net) in
                    self.builder.catalogue.cells[cell as usize].ports[port].pins.iter().zip(&self.connected)
                {
                    self.builder.flat.pins[first_pin + pin as usize] = net;
                }
            }
        }
        Ok(())
    }

    fn add_module(
        &mut self,
        scope: &ModuleScope<'a>,
        instance: &ModuleInstance<'a>,
        row: u32,
        member: ArrayMember,
        settings: &[ParameterSetting<'a>],
        depth: usize,
    ) -> ReadResult {
        let module = &self.builder.catalogue.modules[row as usize];
        if !module.refusals.is_empty() {
            return self.note_refusals(module);
        }
        if depth >= NESTING {
            let name = quote(module.name);
            return Err(scope.error(format!("the module {name} holds itself, or lies more than {NESTING} levels deep")));
        }
        let mut overrides = Vec::new();
        for (position, setting) in scope.module.connections(&instance.overrides).iter().enumerate() {
            self.builder.spend(1 + module.parameters.len() / 16, scope)?;
            let mut open = module.parameters.iter().enumerate().filter(|(_, parameter)| !parameter.local);
            let found = match setting.port {
                "" => open.nth(position),
                name => open.find(|(_, parameter)| module.symbols[parameter.symbol as usize].name == name),
            };
            overrides.extend(found.zip(setting.value).map(|((row, _), value)| (row, scope.value(value))));
        }
        self.builder.spend(settings.len() * (1 + module.parameters.len() / 16), scope)?;
        overrides.extend(defparams::overrides(module, settings));
        let outer_cost = self.builder.name_cost;
        let mut path = String::new();
        self.builder.flat.write_name(scope.index, instance.name, member.index, &mut path);
        let mut inner = self.builder.open(module, path + "/", &overrides)?;
        let mut nets = Vec::new();
        let mut has_output = false;
        for (position, connection) in scope.module.connections(&instance.connections).iter().enumerate() {
            let port = match connection.port {
                "" => Some(position),
                name => self.builder.catalogue.module_port(row, name),
            };
            let inside = match port.and_then(|port| module.ports.get(port)) {
                Some(port) => port.nets,
                None if connection.value.is_none() || is_supply(connection.port) => None,
                None => return Err(no_port(scope, instance, connection, position)),
            };
            let Some(inside) = inside else { continue };
            nets.clear();
            self.builder.nets(&inner, inside, &mut nets)?;
            let direction = module.first_symbol(inside).and_then(|symbol| symbol.direction);
            self.connect(scope, instance, connection, nets.len(), direction.unwrap_or(PinDirection::Both), member)?;
            for (&inner_net, &outer_net) in nets.iter().zip(&self.connected) {
                self.builder.join(inner_net, outer_net);
            }
            let is_signed = inner.type_of(inside)?.is_signed;
            let sign = nets.last().copied().filter(|_| is_signed);
            self.drive_spare_bits(nets.len(), sign.unwrap_or(constant(BitLevel::Zero)));
            let symbol = module.first_symbol(inside).filter(|symbol| module.is_stub() && !is_supply(symbol.name));
            if symbol.is_some_and(|symbol| symbol.direction != Some(PinDirection::Input)) {
                has_output = true;
                self.builder.flat.on_unknown_cells.extend_from_slice(&nets);
            }
        }
        if has_output {
            self.note_black_box(scope, module.name, "its module is empty");
        }
        self.expand(&mut inner, settings, depth + 1)?;
        self.builder.name_cost = outer_cost;
        Ok(())
    }
}

/// One of an array of instances, or a plain instance.
#[derive(Clone, Copy)]
struct ArrayMember {
    index: Option<i32>,
    /// From the right.
    position: usize,
    count: usize,
}

fn no_port(scope: &ModuleScope, instance: &ModuleInstance, connection: &PortConnection, position: usize) -> InputError {
    let port = if connection.port.is_empty() { format!("number {}", position + 1) } else { quote(connection.port) };
    scope.error(format!(
        "{} is connected to the pin {port}, which {} does not have",
        quote(instance.name),
        quote(instance.cell_type)
    ))
}
