//! LEF: the layers, vias, non-default rules and cells. Design rules and a cell's obstructions are not needed.

use faultline_core::{Layer, LayerId, LayerKind, LayerRect, Rect, Xy};

use super::geometry::{read_array, read_points, read_polygon, skip_mask};
use super::technology::{Macro, MacroPin, Spelling, Technology, WidthRule};
use super::via::GeneratedVia;
use super::words::Words;
use crate::error::{InputError, ReadResult, quote};
use crate::limits::LAYOUT_LAYERS;
use crate::source::Source;

/// Blocks that end with their own keyword, and those that end with their name.
const UNUSED_SECTIONS: &[&str] =
    &["UNITS", "PROPERTYDEFINITIONS", "SPACING", "IRDROP", "NOISETABLE", "CORRECTIONTABLE"];
const UNUSED_DEFINITIONS: &[&str] = &["VIARULE", "SITE", "ARRAY"];

pub(super) fn read(files: &[Source<'_>]) -> ReadResult<Technology> {
    let mut technology = Technology::default();
    // A file may come before those that define its layers and vias, so all are read again once those are known.
    for &file in files.iter().chain(files) {
        LefReader { words: Words::new(file)?, technology: &mut technology, spelling: Spelling::default() }.read()?;
    }
    if technology.layers.iter().all(|layer| layer.kind != LayerKind::Routing) {
        let cause = "no LEF file defines a routing layer: give the technology's LEF file too";
        return Err(InputError::in_file(files[0].name, cause));
    }
    Ok(technology)
}

struct LefReader<'a> {
    words: Words<'a>,
    technology: &'a mut Technology,
    spelling: Spelling,
}

/// The shapes of a port or a via, so far.
#[derive(Default)]
struct Drawing {
    shapes: Vec<LayerRect>,
    /// `None` for a layer that no file defines, such as a well.
    layer: Option<LayerId>,
    path_width: i32,
}

