//! DEF: its sections, and the connections of its nets.

use std::collections::BTreeMap;

use faultline_core::{ChipLayout, ChipLayoutBuilder, LayerRect, NetWiring, Netlist, Owner, Rect};

use super::components::Components;
use super::geometry::{read_points, read_polygon, skip_mask};
use super::matching::{LayoutMatch, Matcher};
use super::ports::Ports;
use super::routing::{UsedVias, WIRING_KEYWORDS, WiringReader, apply_rule, read_rule};
use super::technology::{Spelling, Technology, WidthRule};
use super::via::GeneratedVia;
use super::words::Words;
use crate::error::{ReadResult, Warning, quote};
use crate::limits::LAYOUT_SHAPES;
use crate::source::Source;

const UNUSED_STATEMENTS: &[&str] =
    &["VERSION", "NAMESCASESENSITIVE", "TECHNOLOGY", "ROW", "TRACKS", "GCELLGRID", "COMPONENTMASKSHIFT"];
const UNUSED_SECTIONS: &[&str] = &[
    "PROPERTYDEFINITIONS",
    "STYLES",
    "REGIONS",
    "PINPROPERTIES",
    "BLOCKAGES",
    "SLOTS",
    "FILLS",
    "SCANCHAINS",
    "GROUPS",
];

pub(super) fn read<'a>(
    netlist: &'a Netlist,
    technology: Technology,
    file: Source<'a>,
    warnings: &'a mut Vec<Warning>,
) -> ReadResult<(ChipLayout, LayoutMatch)> {
    let mut reader = DefReader {
        netlist,
        words: Words::new(file)?,
        builder: ChipLayoutBuilder::new(netlist, technology.layers.clone()),
        technology,
        warnings,
        name: String::new(),
        outline: None,
        has_units: false,
        spelling: Spelling::default(),
        components: Components::default(),
        ports: Ports::default(),
        used_vias: UsedVias::default(),
        matcher: None,
        special_nets: BTreeMap::new(),
        has_read_nets: false,
        shape_count: 0,
        has_slanted_wires: false,
    };
    reader.read_sections()?;
    reader.finish()
}

struct DefReader<'a> {
    netlist: &'a Netlist,
    words: Words<'a>,
    builder: ChipLayoutBuilder<'a>,
    technology: Technology,
    warnings: &'a mut Vec<Warning>,
    name: String,
    outline: Option<Rect>,
    has_units: bool,
    spelling: Spelling,
    components: Components,
    ports: Ports,
    used_vias: UsedVias,
    /// It is there once the components have been read.
    matcher: Option<Matcher<'a>>,
    /// They wait here, since NETS may have more wiring for them.
    special_nets: BTreeMap<String, DefNet>,
    has_read_nets: bool,
    shape_count: usize,
    has_slanted_wires: bool,
}

#[derive(Default)]
struct DefNet {
    line: u32,
    /// Whether it is power, if it is power or ground.
    supply: Option<bool>,
    connections: Vec<Connection>,
    wiring: NetWiring,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Connection {
    Pin { component: u32, pin: usize },
    Port(u32),
}

impl<'a> DefReader<'a> {
    fn read_sections(&mut self) -> ReadResult {
        loop {
            let words = &mut self.words;
            if words.accept("END")? {
                return if words.is("DESIGN") { Ok(()) } else { Err(words.expected("`DESIGN` after `END`")) };
            } else if words.is_any(UNUSED_STATEMENTS) || words.is(";") {
                words.skip_statement()?;
            } else if words.is_any(UNUSED_SECTIONS) {
                let name = words.take_name()?;
                words.skip_block(&name)?;
            } else if words.is("HISTORY") {
                words.skip_free_text()?;
            } else if words.accept("BEGINEXT")? {
                words.skip_past("ENDEXT")?;
            } else if words.is_any(Spelling::KEYWORDS) {
                self.spelling.read(words)?;
            } else if words.accept("DESIGN")? {
                self.name = words.take_name()?;
                words.expect(";")?;
            } else if words.accept("UNITS")? {
                self.read_units()?;
            } else if words.is_any(&["DIEAREA", "VIAS", "NONDEFAULTRULES", "COMPONENTS", "PINS", "SPECIALNETS", "NETS"])
            {
                self.read_geometry()?;
            } else if words.is_any(&["LAYER", "MACRO", "SITE", "MANUFACTURINGGRID"]) {
                return Err(words.error("this is a LEF file, not a DEF file"));
            } else {
                return Err(words.expected("a DEF statement or `END DESIGN`"));
            }
        }
    }

