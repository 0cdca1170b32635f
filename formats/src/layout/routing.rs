//! The wiring statements of NETS and SPECIALNETS.

use faultline_core::{ChipLayoutBuilder, Joint, LayerId, LayerRect, NetWiring, PlacedVia, ViaId, Wire, Xy};

use super::geometry::{Orientation, read_array, read_points, read_polygon, skip_mask};
use super::technology::{NameMap, Technology, WidthRule};
use super::via::via_type;
use super::words::Words;
use crate::error::{ReadResult, quote};

/// What starts a wiring statement. `SHIELD` does too, with a name after it.
pub(super) const WIRING_KEYWORDS: &[&str] = &["ROUTED", "FIXED", "COVER", "NOSHIELD"];
/// The width of a wire that follows its net's rule, which may be named after the wiring.
const WIDTH_OF_NET: i32 = -1;

/// The vias that have been used so far.
#[derive(Default)]
pub(super) struct UsedVias {
    rows: NameMap<usize>,
    vias: Vec<UsedVia>,
}

struct UsedVia {
    name: String,
    /// By orientation.
    turned: [Option<TurnedVia>; 8],
}

#[derive(Clone, Copy)]
struct TurnedVia {
    id: ViaId,
    layers: [LayerId; 2],
}

/// Adds wiring statements to one net.
pub(super) struct WiringReader<'r, 'a> {
    pub(super) words: &'r mut Words<'a>,
    pub(super) technology: &'r Technology,
    pub(super) used_vias: &'r mut UsedVias,
    pub(super) builder: &'r mut ChipLayoutBuilder<'a>,
    pub(super) wiring: &'r mut NetWiring,
}

/// Where a path has got to.
struct Pen {
    joint: Joint,
    extension: Option<i32>,
    width: i32,
    /// A special wire keeps its width past a via, and ends flush with its points.
    is_special: bool,
}

impl WiringReader<'_, '_> {
    /// Reads the paths after one of [`WIRING_KEYWORDS`] in NETS.
    pub(super) fn read_regular(&mut self) -> ReadResult {
        loop {
            let layer = self.technology.read_layer(self.words)?;
            let usual_width = self.technology.layers[layer.index()].width;
            let mut width = WIDTH_OF_NET;
            while !self.words.is("(") {
                if self.words.accept("TAPER")? {
                    width = usual_width;
                } else if self.words.accept("TAPERRULE")? {
                    width = read_rule(self.words, self.technology)?.get(&layer).copied().unwrap_or(usual_width);
                } else if self.words.accept("STYLE")? {
                    self.words.count()?;
                } else {
                    return Err(self.words.expected("a point such as `( 100 200 )`"));
                }
            }
            self.read_path(layer, width, false)?;
            if !self.words.accept("NEW")? {
                return Ok(());
            }
        }
    }

    /// The same in SPECIALNETS. There may be no path, if shapes follow as options of their own.
    pub(super) fn read_special(&mut self) -> ReadResult {
        while !self.words.is("+") && !self.words.is(";") {
            self.words.accept("NEW")?;
            let layer = self.technology.read_layer(self.words)?;
            let width = self.words.size()?;
            while self.words.accept("+")? {
                if !self.words.is_any(&["SHAPE", "STYLE", "MASK"]) {
                    return Err(self.words.expected("SHAPE, STYLE or MASK"));
                }
                self.words.advance()?;
                self.words.advance()?;
            }
            self.read_path(layer, width, true)?;
        }
        Ok(())
    }