impl LefReader<'_> {
    fn read(mut self) -> ReadResult {
        let mut defines_something = false;
        while !self.words.is_at_end() {
            let words = &mut self.words;
            defines_something |= words.is_any(&["LAYER", "VIA", "NONDEFAULTRULE", "MACRO", "VIARULE", "SITE"]);
            if words.accept("LAYER")? {
                self.read_layer()?;
            } else if words.accept("VIA")? {
                self.read_via()?;
            } else if words.accept("NONDEFAULTRULE")? {
                self.read_rule()?;
            } else if words.accept("MACRO")? {
                self.read_macro()?;
            } else if words.is_any(Spelling::KEYWORDS) {
                self.spelling.read(words)?;
            } else if words.accept("END")? {
                // More may follow, since libraries are often joined end to end.
                words.expect("LIBRARY")?;
            } else if words.accept("BEGINEXT")? {
                words.skip_past("ENDEXT")?;
            } else if words.is_any(UNUSED_SECTIONS) || words.is_any(UNUSED_DEFINITIONS) {
                if words.is_any(UNUSED_DEFINITIONS) {
                    words.advance()?;
                }
                let name = words.take_name()?;
                words.skip_block(&name)?;
            } else if words.is("DESIGN") {
                return Err(words.error("this is a DEF file, not a LEF file"));
            } else if words.word().bytes().all(|byte| byte.is_ascii_alphanumeric()) || words.is(";") {
                words.skip_statement()?;
            } else {
                return Err(words.expected("a LEF statement"));
            }
        }
        if defines_something {
            Ok(())
        } else {
            Err(self.words.error_at(0, "the file defines no layer, via or cell: it is not LEF"))
        }
    }

    /// Steps over `END name`, if the block ends here.
    fn accept_end(&mut self, name: &str) -> ReadResult<bool> {
        if !self.words.accept("END")? {
            return Ok(false);
        }
        if self.words.accept(name)? {
            Ok(true)
        } else {
            Err(self.words.expected(&format!("the end of {}", quote(name))))
        }
    }

    fn read_layer(&mut self) -> ReadResult {
        let line = self.words.line();
        let mut layer = Layer { name: self.words.take_name()?, kind: LayerKind::Other, width: 0, pitch: 0 };
        while !self.accept_end(&layer.name)? {
            let words = &mut self.words;
            if words.accept("TYPE")? {
                if words.is_any(&["ROUTING", "CUT"]) {
                    layer.kind = if words.is("CUT") { LayerKind::Cut } else { LayerKind::Routing };
                }
            } else if layer.width == 0 && words.accept("WIDTH")? {
                layer.width = words.size()?;
            } else if words.accept("PITCH")? {
                while !words.is(";") {
                    layer.pitch = layer.pitch.max(words.size()?);
                }
            } else if words.accept("ACCURRENTDENSITY")? {
                words.advance()?;
                // Its table has a WIDTH statement of its own.
                if words.is("FREQUENCY") {
                    words.skip_past("TABLEENTRIES")?;
                }
            }
            words.skip_statement()?;
        }
        let technology = &mut *self.technology;
        if technology.layer_ids.contains_key(&layer.name) {
            return Ok(());
        }
        if layer.kind == LayerKind::Routing && layer.width == 0 {
            return Err(self.words.error_at(line, format!("the routing layer {} has no WIDTH", quote(&layer.name))));
        }
        if technology.layers.len() == LAYOUT_LAYERS {
            return Err(self.words.error_at(line, format!("there are more layers than the limit of {LAYOUT_LAYERS}")));
        }
        if layer.pitch == 0 {
            layer.pitch = 2 * layer.width;
        }
        technology.layer_ids.insert(layer.name.clone(), LayerId::new(technology.layers.len()));
        technology.layers.push(layer);
        Ok(())
    }

    fn read_via(&mut self) -> ReadResult {
        let name = self.words.take_name()?;
        while self.words.is_any(&["DEFAULT", "GENERATED", "TOPOFSTACKONLY"]) {
            self.words.advance()?;
        }
        let mut generated = GeneratedVia::default();
        let mut drawing = Drawing::default();
        while !self.accept_end(&name)? {
            if !generated.accept(&mut self.words, self.technology)? {
                self.draw(&mut drawing)?;
            }
            self.words.skip_statement()?;
        }
        let via = generated.with_shapes(drawing.shapes, &self.words)?;
        self.technology.vias.insert(name, via);
        Ok(())
    }

    fn read_rule(&mut self) -> ReadResult {
        let name = self.words.take_name()?;
        let mut rule = WidthRule::new();
        while !self.accept_end(&name)? {
            if self.words.accept("LAYER")? {
                let layer_name = self.words.take_name()?;
                while !self.accept_end(&layer_name)? {
                    if self.words.accept("WIDTH")? {
                        let width = self.words.size()?;
                        rule.extend(self.technology.layer_ids.get(&layer_name).map(|&layer| (layer, width)));
                    }
                    self.words.skip_statement()?;
                }
            } else if self.words.accept("VIA")? {
                self.read_via()?;
            } else if self.words.accept("SPACING")? {
                self.words.skip_block("SPACING")?;
            } else {
                self.words.skip_statement()?;
            }
        }
        self.technology.rules.insert(name, rule);
        Ok(())
    }

    fn read_macro(&mut self) -> ReadResult {
        let name = self.words.take_name()?;
        let mut cell = Macro { name: name.replace('\\', ""), ..Macro::default() };
        let mut origin = Xy::default();
        while !self.accept_end(&name)? {
            let words = &mut self.words;
            if words.accept("PIN")? {
                cell.pins.push(self.read_pin()?);
            } else if words.is_any(&["OBS", "DENSITY"]) {
                words.advance()?;
                while !words.accept("END")? {
                    words.skip_statement()?;
                }
            } else if words.accept("TIMING")? {
                words.skip_block("TIMING")?;
            } else if words.accept("SIZE")? {
                cell.size.x = words.size()?;
                words.expect("BY")?;
                cell.size.y = words.size()?;
                words.expect(";")?;
            } else if words.accept("ORIGIN")? {
                origin = words.point()?;
                words.expect(";")?;
            } else {
                words.skip_statement()?;
            }
        }
        for shape in cell.pins.iter_mut().flat_map(|pin| &mut pin.shapes) {
            shape.rect = shape.rect.moved(origin);
        }
        cell.pins.sort_by(|one, other| one.name.cmp(&other.name));
        let technology = &mut *self.technology;
        match technology.macro_rows.get(&cell.name) {
            // A later file may only add antenna figures to a cell.
            Some(_) if cell.size == Xy::default() => {}
            Some(&row) => technology.macros[row as usize] = cell,
            None => {
                technology.macro_rows.insert(cell.name.clone(), technology.macros.len() as u32);
                technology.macros.push(cell);
            }
        }
        Ok(())
    }

    fn read_pin(&mut self) -> ReadResult<MacroPin> {
        let name = self.words.take_name()?;
        let mut drawing = Drawing::default();
        while !self.accept_end(&name)? {
            if self.words.accept("PORT")? {
                while !self.words.accept("END")? {
                    self.draw(&mut drawing)?;
                    self.words.skip_statement()?;
                }
            } else {
                self.words.skip_statement()?;
            }
        }
        Ok(MacroPin { name: self.spelling.plain(&name, &mut String::new()).to_owned(), shapes: drawing.shapes })
    }

    /// Reads a statement of geometry, if one is there, but not its `;`.
    fn draw(&mut self, drawing: &mut Drawing) -> ReadResult {
        let words = &mut self.words;
        if words.accept("LAYER")? {
            drawing.layer = self.technology.read_any_layer(words)?;
            drawing.path_width = drawing.layer.map_or(0, |layer| self.technology.layers[layer.index()].width);
        } else if words.accept("WIDTH")? {
            drawing.path_width = words.size()?;
        } else if words.is_any(&["RECT", "POLYGON", "PATH", "VIA"]) {
            let shapes = self.read_figure(drawing)?;
            let places = read_array(&mut self.words, Xy::default())?;
            self.words.count_copies(places.len().saturating_mul(shapes.len()))?;
            for at in places {
                for &shape in &shapes {
                    drawing.shapes.push(checked(&self.words, LayerRect { rect: shape.rect.moved(at), ..shape })?);
                }
            }
        }
        Ok(())
    }

    fn read_figure(&mut self, drawing: &Drawing) -> ReadResult<Vec<LayerRect>> {
        let words = &mut self.words;
        let keyword = words.take_name()?.to_ascii_uppercase();
        skip_mask(words)?;
        words.accept("ITERATE")?;
        skip_mask(words)?;
        let rects = match keyword.as_str() {
            "RECT" => vec![words.rect()?],
            "POLYGON" => read_polygon(words)?,
            "PATH" => {
                let points = read_points(words)?;
                let segments = points.iter().zip(points.iter().skip(1).chain(points.last()));
                segments.map(|(&from, &to)| Rect::between(from, to).grown(drawing.path_width / 2)).collect()
            }
            _ => {
                let at = words.point()?;
                let via = self.technology.vias.get(&words.take_name()?);
                let shapes = via.map_or(&[][..], |via| &via.shapes);
                words.count_copies(shapes.len())?;
                return Ok(shapes.iter().map(|&shape| LayerRect { rect: shape.rect.moved(at), ..shape }).collect());
            }
        };
        Ok(rects.into_iter().filter_map(|rect| Some(LayerRect { layer: drawing.layer?, rect })).collect())
    }
}

/// A via may be drawn with other vias, so moves could add up without this.
fn checked(words: &Words, shape: LayerRect) -> ReadResult<LayerRect> {
    let Rect { x0, y0, x1, y1 } = shape.rect;
    for coordinate in [x0, y0, x1, y1] {
        words.in_range(coordinate.into())?;
    }
    Ok(shape)
}