    fn read_units(&mut self) -> ReadResult {
        let words = &mut self.words;
        if words.is_any(&["DATABASE", "TIME", "CAPACITANCE", "RESISTANCE"]) {
            return Err(words.error("this is a LEF file, not a DEF file"));
        }
        words.expect("DISTANCE")?;
        words.expect("MICRONS")?;
        let per_micron = words.word().parse::<f64>().ok().filter(|units| (1.0..=1e6).contains(units));
        words.nanometres = 1000.0 / per_micron.ok_or_else(|| words.expected("the number of units in a micron"))?;
        self.has_units = true;
        words.advance()?;
        words.expect(";")
    }

    fn read_geometry(&mut self) -> ReadResult {
        if !self.has_units {
            return Err(self.words.error("`UNITS DISTANCE MICRONS` must come before any coordinate"));
        }
        let line = self.words.line();
        let section = self.words.take_name()?.to_ascii_uppercase();
        let has_cells = self.matcher.is_some();
        let misplaced = match section.as_str() {
            "COMPONENTS" if has_cells => Some("there is a second COMPONENTS section"),
            "NETS" | "SPECIALNETS" if !has_cells => Some("COMPONENTS must come before the nets"),
            "PINS" if self.has_read_nets => Some("PINS must come before NETS"),
            _ => None,
        };
        if let Some(cause) = misplaced {
            return Err(self.words.error_at(line, cause));
        }
        if section == "DIEAREA" {
            self.outline =
                read_points(&mut self.words)?.into_iter().map(|at| Rect::between(at, at)).reduce(Rect::union);
            return self.words.expect(";");
        }
        self.words.count()?;
        self.words.expect(";")?;
        while self.words.accept("-")? {
            match section.as_str() {
                "VIAS" => self.read_via()?,
                "NONDEFAULTRULES" => self.read_width_rule()?,
                "COMPONENTS" => self.components.read_one(&mut self.words, &mut self.technology, self.spelling)?,
                "PINS" => self.ports.read_one(&mut self.words, &self.technology, self.spelling)?,
                _ => self.read_net(section == "SPECIALNETS")?,
            }
        }
        if !self.words.accept("END")? || !self.words.accept(&section)? {
            return Err(self.words.expected(&format!("`-` or `END {section}`")));
        }
        self.has_read_nets |= section == "NETS";
        if section == "COMPONENTS" {
            let Self { netlist, components, technology, spelling, words, builder, warnings, .. } = self;
            self.matcher =
                Some(Matcher::of_cells(netlist, components, technology, *spelling, words, builder, warnings)?);
        }
        Ok(())
    }

    fn read_via(&mut self) -> ReadResult {
        let words = &mut self.words;
        let name = words.take_name()?;
        let mut generated = GeneratedVia::default();
        let mut shapes = Vec::new();
        while !words.accept(";")? {
            words.expect("+")?;
            if words.is_any(&["RECT", "POLYGON"]) {
                let is_polygon = words.is("POLYGON");
                words.advance()?;
                let layer = self.technology.read_layer(words)?;
                words.accept("+")?;
                skip_mask(words)?;
                let rects = if is_polygon { read_polygon(words)? } else { vec![words.rect()?] };
                shapes.extend(rects.into_iter().map(|rect| LayerRect { layer, rect }));
            } else if !generated.accept(words, &self.technology)? {
                words.skip_option()?;
            }
        }
        self.technology.vias.insert(name, generated.with_shapes(shapes, words)?);
        Ok(())
    }

