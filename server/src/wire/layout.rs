//! A part of a layout, for drawing.

use faultline_core::{ChipLayout, LayerKind, NetId, Rect};
use faultline_proto::v1 as pb;

use crate::caller::Caller;
use crate::error::{Error, Result};
use crate::pool::blocking;
use crate::schema::Rectangle;
use crate::yields::Yields;

/// The most shapes in each of an answer's three parts: wires, sites' wires and cells. All then fit in a gRPC message.
const MAX_SHAPES: usize = 30_000;
const MAX_SITES: usize = 256;

pub(crate) async fn layout_view(
    yields: &Yields,
    caller: &Caller,
    request: pb::GetLayoutRequest,
) -> Result<pb::GetLayoutResponse> {
    if request.sites.len() > MAX_SITES {
        return Err(Error::Invalid(format!("at most {MAX_SITES} sites can be drawn")));
    }
    let window = request.window.map(checked_window).transpose()?;
    let design = yields.design(caller, &request.design).await?;
    blocking(move || {
        let layout = design.layout.as_ref().ok_or_else(|| Error::Precondition("the design has no layout".into()))?;
        let netlist = design.design.netlist();
        let mut nets = Vec::new();
        for name in &request.sites {
            let site = netlist.find_site(name).ok_or_else(|| Error::not_found("site", name))?;
            nets.push(netlist.sites()[site.index()].net);
        }
        nets.sort_unstable();
        nets.dedup();
        Ok(draw(layout, window.unwrap_or(layout.outline()), &nets))
    })
    .await
}

fn checked_window(pb::Rectangle { x0, y0, x1, y1 }: pb::Rectangle) -> Result<Rect> {
    // Neither holds for an edge that is not a number.
    if x0 <= x1 && y0 <= y1 {
        Ok(Rect::from_microns([x0, y0, x1, y1]))
    } else {
        Err(Error::invalid("a window goes from its lower left corner to its upper right one"))
    }
}

fn draw(layout: &ChipLayout, window: Rect, nets: &[NetId]) -> pb::GetLayoutResponse {
    let mut wires: Vec<_> = layout.shapes_in(window).take(MAX_SHAPES + 1).collect();
    let mut cells: Vec<_> = layout.cells_in(window).take(MAX_SHAPES + 1).map(|(_, rect)| rectangle(rect)).collect();
    let too_large = wires.len().max(cells.len()) > MAX_SHAPES;
    if too_large {
        // Only some of them would look like a layout with holes.
        wires.clear();
        cells.clear();
    }
    let empty_layer = |name: &String| pb::LayoutLayer { name: name.clone(), ..Default::default() };
    let mut layers: Vec<_> = layout.layers().iter().map(|layer| empty_layer(&layer.name)).collect();
    for shape in wires {
        layers[shape.layer.index()].wires.push(rectangle(shape.rect));
    }
    let of_sites = nets.iter().flat_map(|&net| layout.shapes_of(net));
    for shape in of_sites.filter(|shape| shape.rect.touches(window)).take(MAX_SHAPES) {
        layers[shape.layer.index()].site_wires.push(rectangle(shape.rect));
    }
    let drawn = layers.into_iter().zip(layout.layers()).filter(|(_, layer)| layer.kind != LayerKind::Other);
    let layers = drawn.map(|(shapes, _)| shapes).collect();
    pb::GetLayoutResponse { outline: Some(rectangle(layout.outline())), layers, cells, too_large }
}

fn rectangle(rect: Rect) -> pb::Rectangle {
    Rectangle::from(rect).into()
}
