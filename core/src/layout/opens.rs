//! Where a net can break, by the receivers that then float.
//!
//! Defects get rarer with the cube of their size, so the chance that one cuts a wire goes by its length over its width.

use super::chip::{Branch, ChipLayout, Shape, ShapeKind, Spot, rows};
use crate::ids::{NetId, SiteId};

/// A via is taken to fail as often as this many squares of wire. It is a guess: each process has its own figure.
const SQUARES_PER_VIA: f64 = 50.0;
/// A via with several cuts fails only if all of them do, mostly under one particle.
const WEIGHT_OF_REDUNDANT_VIA: f64 = 0.05;

/// All the cuts of a net that leave the same receivers floating.
#[derive(Clone, Copy, Debug)]
pub struct Open<'a> {
    /// Those receivers, in no useful order.
    pub receivers: &'a [SiteId],
    /// How likely such a cut is, where that of one via is 1.
    pub weight: f64,
    layout: &'a ChipLayout,
    shapes: &'a [Shape],
}

impl Open<'_> {
    /// The wires and vias.
    pub fn spots(&self) -> impl Iterator<Item = Spot> + '_ {
        self.shapes.iter().map(|shape| self.layout.open_spot(shape))
    }
}

impl ChipLayout {
    /// The opens that a net can have. `None` unless it is routed, from one driver outside the clock network.
    pub fn opens(&self, net: NetId) -> Option<Vec<Open<'_>>> {
        let route = self.route(net).filter(|route| route.has_tree)?;
        Some(rows(&self.branches, &route.branches).iter().map(|branch| self.open(branch)).collect())
    }

    /// The open that cuts off these receivers and the fewest others. The net's driver stands for all of them.
    pub(crate) fn open_before(&self, net: NetId, receivers: &[SiteId]) -> Option<Open<'_>> {
        let route = self.route(net).filter(|route| route.has_tree)?;
        let branches = rows(&self.branches, &route.branches).iter();
        let branch = if receivers.first() == route.driver.as_ref() {
            branches.max_by_key(|branch| branch.receivers.len())
        } else {
            let cuts_off =
                |branch: &&Branch| receivers.iter().all(|it| rows(&self.receivers, &branch.receivers).contains(it));
            branches.filter(cuts_off).min_by_key(|branch| branch.receivers.len())
        };
        branch.map(|branch| self.open(branch))
    }

    /// Every wire and via of a net, whatever its cut would do.
    pub fn wire_spots(&self, net: NetId) -> impl Iterator<Item = Spot> + '_ {
        let shapes = self.route(net).map_or(&[][..], |route| rows(&self.shapes, &route.shapes));
        shapes.iter().filter(|shape| shape.kind != ShapeKind::Patch).map(|shape| self.open_spot(shape))
    }

    fn open(&self, branch: &Branch) -> Open<'_> {
        let shapes = rows(&self.shapes, &branch.shapes);
        let weight = shapes.iter().map(|shape| self.open_spot(shape).weight).sum();
        Open { receivers: rows(&self.receivers, &branch.receivers), weight, layout: self, shapes }
    }

    fn open_spot(&self, shape: &Shape) -> Spot {
        let [width, height] = [shape.rect.width(), shape.rect.height()].map(|size| f64::from(size.max(1)));
        let weight = match shape.kind {
            ShapeKind::Via if self.via_type(shape).cuts > 1 => WEIGHT_OF_REDUNDANT_VIA,
            ShapeKind::Via => 1.0,
            ShapeKind::Wire | ShapeKind::Patch => width.max(height) / width.min(height) / SQUARES_PER_VIA,
            ShapeKind::Slanted => {
                width.hypot(height) / f64::from(self.layers[shape.layer.index()].width.max(1)) / SQUARES_PER_VIA
            }
        };
        Spot { layer: shape.layer, rect: shape.rect, weight }
    }
}