    fn read_width_rule(&mut self) -> ReadResult {
        let words = &mut self.words;
        let name = words.take_name()?;
        let mut rule = WidthRule::new();
        while !words.accept(";")? {
            words.expect("+")?;
            if words.accept("LAYER")? {
                let layer = self.technology.read_layer(words)?;
                words.expect("WIDTH")?;
                rule.insert(layer, words.size()?);
            }
            words.skip_option()?;
        }
        self.technology.rules.insert(name, rule);
        Ok(())
    }

    fn read_net(&mut self, is_special: bool) -> ReadResult {
        let line = self.words.line();
        // Such an entry only tells the router to join the ports of one pin.
        if self.words.is("MUSTJOIN") {
            return self.words.skip_statement();
        }
        let name = self.spelling.plain(self.words.name()?, &mut String::new()).to_owned();
        self.words.advance()?;
        let mut net = DefNet { line, ..self.special_nets.remove(&name).unwrap_or_default() };
        self.read_connections(&mut net, is_special)?;
        let mut rule = None;
        while !self.words.accept(";")? {
            self.words.expect("+")?;
            if self.words.accept("USE")? {
                net.supply = self.words.is_any(&["POWER", "GROUND"]).then(|| self.words.is("POWER")).or(net.supply);
                self.words.take_name()?;
            } else if self.words.accept("NONDEFAULTRULE")? {
                rule = Some(read_rule(&mut self.words, &self.technology)?.clone());
            } else if self.words.accept("SUBNET")? {
                self.read_subnet(&mut net)?;
            } else {
                self.read_wiring_option(&mut net.wiring, is_special)?;
            }
        }
        if is_special {
            self.special_nets.insert(name, net);
            return Ok(());
        }
        apply_rule(&mut net.wiring.wires, rule.as_ref(), &self.technology);
        self.add_net(&name, net)
    }

    fn wiring_reader<'r>(&'r mut self, wiring: &'r mut NetWiring) -> WiringReader<'r, 'a> {
        let Self { words, technology, used_vias, builder, .. } = self;
        WiringReader { words, technology, used_vias, builder, wiring }
    }

    /// Reads an option of a net if it is wiring, and else steps over it.
    fn read_wiring_option(&mut self, wiring: &mut NetWiring, is_special: bool) -> ReadResult {
        let mut reader = self.wiring_reader(wiring);
        if reader.words.is_any(WIRING_KEYWORDS) || (is_special && reader.words.accept("SHIELD")?) {
            reader.words.advance()?;
            return if is_special { reader.read_special() } else { reader.read_regular() };
        }
        if is_special && reader.accept_special_shape()? { Ok(()) } else { reader.words.skip_option() }
    }

    fn read_subnet(&mut self, net: &mut DefNet) -> ReadResult {
        self.words.take_name()?;
        self.read_connections(net, false)?;
        let first_wire = net.wiring.wires.len();
        let mut rule = None;
        while !self.words.is("+") && !self.words.is(";") {
            if self.words.accept("NONDEFAULTRULE")? {
                rule = Some(read_rule(&mut self.words, &self.technology)?.clone());
            } else {
                self.read_wiring_option(&mut net.wiring, false)?;
            }
        }
        if rule.is_some() {
            apply_rule(&mut net.wiring.wires[first_wire..], rule.as_ref(), &self.technology);
        }
        Ok(())
    }

    /// Reads `( component pin )` as often as it is there.
    fn read_connections(&mut self, net: &mut DefNet, is_special: bool) -> ReadResult {
        let mut buffer = String::new();
        while self.words.accept("(")? {
            let words = &mut self.words;
            if words.accept("PIN")? {
                let port = self.ports.by_name.get(self.spelling.plain(words.name()?, &mut buffer));
                net.connections.extend(port.map(|&row| Connection::Port(row)));
            } else if let Some(component) = self.components.find(self.spelling.plain(words.name()?, &mut buffer)) {
                words.advance()?;
                let name = self.spelling.plain(words.name()?, &mut buffer);
                let placed = &self.components.rows[component as usize];
                let cell = &self.technology.macros[placed.cell as usize];
                let site = || self.matcher.as_ref()?.pin_site(placed.instance?, name);
                match cell.pins.binary_search_by(|pin| pin.name.as_str().cmp(name)) {
                    Ok(pin) => net.connections.push(Connection::Pin { component, pin }),
                    // Many a LEF file leaves out the pins of the wells.
                    Err(_) if site().is_none() => {}
                    Err(_) => {
                        return Err(words.error(format!(
                            "the LEF file gives {} no pin {}",
                            quote(&cell.name),
                            quote(name)
                        )));
                    }
                }
            } else if !is_special && !words.is_any(&["*", "VPIN"]) {
                return Err(words.error(format!("COMPONENTS has no {}", quote(words.word()))));
            } else {
                words.advance()?;
            }
            words.advance()?;
            if words.accept("+")? {
                words.expect("SYNTHESIZED")?;
            }
            words.expect(")")?;
        }
        Ok(())
    }

