//! Vias: those that a rule generates from a few sizes, and what core needs to know of any.

use faultline_core::{Layer, LayerId, LayerKind, LayerRect, Rect, ViaType, Xy};

use super::geometry::Orientation;
use super::technology::{Technology, ViaShapes};
use super::words::Words;
use crate::error::ReadResult;

/// The parameters of a via with a `VIARULE`. The pairs are for the metal below and above.
#[derive(Default)]
pub(super) struct GeneratedVia {
    /// Below, cut and above.
    layers: [Option<LayerId>; 3],
    cut_size: Xy,
    cut_spacing: Xy,
    enclosures: [Xy; 2],
    /// The columns and rows of cuts, if there are several.
    array: Option<[u32; 2]>,
    origin: Xy,
    offsets: [Xy; 2],
}

impl GeneratedVia {
    /// Reads one parameter, if the word is its keyword.
    pub(super) fn accept(&mut self, words: &mut Words, technology: &Technology) -> ReadResult<bool> {
        let sizes = |words: &mut Words| -> ReadResult<Xy> { Ok(Xy { x: words.size()?, y: words.size()? }) };
        if words.accept("CUTSIZE")? {
            self.cut_size = sizes(words)?;
        } else if words.accept("LAYERS")? {
            for layer in &mut self.layers {
                *layer = technology.read_any_layer(words)?;
            }
        } else if words.accept("CUTSPACING")? {
            self.cut_spacing = sizes(words)?;
        } else if words.accept("ENCLOSURE")? {
            self.enclosures = [words.point()?, words.point()?];
        } else if words.accept("ROWCOL")? {
            let rows = words.count()?;
            self.array = Some([words.count()?, rows]);
        } else if words.accept("ORIGIN")? {
            self.origin = words.point()?;
        } else if words.accept("OFFSET")? {
            self.offsets = [words.point()?, words.point()?];
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    /// The via with these parameters, if it has any, and these further shapes.
    pub(super) fn with_shapes(&self, mut shapes: Vec<LayerRect>, words: &Words) -> ReadResult<ViaShapes> {
        let [Some(below), Some(cut), Some(above)] = self.layers else { return Ok(ViaShapes { shapes, array_cuts: 0 }) };
        let [columns, rows] = self.array.unwrap_or([1, 1]).map(|count| count.max(1));
        let half_span = |count: u32, size: i32, spacing: i32| {
            (f64::from(count) * f64::from(size + spacing) - f64::from(spacing)) / 2.0
        };
        let half_width = half_span(columns, self.cut_size.x, self.cut_spacing.x);
        let half_height = half_span(rows, self.cut_size.y, self.cut_spacing.y);
        let mut add = |layer: LayerId, enclosure: Xy, offset: Xy| -> ReadResult {
            let corner = |sign: f64| -> ReadResult<Xy> {
                let x = f64::from(self.origin.x + offset.x) + sign * (half_width + f64::from(enclosure.x));
                let y = f64::from(self.origin.y + offset.y) + sign * (half_height + f64::from(enclosure.y));
                Ok(Xy { x: words.in_range(x)?, y: words.in_range(y)? })
            };
            shapes.push(LayerRect { layer, rect: Rect::between(corner(-1.0)?, corner(1.0)?) });
            Ok(())
        };
        add(cut, Xy::default(), Xy::default())?;
        add(below, self.enclosures[0], self.offsets[0])?;
        add(above, self.enclosures[1], self.offsets[1])?;
        Ok(ViaShapes { shapes, array_cuts: columns.saturating_mul(rows) })
    }
}

/// A via as core knows it. `None` if it has no cut between two layers, as one that only fills a corner has not.
pub(super) fn via_type(via: &ViaShapes, orientation: Orientation, layers: &[Layer]) -> Option<ViaType> {
    let of_kind = |kind| via.shapes.iter().map(|shape| shape.layer).filter(move |it| layers[it.index()].kind == kind);
    let outline = |layer: LayerId| {
        let rects = via.shapes.iter().filter(|shape| shape.layer == layer).map(|shape| shape.rect);
        Some(LayerRect { layer, rect: orientation.turn(rects.reduce(Rect::union)?) })
    };
    let cut = of_kind(LayerKind::Cut).min()?;
    let above = of_kind(LayerKind::Routing).max()?;
    // A contact lands on polysilicon or diffusion, which is no routing layer.
    let below = of_kind(LayerKind::Routing).min().filter(|&layer| layer != above).or(of_kind(LayerKind::Other).max())?;
    let cuts = of_kind(LayerKind::Cut).filter(|&layer| layer == cut).count() as u32;
    Some(ViaType { cut: outline(cut)?, cuts: cuts.max(via.array_cuts), pads: [outline(below)?, outline(above)?] })
}
