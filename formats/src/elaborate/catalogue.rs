//! Finds what an instance's type stands for, and which module is the top.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::cell::{CellFunction, CellModel, CellPin, CellPort, CellVariable, PinDirection, StorageElement};
use crate::error::{InputError, quote};
use crate::liberty::CellLibrary;
use crate::source::Text;
use crate::verilog::{Expr, FlipFlop, Module, PortConnection};

/// Words in the names of cells that have no logic.
const PHYSICAL: [&str; 10] =
    ["tap", "fill", "decap", "dcap", "antenna", "diode", "endcap", "boundary", "corner", "welltie"];
const SUPPLIES: [&str; 15] =
    ["vdd", "vss", "vcc", "vpwr", "vgnd", "gnd", "vpb", "vnb", "vbp", "vbn", "vnw", "vpw", "vbb", "vpp", "kapwr"];
const RAILS: [(&str, bool); 6] =
    [("vdd", true), ("vcc", true), ("vpwr", true), ("vss", false), ("vgnd", false), ("gnd", false)];

pub(crate) fn is_supply(pin: &str) -> bool {
    let pin = pin.to_ascii_lowercase();
    SUPPLIES.iter().any(|supply| pin.starts_with(supply) || pin.ends_with(supply))
}

/// The level of a port that is named as a rail, such as `VDD` or `vssd1`. A signal such as `vdd_ok` is not.
pub(super) fn rail_level(port: &str) -> Option<bool> {
    let port = port.to_ascii_lowercase();
    let is_domain = |rest: &str| rest.len() <= 2 && rest.bytes().all(|byte| byte.is_ascii_alphanumeric());
    RAILS.iter().find(|(rail, _)| port.strip_prefix(rail).is_some_and(is_domain)).map(|&(_, level)| level)
}

/// Whether a port has just a rail's name. With more, as `vssd1` and `vssok` have, it may be a signal.
pub(super) fn is_plain_rail(port: &str) -> bool {
    RAILS.iter().any(|(rail, _)| rail.eq_ignore_ascii_case(port))
}

/// A module that has the name of a library's cell, and ports that the cell lacks.
struct Namesake<'a> {
    module: u32,
    own_ports: FxHashSet<&'a str>,
}

#[derive(Clone, Copy)]
pub(super) enum InstanceType {
    /// A position in [`CellCatalogue::cells`].
    Cell(u32),
    /// A position in [`CellCatalogue::modules`].
    Module(u32),
    /// Defined nowhere. `true` if its name says that it has no logic.
    Unknown(bool),
}

pub(super) struct CellCatalogue<'a> {
    pub(super) first_file: &'a Text<'a>,
    pub(super) modules: &'a [Module<'a>],
    pub(super) library: &'a CellLibrary<'a>,
    pub(super) cells: Vec<CellModel>,
    module_rows: FxHashMap<&'a str, u32>,
    /// For a module: a later one of its name that differs from it.
    redefinitions: FxHashMap<u32, u32>,
    kinds: FxHashMap<&'a str, InstanceType>,
    module_kinds: FxHashMap<u32, InstanceType>,
    namesakes: FxHashMap<&'a str, Namesake<'a>>,
    primitives: FxHashMap<(&'a str, usize), u32>,
    /// The position of each port, by the position of its cell or module and its name. Small cells are just searched.
    cell_ports: FxHashMap<u32, FxHashMap<String, usize>>,
    module_ports: FxHashMap<u32, FxHashMap<String, usize>>,
    /// The cells whose ports are in the order of a Verilog module, not that of a library.
    pub(super) ordered: FxHashSet<u32>,
}

