//! Where a net can be bridged: the gaps across which its metal faces another net's.
//!
//! Defects get rarer with the cube of their size, so the chance that one spans a gap goes by its length over its
//! width. A wire shields what lies behind it. A via's pad or a patch faces its neighbours too, but is too small to
//! shield them.

use std::ops::Range;

use super::chip::{ChipLayout, Owner, Shape, ShapeKind, ShapePart, Spot, rows};
use super::rect::{Rect, Xy};
use super::technology::{LayerKind, LayerRect};
use crate::ids::{NetId, SiteId};

/// The widest gap, in pitches of its layer. That takes in the next track, and the one after it where that is empty.
const REACH_IN_PITCHES: i32 = 2;
/// The comparisons of rectangles after which a net counts as having too many neighbours to list.
pub(super) const WORK_PER_NET: usize = 4_000_000;

/// A net that another can be bridged to.
#[derive(Clone, Debug, PartialEq)]
pub struct Neighbour {
    /// That net at its driver.
    pub driver: SiteId,
    /// The sum of the gaps' lengths, each over its width.
    pub weight: f64,
    /// The gaps.
    pub gaps: Vec<Spot>,
}

/// A gap, and the route across it.
#[derive(Clone, Copy)]
struct Facing {
    route: u32,
    gap: Spot,
    side: Side,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Side {
    Top,
    Bottom,
    Right,
    Left,
}

impl Side {
    const ALL: [Side; 4] = [Side::Top, Side::Bottom, Side::Right, Side::Left];

    /// Mirrors a rectangle so that this side is its top, or back again.
    fn mirrored(self, rect: Rect) -> Rect {
        let point = |Xy { x, y }| match self {
            Side::Top => Xy { x, y },
            Side::Bottom => Xy { x, y: -y },
            Side::Right => Xy { x: y, y: x },
            Side::Left => Xy { x: -y, y: -x },
        };
        Rect::between(point(rect.low()), point(rect.high()))
    }
}

impl ChipLayout {
    /// The signals that a net can be bridged to, the likeliest first. `None` if the layout cannot say, because the net
    /// is not routed or is too large.
    pub fn neighbours(&self, net: NetId) -> Option<Vec<Neighbour>> {
        let route = self.route(net).filter(|route| route.is_complete)?;
        self.neighbours_of_shapes(rows(&self.shapes, &route.shapes), &mut { WORK_PER_NET })
    }

    /// The gaps between a net and the power wires, or the ground wires.
    pub fn supply_gaps(&self, net: NetId, high: bool) -> Vec<Spot> {
        let shapes = self.route(net).map_or(&[][..], |route| rows(&self.shapes, &route.shapes));
        let facings = self.facings(shapes, &mut { WORK_PER_NET }).unwrap_or_default();
        let to_supply = facings.iter().filter(|facing| self.routes[facing.route as usize].owner == Owner::Supply(high));
        to_supply.map(|facing| facing.gap).collect()
    }

    pub(super) fn neighbours_of_shapes(&self, shapes: &[Shape], work_left: &mut usize) -> Option<Vec<Neighbour>> {
        let facings = self.facings(shapes, work_left)?;
        let mut neighbours = Vec::new();
        for of_route in facings.chunk_by(|one, other| one.route == other.route) {
            if let Some(driver) = self.routes[of_route[0].route as usize].driver {
                let gaps: Vec<Spot> = of_route.iter().map(|facing| facing.gap).collect();
                neighbours.push(Neighbour { driver, weight: gaps.iter().map(|gap| gap.weight).sum(), gaps });
            }
        }
        neighbours.sort_by(|one, other| other.weight.total_cmp(&one.weight));
        Some(neighbours)
    }

