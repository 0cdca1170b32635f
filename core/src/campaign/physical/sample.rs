//! Draws a physical defect of any kind.

use super::defect::PhysicalDefect;
use super::kind::PhysicalKind;
use super::placer::Placer;
use super::{bridge, cell, droop, intermittent, late, open};
use crate::ids::SiteId;

/// A defect at a site, unless the site does not suit the kind.
pub(crate) fn draw_defect(placer: &mut Placer, kind: PhysicalKind, site: SiteId) -> Option<PhysicalDefect> {
    let net = Some(site).filter(|site| placer.netlist.sites()[site.index()].drives_net);
    match kind {
        PhysicalKind::Open => open::draw(placer, net?),
        PhysicalKind::Resistive => bridge::draw(placer, net?),
        PhysicalKind::Cell => cell::draw_short(placer, net?),
        PhysicalKind::StuckOpen => cell::draw_stuck_open(placer, net?),
        PhysicalKind::Delay => late::draw(placer, site),
        PhysicalKind::Intermittent => intermittent::draw(placer, site),
        PhysicalKind::Droop => droop::draw(placer, net?),
    }
}
