//! Adds nets and cells to a flat design, within its limit of size.

use rustc_hash::{FxHashMap, FxHashSet};

use super::catalogue::CellCatalogue;
use super::flat::{CONSTANTS, DeclaredWire, FlatDesign, FlatInstance, FlatNet, ModulePath, UNCONNECTED, constant};
use super::scope::ModuleScope;
use crate::cell::PinDirection;
use crate::error::ReadResult;
use crate::limits::{DESIGN_FREE_PINS, DESIGN_PINS, DESIGN_PINS_PER_BYTE};
use crate::verilog::{DriveStrength, Module, NumberLiteral, SymbolKind};

pub(super) struct FlatBuilder<'a> {
    pub(super) flat: FlatDesign<'a>,
    pub(super) catalogue: CellCatalogue<'a>,
    /// How many more nets and pins the design may have.
    budget: usize,
    /// What each counts for in the module in hand, whose path is part of every name.
    pub(super) name_cost: usize,
    /// The results of each `? :` that has a high impedance in an arm.
    pub(super) three_state_results: FxHashSet<FlatNet>,
}

fn too_large() -> String {
    format!(
        "the design expands past the limit: {DESIGN_FREE_PINS} nets and pins plus {DESIGN_PINS_PER_BYTE} for each \
         byte of Verilog, and {DESIGN_PINS} at most"
    )
}

impl<'a> FlatBuilder<'a> {
    /// An empty design, if the module at position `top` does not plainly expand past the limit.
    pub(super) fn new(catalogue: CellCatalogue<'a>, top: u32) -> ReadResult<Self> {
        let bytes: usize = catalogue.modules.iter().map(|module| module.span.len()).sum();
        let budget = DESIGN_PINS.min(DESIGN_FREE_PINS + DESIGN_PINS_PER_BYTE * bytes);
        if catalogue.size(top, &mut vec![None; catalogue.modules.len()], 0) > budget as u64 {
            let module = &catalogue.modules[top as usize];
            return Err(module.error(module.span.start, too_large()));
        }
        let flat = FlatDesign { roots: CONSTANTS.map(constant).into(), ..FlatDesign::default() };
        Ok(Self { flat, catalogue, budget, name_cost: 1, three_state_results: FxHashSet::default() })
    }

    pub(super) fn spend(&mut self, nets: usize, scope: &ModuleScope) -> ReadResult {
        self.budget =
            self.budget.checked_sub(nets.saturating_mul(self.name_cost)).ok_or_else(|| scope.error(too_large()))?;
        Ok(())
    }

    /// Returns where its pins start in [`FlatDesign::pins`].
    pub(super) fn add_instance(
        &mut self,
        scope: &ModuleScope,
        name: &'a str,
        index: Option<i32>,
        cell: u32,
        strength: Option<DriveStrength>,
    ) -> ReadResult<usize> {
        let first_pin = self.flat.pins.len();
        let pins = self.catalogue.cells[cell as usize].pins.len();
        self.spend(pins * (1 + name.len() / 32), scope)?;
        self.flat.instances.push(FlatInstance {
            scope: scope.index,
            name,
            index,
            cell,
            first_pin: first_pin as u32,
            strength,
        });
        self.flat.pins.resize(first_pin + pins, UNCONNECTED);
        Ok(first_pin)
    }

    fn root(&mut self, mut net: FlatNet) -> FlatNet {
        let roots = &mut self.flat.roots;
        while roots[net as usize] != net {
            roots[net as usize] = roots[roots[net as usize] as usize];
            net = roots[net as usize];
        }
        net
    }

    pub(super) fn join(&mut self, one: FlatNet, other: FlatNet) {
        let one = self.root(one);
        let other = self.root(other);
        let low = one.min(other);
        let high = one.max(other);
        match CONSTANTS.get(low as usize) {
            None => self.flat.roots[high as usize] = low,
            Some(&level) if low != UNCONNECTED && high > UNCONNECTED => self.flat.ties.push((high, level)),
            Some(_) => {}
        }
    }