    /// The gaps round some shapes of one route, sorted by the route across them.
    fn facings(&self, shapes: &[Shape], work_left: &mut usize) -> Option<Vec<Facing>> {
        let mut facings = Vec::new();
        let mut nearby = Vec::new();
        for own in shapes.iter().filter(|shape| shape.kind != ShapeKind::Slanted).flat_map(|shape| self.parts(shape)) {
            let layer = &self.layers[own.metal.layer.index()];
            if layer.kind != LayerKind::Routing {
                continue;
            }
            let window = LayerRect { rect: own.metal.rect.grown(REACH_IN_PITCHES * layer.pitch), ..own.metal };
            nearby.clear();
            nearby.extend(self.parts_in(window).take(*work_left));
            *work_left = work_left.checked_sub(nearby.len() + 1)?;
            nearby.retain(|part| part.shape.kind != ShapeKind::Slanted);
            for side in Side::ALL {
                look_across(own, side, &nearby, &mut facings, work_left)?;
            }
        }
        without_repeats(joined(facings), work_left)
    }
}

/// Adds the gaps on one side of a rectangle.
fn look_across(
    own: ShapePart,
    side: Side,
    nearby: &[ShapePart],
    facings: &mut Vec<Facing>,
    work_left: &mut usize,
) -> Option<()> {
    let edge = side.mirrored(own.metal.rect);
    let mut ahead: Vec<(Rect, &Shape)> =
        nearby.iter().map(|part| (side.mirrored(part.metal.rect), part.shape)).collect();
    ahead.retain(|(rect, _)| rect.y1 > edge.y1 && rect.x0 < edge.x1 && edge.x0 < rect.x1);
    ahead.sort_by_key(|(rect, _)| rect.y0);
    let mut unshielded: Vec<Range<i32>> = Vec::from_iter(Some(edge.x0..edge.x1));
    for (rect, shape) in ahead {
        *work_left = work_left.checked_sub(unshielded.len())?;
        for stretch in unshielded.iter().filter(|_| shape.route != own.shape.route && rect.y0 > edge.y1) {
            let gap = Rect { x0: stretch.start.max(rect.x0), y0: edge.y1, x1: stretch.end.min(rect.x1), y1: rect.y0 };
            if gap.x0 < gap.x1 {
                let weight = f64::from(gap.width()) / f64::from(gap.height());
                let gap = Spot { layer: own.metal.layer, rect: side.mirrored(gap), weight };
                facings.push(Facing { route: shape.route, gap, side });
            }
        }
        if shape.kind == ShapeKind::Wire {
            let rest = unshielded.iter().flat_map(|it| [it.start..it.end.min(rect.x0), it.start.max(rect.x1)..it.end]);
            unshielded = rest.filter(|stretch| !stretch.is_empty()).collect();
        }
    }
    Some(())
}

/// Makes one gap of those that continue each other, as they do along the pieces of one wire.
fn joined(mut facings: Vec<Facing>) -> Vec<Facing> {
    let line = |facing: &Facing| {
        let rect = facing.side.mirrored(facing.gap.rect);
        (facing.route, facing.gap.layer, facing.side, rect.y0, rect.y1)
    };
    facings.sort_by_key(|facing| (line(facing), facing.side.mirrored(facing.gap.rect).x0));
    facings.dedup_by(|next, kept| {
        let is_same = line(next) == line(kept) && next.gap.rect.touches(kept.gap.rect);
        if is_same {
            kept.gap.rect = kept.gap.rect.union(next.gap.rect);
            let rect = kept.side.mirrored(kept.gap.rect);
            kept.gap.weight = f64::from(rect.width()) / f64::from(rect.height());
        }
        is_same
    });
    facings
}

/// Drops each gap that lies mostly inside a larger one to the same net, as that beside a pad on a wire does.
fn without_repeats(mut facings: Vec<Facing>, work_left: &mut usize) -> Option<Vec<Facing>> {
    let pair = |facing: &Facing| (facing.route, facing.gap.layer);
    facings
        .sort_by(|one, other| pair(one).cmp(&pair(other)).then(other.gap.rect.area().total_cmp(&one.gap.rect.area())));
    let mut kept: Vec<Facing> = Vec::new();
    for of_pair in facings.chunk_by(|one, other| pair(one) == pair(other)) {
        let first = kept.len();
        for &facing in of_pair {
            *work_left = work_left.checked_sub(kept.len() - first)?;
            let common = kept[first..].iter().filter_map(|larger| larger.gap.rect.overlap(facing.gap.rect));
            if 2.0 * common.map(Rect::area).sum::<f64>() < facing.gap.rect.area() {
                kept.push(facing);
            }
        }
    }
    Some(kept)
}
