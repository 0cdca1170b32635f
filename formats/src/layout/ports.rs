//! The PINS of a DEF file, which are the design's ports.

use faultline_core::{LayerRect, Rect};

use super::geometry::{Placement, read_polygon, skip_mask};
use super::technology::{NameMap, Spelling, Technology};
use super::words::Words;
use crate::error::ReadResult;

#[derive(Default)]
pub(super) struct Ports {
    pub(super) rows: Vec<Port>,
    pub(super) by_name: NameMap<u32>,
    /// By the plain name of a net: the ports that say they are on it.
    pub(super) on_net: NameMap<Vec<u32>>,
}

pub(super) struct Port {
    pub(super) name: String,
    /// On the die.
    pub(super) shapes: Vec<LayerRect>,
}

impl Ports {
    /// Reads one pin, after its `-`.
    pub(super) fn read_one(&mut self, words: &mut Words, technology: &Technology, spelling: Spelling) -> ReadResult {
        let name = spelling.plain(&words.take_name()?, &mut String::new()).to_owned();
        let row = self.row_of(&without_extra(&name));
        self.by_name.insert(name, row);
        let mut shapes = Vec::new();
        let mut placement = None;
        loop {
            let is_last = words.accept(";")?;
            if !is_last {
                words.expect("+")?;
            }
            if is_last || words.accept("PORT")? {
                let placed = placement.take();
                let on_die =
                    |shape: LayerRect| Some(LayerRect { rect: Placement::apply(placed?, shape.rect), ..shape });
                self.rows[row as usize].shapes.extend(shapes.drain(..).filter_map(on_die));
            } else if words.accept("NET")? {
                let net = spelling.plain(&words.take_name()?, &mut String::new()).to_owned();
                self.on_net.entry(net).or_default().push(row);
            } else if words.is_any(Placement::KEYWORDS) {
                words.advance()?;
                placement = Some(Placement::read(words)?);
            } else {
                shapes.extend(read_shapes(words, technology)?);
            }
            if is_last {
                return Ok(());
            }
        }
    }

    fn row_of(&mut self, name: &str) -> u32 {
        *self.by_name.entry(name.to_owned()).or_insert_with(|| {
            self.rows.push(Port { name: name.to_owned(), shapes: Vec::new() });
            self.rows.len() as u32 - 1
        })
    }
}

/// Reads one option of a pin, and gives its shapes if it has any.
fn read_shapes(words: &mut Words, technology: &Technology) -> ReadResult<Vec<LayerRect>> {
    if words.accept("VIA")? {
        let via = technology.via(words)?;
        words.advance()?;
        skip_mask(words)?;
        let at = words.point()?;
        words.count_copies(via.shapes.len())?;
        return Ok(via.shapes.iter().map(|&shape| LayerRect { rect: shape.rect.moved(at), ..shape }).collect());
    }
    if !words.is_any(&["LAYER", "POLYGON"]) {
        return words.skip_option().map(|()| Vec::new());
    }
    let is_polygon = words.is("POLYGON");
    words.advance()?;
    let layer = technology.read_layer(words)?;
    while words.is_any(&["MASK", "SPACING", "DESIGNRULEWIDTH"]) {
        words.advance()?;
        words.advance()?;
    }
    let rects: Vec<Rect> = if is_polygon { read_polygon(words)? } else { vec![words.rect()?] };
    Ok(rects.into_iter().map(|rect| LayerRect { layer, rect }).collect())
}

/// `a.extra1[0]` is a further shape of the pin `a[0]`.
fn without_extra(name: &str) -> String {
    match name.rsplit_once(".extra") {
        Some((pin, rest)) if rest.starts_with(|c: char| c.is_ascii_digit()) => {
            format!("{pin}{}", rest.trim_start_matches(|c: char| c.is_ascii_digit()))
        }
        _ => name.to_owned(),
    }
}