    /// Makes the nets of a new instance of a module. `overrides` are by parameter.
    pub(super) fn open(
        &mut self,
        module: &'a Module<'a>,
        path: String,
        overrides: &[(usize, Option<NumberLiteral>)],
    ) -> ReadResult<ModuleScope<'a>> {
        let index = self.flat.scopes.len() as u32;
        let first_wire = self.flat.wires.len();
        let mut scope = ModuleScope { module, index, first_wire, parameters: Vec::new(), at: module.span.start as u32 };
        self.name_cost = 1 + path.len() / 32;
        self.spend(4 + module.parameters.len() + module.expressions.len() / 8, &scope)?;
        self.flat.scopes.push(ModulePath { path, module });
        let overrides: FxHashMap<_, _> = overrides.iter().map(|(row, value)| (*row, value)).collect();
        for (row, parameter) in module.parameters.iter().enumerate() {
            let mut value = overrides.get(&row).map_or_else(|| scope.value(parameter.value), |&value| value.clone());
            let declared = &module.symbols[parameter.symbol as usize];
            if let Some(number) = value.take_if(|_| declared.range.is_some() || declared.is_signed) {
                let width = declared.range.map_or(Ok(number.width), |range| scope.width(range))?;
                value = Some(number.converted(width, declared.is_signed));
            }
            self.spend(value.as_ref().map_or(0, NumberLiteral::stored_bits) / 16, &scope)?;
            scope.parameters.push(value);
        }
        for symbol in &module.symbols {
            scope.at = symbol.at;
            let range = symbol.range.map(|range| scope.range(range)).transpose()?;
            let name = if matches!(symbol.kind, SymbolKind::Parameter(_)) { "" } else { symbol.name };
            for net in self.add_wire(&scope, name, range)?.nets() {
                match symbol.kind {
                    SymbolKind::Supply(high) => self.flat.supplies.push((net, high)),
                    SymbolKind::Pulled(high) => self.flat.pulls.push((net, high)),
                    _ => {}
                }
            }
        }
        Ok(scope)
    }

    pub(super) fn add_wire(
        &mut self,
        scope: &ModuleScope,
        name: &'a str,
        range: Option<(i32, i32)>,
    ) -> ReadResult<DeclaredWire<'a>> {
        let wire = DeclaredWire { first: self.flat.roots.len() as FlatNet, scope: scope.index, name, range };
        self.spend(wire.nets().len() * (1 + name.len() / 32), scope)?;
        self.flat.roots.extend(wire.nets());
        self.flat.wires.push(wire);
        Ok(wire)
    }

    /// Adds a gate for an operator, and gives its output.
    pub(super) fn gate(
        &mut self,
        scope: &ModuleScope<'a>,
        kind: &'static str,
        inputs: &[FlatNet],
    ) -> ReadResult<FlatNet> {
        let output = self.add_wire(scope, "", None)?.first;
        let cell = self.catalogue.primitive(kind, inputs.len() + 1);
        let cell = cell.ok_or_else(|| scope.error(format!("an operator cannot have {} inputs", inputs.len())))?;
        let first_pin = self.add_instance(scope, "", None, cell, None)?;
        self.flat.pins[first_pin] = output;
        self.flat.pins[first_pin + 1..].copy_from_slice(inputs);
        Ok(output)
    }

    /// Joins the two nets of each assign that alone drives its target, so that they are one net with one set of sites.
    pub(super) fn join_plain_assigns(&mut self) {
        let mut assigns = std::mem::take(&mut self.flat.assigns);
        let flat = &self.flat;
        let mut driven: Vec<FlatNet> = assigns.iter().map(|assign| assign.target).collect();
        driven.extend(flat.ports.iter().filter(|port| port.direction != PinDirection::Output).map(|port| port.net));
        driven.extend(flat.ties.iter().map(|&(net, _)| net));
        driven.extend(flat.pulls.iter().chain(&flat.supplies).map(|&(net, _)| net));
        for instance in &flat.instances {
            let pins = flat.cells[instance.cell as usize].pins.iter().zip(flat.pins_of(instance));
            driven.extend(pins.filter(|(pin, _)| pin.drives()).map(|(_, &net)| net));
        }
        let mut drivers = vec![0u8; flat.roots.len()];
        for net in driven {
            let count = &mut drivers[self.root(net) as usize];
            *count = count.saturating_add(1);
        }
        let plain = assigns.extract_if(.., |assign| {
            let is_alone = drivers[self.root(assign.target) as usize] == 1;
            is_alone && assign.strength == DriveStrength::STRONG && assign.when.is_none()
        });
        for assign in plain.collect::<Vec<_>>() {
            self.join(assign.target, assign.source);
        }
        assigns.retain(|assign| self.root(assign.target) != self.root(assign.source));
        self.flat.assigns = assigns;
    }
}