impl<'a> CellCatalogue<'a> {
    pub(super) fn new(first_file: &'a Text<'a>, modules: &'a [Module<'a>], library: &'a CellLibrary<'a>) -> Self {
        let mut module_rows = FxHashMap::default();
        let mut redefinitions = FxHashMap::default();
        for (row, module) in modules.iter().enumerate() {
            let kept = module_rows.entry(module.name).or_insert(row as u32);
            let earlier = &modules[*kept as usize];
            let text = |module: &'a Module| &module.file.body[module.span.clone()];
            if earlier.is_stub() && !module.is_stub() {
                *kept = row as u32;
            } else if *kept as usize != row && !module.is_stub() && text(earlier) != text(module) {
                redefinitions.entry(*kept).or_insert(row as u32);
            }
        }
        Self {
            first_file,
            modules,
            library,
            cells: Vec::new(),
            module_rows,
            redefinitions,
            kinds: FxHashMap::default(),
            module_kinds: FxHashMap::default(),
            namesakes: FxHashMap::default(),
            primitives: FxHashMap::default(),
            cell_ports: FxHashMap::default(),
            module_ports: FxHashMap::default(),
            ordered: FxHashSet::default(),
        }
    }

    /// Refuses a module that the design uses, if the files give it two meanings.
    pub(super) fn check_unique(&self, row: u32) -> Result<(), InputError> {
        let Some(&again) = self.redefinitions.get(&row) else { return Ok(()) };
        let earlier = &self.modules[row as usize];
        let again = &self.modules[again as usize];
        let line = earlier.file.line_at(earlier.span.start);
        let cause =
            format!("the module {} is defined again, unlike at {}:{line}", quote(again.name), earlier.file.name);
        Err(again.error(again.span.start, cause))
    }

    /// The module that was asked for, or else the only design that nothing uses, or that the netlist marks as its top.
    pub(super) fn top(&self, name: Option<&str>) -> Result<u32, InputError> {
        let mut unused: FxHashMap<&str, u32> = self.module_rows.clone();
        if let Some(&row) = name.and_then(|name| unused.get(name.trim().trim_start_matches('\\'))) {
            return Ok(row);
        }
        for instance in self.modules.iter().flat_map(|module| &module.instances) {
            unused.remove(instance.cell_type);
        }
        for name in self.modules.iter().flat_map(|module| &module.unread_names) {
            unused.remove(name);
        }
        let mut rows: Vec<u32> = unused.into_values().collect();
        let is_design = |row: &u32| {
            let module = &self.modules[*row as usize];
            let is_model = module.flip_flop.is_some() || module.is_user_primitive || self.library.contains(module.name);
            !module.is_stub() && !is_model
        };
        if rows.iter().any(is_design) {
            rows.retain(is_design);
        }
        let is_marked = |row: &u32| is_marked_as_top(&self.modules[*row as usize]);
        if rows.iter().any(is_marked) {
            rows.retain(is_marked);
        }
        // The largest are the likeliest, so a message names them first.
        let mut sizes = vec![None; self.modules.len()];
        rows.sort_by_cached_key(|&row| (std::cmp::Reverse(self.size(row, &mut sizes, 0)), row));
        let listed = |rows: &[u32]| {
            let names = rows.iter().take(8).map(|&row| quote(self.modules[row as usize].name));
            names.collect::<Vec<_>>().join(", ")
        };
        let refuse = |cause: String| Err(self.first_file.error(0, cause));
        match (name, &rows[..]) {
            _ if self.modules.is_empty() => refuse("the netlist holds no module".into()),
            (_, []) => refuse("every module is used by another, so none is the top".into()),
            (Some(name), _) => refuse(format!("there is no module {}; the top may be {}", quote(name), listed(&rows))),
            (None, [row]) => Ok(*row),
            _ => refuse(format!("name the top module with --top: nothing uses {}", listed(&rows))),
        }
    }

    /// The instances in a module and below it. `sizes` remembers them by module.
    pub(super) fn size(&self, row: u32, sizes: &mut [Option<u64>], depth: usize) -> u64 {
        if let Some(size) = sizes[row as usize] {
            return size;
        }
        sizes[row as usize] = Some(0);
        let module = &self.modules[row as usize];
        let mut size = (module.instances.len() + module.assigns.len()) as u64;
        if self.modules.len() > 1 && depth < crate::limits::NESTING {
            for instance in &module.instances {
                if let Some(&inner) = self.module_rows.get(instance.cell_type) {
                    size = size.saturating_add(self.size(inner, sizes, depth + 1));
                }
            }
        }
        sizes[row as usize] = Some(size);
        size
    }

    fn add(&mut self, cell: CellModel) -> u32 {
        self.cells.push(cell);
        self.cells.len() as u32 - 1
    }

    pub(super) fn primitive(&mut self, name: &'a str, terminals: usize) -> Option<u32> {
        if let Some(&row) = self.primitives.get(&(name, terminals)) {
            return Some(row);
        }
        let row = self.add(CellModel::primitive(name, terminals)?);
        self.primitives.insert((name, terminals), row);
        Some(row)
    }

    /// A library's cell wins over a module of the same name, unless only the module says what it does.
    pub(super) fn kind(&mut self, name: &'a str) -> Result<InstanceType, InputError> {
        if let Some(&kind) = self.kinds.get(name) {
            return Ok(kind);
        }
        let row = self.module_rows.get(name).copied();
        let module = row.map(|row| &self.modules[row as usize]);
        let is_structural = module.is_some_and(|module| !module.is_stub() && module.refusals.is_empty());
        let in_library = self.library.cell(name).transpose()?;
        let kind = match (in_library.filter(|cell| cell.unknown_because.is_none() || !is_structural), row) {
            (Some(mut cell), _) => {
                if let Some(row) = row.filter(|&row| !self.modules[row as usize].ports.is_empty()) {
                    self.note_namesake(&cell, row);
                    order_ports(&mut cell, &self.modules[row as usize]);
                    self.ordered.insert(self.cells.len() as u32);
                }
                InstanceType::Cell(self.add(cell))
            }
            (None, Some(row)) => self.module_kind(row)?,
            (None, None) => {
                let name = name.to_ascii_lowercase();
                InstanceType::Unknown(PHYSICAL.iter().any(|word| name.contains(word)))
            }
        };
        self.kinds.insert(name, kind);
        Ok(kind)
    }

    pub(super) fn module_kind(&mut self, row: u32) -> Result<InstanceType, InputError> {
        if let Some(&kind) = self.module_kinds.get(&row) {
            return Ok(kind);
        }
        self.check_unique(row)?;
        let module = &self.modules[row as usize];
        let kind = match module.flip_flop {
            Some(process) => {
                let mut cell = flip_flop(module, process);
                order_ports(&mut cell, module);
                self.ordered.insert(self.cells.len() as u32);
                InstanceType::Cell(self.add(cell))
            }
            None => InstanceType::Module(row),
        };
        self.module_kinds.insert(row, kind);
        Ok(kind)
    }

    fn note_namesake(&mut self, cell: &CellModel, row: u32) {
        let module = &self.modules[row as usize];
        let of_cell: FxHashSet<&str> = cell.ports.iter().map(|port| port.name.as_str()).collect();
        // A cell's model may have pins for its power and for timing checks, which its library leaves out.
        let is_own =
            |name: &&str| !of_cell.contains(name) && !is_supply(name) && !name.eq_ignore_ascii_case("notifier");
        let own_ports: FxHashSet<&str> = module.ports.iter().map(|port| port.name).filter(is_own).collect();
        if !own_ports.is_empty() {
            self.namesakes.insert(module.name, Namesake { module: row, own_ports });
        }
    }

    /// The module that has a cell's name, if an instance of that name connects a port that only the module has.
    pub(super) fn namesake(&self, name: &str, connections: &[PortConnection]) -> Option<u32> {
        let Namesake { module, own_ports } = self.namesakes.get(name)?;
        let ports = &self.modules[*module as usize].ports;
        let is_own = |(position, connection): (usize, &PortConnection)| {
            let port = match connection.port {
                "" => ports.get(position).map(|port| port.name),
                name => Some(name),
            };
            connection.value.is_some() && port.is_some_and(|port| own_ports.contains(port))
        };
        connections.iter().enumerate().any(is_own).then_some(*module)
    }

    pub(super) fn cell_port(&mut self, cell: u32, name: &str) -> Option<usize> {
        let mut names = self.cells[cell as usize].ports.iter().map(|port| port.name.as_str());
        if names.len() <= 16 {
            return names.position(|port| port == name);
        }
        self.cell_ports.entry(cell).or_insert_with(|| rows_by_name(names)).get(name).copied()
    }

    pub(super) fn module_port(&mut self, module: u32, name: &str) -> Option<usize> {
        let names = self.modules[module as usize].ports.iter().map(|port| port.name);
        self.module_ports.entry(module).or_insert_with(|| rows_by_name(names)).get(name).copied()
    }
}