    /// Reads a special net's `RECT`, `POLYGON` or `VIA`, if the word is one of those.
    pub(super) fn accept_special_shape(&mut self) -> ReadResult<bool> {
        if self.words.accept("VIA")? {
            let via = self.read_via_name()?;
            self.skip_mask_option()?;
            let orientation = Orientation::accept(self.words)?.unwrap_or_default();
            for at in read_points(self.words)? {
                for at in read_array(self.words, at)? {
                    self.place_via(via, orientation, at)?;
                }
            }
        } else if self.words.is_any(&["RECT", "POLYGON"]) {
            let is_polygon = self.words.is("POLYGON");
            self.words.advance()?;
            let layer = self.technology.read_layer(self.words)?;
            self.skip_mask_option()?;
            let rects = if is_polygon { read_polygon(self.words)? } else { vec![self.words.rect()?] };
            self.wiring.patches.extend(rects.into_iter().map(|rect| LayerRect { layer, rect }));
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn skip_mask_option(&mut self) -> ReadResult {
        self.words.accept("+")?;
        skip_mask(self.words)
    }

    fn read_path(&mut self, layer: LayerId, width: i32, is_special: bool) -> ReadResult {
        let mut pen = Pen { joint: Joint { layer, at: Xy::default() }, extension: None, width, is_special };
        self.move_pen(&mut pen, None)?;
        loop {
            let from = pen.joint;
            if self.words.is("(") {
                let first_extension = pen.extension;
                self.move_pen(&mut pen, Some(from.at))?;
                if from != pen.joint && pen.width != 0 {
                    let ends = [from.at, pen.joint.at];
                    let extensions = [first_extension, pen.extension];
                    self.wiring.wires.push(Wire { layer: from.layer, ends, width: pen.width, extensions });
                }
            } else if self.words.is_any(&["NEW", ";", "+"]) || self.words.is_any(WIRING_KEYWORDS) {
                return Ok(());
            } else if self.words.is("MASK") {
                skip_mask(self.words)?;
            } else if self.words.accept("RECT")? {
                self.words.expect("(")?;
                let rect = self.words.rect()?.moved(from.at);
                self.words.expect(")")?;
                self.wiring.patches.push(LayerRect { layer: from.layer, rect });
            } else if self.words.accept("VIRTUAL")? {
                self.move_pen(&mut pen, Some(from.at))?;
                self.wiring.jumps.push([from, pen.joint]);
            } else if self.words.is("-") || self.words.is("END") {
                return Err(self.words.expected("`;`"));
            } else {
                self.read_via_in_path(&mut pen)?;
            }
        }
    }

    /// `( x y [extension] )`.
    fn move_pen(&mut self, pen: &mut Pen, before: Option<Xy>) -> ReadResult {
        self.words.expect("(")?;
        pen.joint.at = self.words.coordinates_after(before)?;
        pen.extension = if self.words.is(")") { pen.is_special.then_some(0) } else { Some(self.words.size()?) };
        self.words.expect(")")
    }

    /// The path goes on from the via's other layer.
    fn read_via_in_path(&mut self, pen: &mut Pen) -> ReadResult {
        let via = self.read_via_name()?;
        let orientation = Orientation::accept(self.words)?.unwrap_or_default();
        let layers = self.turned_via(via, orientation).map(|turned| turned.layers);
        if self.words.is("DO") {
            for at in read_array(self.words, pen.joint.at)? {
                self.place_via(via, orientation, at)?;
            }
        } else {
            self.place_via(via, orientation, pen.joint.at)?;
        }
        if let Some([below, above]) = layers {
            pen.joint.layer = if pen.joint.layer == below { above } else { below };
            pen.extension = pen.is_special.then_some(0);
            if !pen.is_special {
                pen.width = WIDTH_OF_NET;
            }
        }
        Ok(())
    }

    fn read_via_name(&mut self) -> ReadResult<usize> {
        let UsedVias { rows, vias } = self.used_vias;
        let row = match rows.get(self.words.word()) {
            Some(&row) => row,
            None => {
                let name = self.words.word();
                if self.technology.via(self.words)?.shapes.is_empty() {
                    return Err(self.words.error(format!("the via {} has no shape on a known layer", quote(name))));
                }
                rows.insert(name.to_owned(), vias.len());
                vias.push(UsedVia { name: name.to_owned(), turned: [None; 8] });
                vias.len() - 1
            }
        };
        self.words.advance().map(|()| row)
    }

    fn turned_via(&mut self, via: usize, orientation: Orientation) -> Option<TurnedVia> {
        let UsedVia { name, turned } = &mut self.used_vias.vias[via];
        let turned = &mut turned[orientation as usize];
        if turned.is_none() {
            let via_type = via_type(&self.technology.vias[name], orientation, &self.technology.layers)?;
            let layers = via_type.pads.map(|pad| pad.layer);
            *turned = Some(TurnedVia { id: self.builder.add_via_type(via_type), layers });
        }
        *turned
    }

    fn place_via(&mut self, via: usize, orientation: Orientation, at: Xy) -> ReadResult {
        if let Some(turned) = self.turned_via(via, orientation) {
            self.wiring.vias.push(PlacedVia { via: turned.id, at });
            return Ok(());
        }
        let shapes = &self.technology.vias[&self.used_vias.vias[via].name].shapes;
        self.words.count_copies(shapes.len())?;
        let placed = shapes.iter().map(|&shape| LayerRect { rect: orientation.turn(shape.rect).moved(at), ..shape });
        self.wiring.patches.extend(placed);
        Ok(())
    }
}

/// Steps over the name of a non-default rule.
pub(super) fn read_rule<'t>(words: &mut Words, technology: &'t Technology) -> ReadResult<&'t WidthRule> {
    match technology.rules.get(words.name()?) {
        Some(rule) => words.advance().map(|()| rule),
        None => Err(words.error(format!("no file defines the non-default rule {}", quote(words.word())))),
    }
}

/// Gives the wires that have no width of their own that of the rule, or else of their layer.
pub(super) fn apply_rule(wires: &mut [Wire], rule: Option<&WidthRule>, technology: &Technology) {
    for wire in wires.iter_mut().filter(|wire| wire.width == WIDTH_OF_NET) {
        let ruled = rule.and_then(|rule| rule.get(&wire.layer)).copied();
        wire.width = ruled.unwrap_or(technology.layers[wire.layer.index()].width);
    }
}