    fn add_net(&mut self, name: &str, mut net: DefNet) -> ReadResult {
        net.connections.extend(self.ports.on_net.remove(name).into_iter().flatten().map(Connection::Port));
        net.connections.sort_unstable();
        net.connections.dedup();
        let owner = match net.supply {
            Some(high) => Owner::Supply(high),
            None => {
                self.add_pins(&mut net)?;
                let matched = self.matcher.as_mut().and_then(|matcher| matcher.match_net(name, net.line, &net.wiring));
                matched.map_or(Owner::Other, Owner::Signal)
            }
        };
        self.shape_count += net.wiring.shape_count();
        if self.shape_count > LAYOUT_SHAPES {
            return Err(self
                .words
                .error(format!("the layout has more wires and vias than the limit of {LAYOUT_SHAPES}")));
        }
        if !self.has_slanted_wires && net.wiring.wires.iter().any(|wire| wire.is_slanted()) {
            self.has_slanted_wires = true;
            let cause =
                format!("{} is the first net with a slanted wire: no bridges are sought along those", quote(name));
            self.warnings.push(self.words.error_at(net.line, cause));
        }
        self.builder.add_net(owner, &net.wiring);
        Ok(())
    }

    fn add_pins(&mut self, net: &mut DefNet) -> ReadResult {
        let Some(matcher) = &self.matcher else { return Ok(()) };
        // Ports that the netlist joins by an assignment may each have an empty net.
        if net.wiring.shape_count() == 0 && matches!(net.connections[..], [Connection::Port(_)]) {
            return Ok(());
        }
        let is_driven = |site: &_| self.builder.is_driven(matcher.net_of(*site));
        for &connection in &net.connections {
            match connection {
                Connection::Port(row) => {
                    let port = &self.ports.rows[row as usize];
                    self.words.count_copies(port.shapes.len())?;
                    net.wiring.add_pin(matcher.port_site(&port.name).filter(is_driven), port.shapes.iter().copied());
                    net.wiring.patches.extend(&port.shapes);
                }
                Connection::Pin { component, pin } => {
                    let component = &self.components.rows[component as usize];
                    let cell = &self.technology.macros[component.cell as usize];
                    let pin = &cell.pins[pin];
                    self.words.count_copies(pin.shapes.len())?;
                    let site = component.instance.and_then(|instance| matcher.pin_site(instance, &pin.name));
                    let transform = component.transform(cell);
                    let on_die = |&shape: &LayerRect| Some(LayerRect { rect: transform?.apply(shape.rect), ..shape });
                    net.wiring.add_pin(site.filter(is_driven), pin.shapes.iter().filter_map(on_die));
                }
            }
        }
        Ok(())
    }

    fn finish(mut self) -> ReadResult<(ChipLayout, LayoutMatch)> {
        for (name, mut net) in std::mem::take(&mut self.special_nets) {
            apply_rule(&mut net.wiring.wires, None, &self.technology);
            self.add_net(&name, net)?;
        }
        let matcher = self.matcher.ok_or_else(|| self.words.error_at(0, "the file has no COMPONENTS section"))?;
        let matching = matcher.finish(&self.builder, &self.words, self.warnings)?;
        drop(self.components);
        Ok((self.builder.finish(&self.name, self.outline), matching))
    }
}