/// Whether the module has the attribute `(* top = 1 *)`, which Yosys writes on a line above it.
fn is_marked_as_top(module: &Module) -> bool {
    let above = module.file.body[..module.span.start].trim_end().lines().rev();
    let mut attributes = above.map_while(|line| line.trim().strip_prefix("(*")?.strip_suffix("*)"));
    attributes.any(|attribute| matches!(attribute.replace(' ', "").as_str(), "top" | "top=1"))
}

fn rows_by_name<'n>(names: impl Iterator<Item = &'n str>) -> FxHashMap<String, usize> {
    names.map(String::from).zip(0..).collect()
}

/// Puts a cell's ports in the order of the module that models it.
fn order_ports(cell: &mut CellModel, module: &Module) {
    let mut ports: FxHashMap<String, _> = cell.ports.drain(..).map(|port| (port.name.clone(), port)).collect();
    let unknown = |name: &str| CellPort { name: name.into(), pins: Vec::new() };
    cell.ports =
        module.ports.iter().map(|port| ports.remove(port.name).unwrap_or_else(|| unknown(port.name))).collect();
    cell.ports.extend(ports.into_values());
}

fn flip_flop(module: &Module, flip_flop: FlipFlop) -> CellModel {
    let mut cell = CellModel::named(module.name);
    let mut pin = |symbol: u32, direction| {
        let is_it = |nets: u32| matches!(module.expressions[nets as usize], Expr::Name(found) if found == symbol);
        let port = module.ports.iter().find(|port| port.nets.is_some_and(is_it));
        cell.add_pin(CellPin::new(port.map_or(module.symbols[symbol as usize].name, |port| port.name), direction))
    };
    let clock = CellFunction::pin(pin(flip_flop.clock, PinDirection::Input));
    let data = CellFunction::pin(pin(flip_flop.data, PinDirection::Input));
    let output = pin(flip_flop.output, PinDirection::Output);
    cell.pins[output].function = Some(CellFunction::Variable(CellVariable::State(0)));
    cell.storage.push(StorageElement::new(false, if flip_flop.rising { clock } else { clock.inverse() }, data));
    cell
}
