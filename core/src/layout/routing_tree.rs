//! Which receivers the cut of each wire or via leaves floating.
//!
//! One depth-first walk from the driver numbers the receivers, so that those beyond any link are a range. A link on a
//! ring, such as one of two vias side by side, cuts nothing off; the walk knows it by a way back round it.

use std::ops::Range;

use super::route_graph::RouteGraph;
use crate::ids::SiteId;
use crate::table::Lists;

pub(super) struct RoutingTree {
    pub(super) receivers: Vec<SiteId>,
    /// By link: the positions in `receivers` of those that it cuts off. `0..0` if there are none.
    pub(super) floating: Vec<Range<u32>>,
}

/// A node on the path from the driver.
struct Visit {
    node: usize,
    /// The link by which the walk came.
    link: Option<usize>,
    links_tried: usize,
    first_receiver: u32,
    /// The earliest arrival at any node that can be reached from here without that link.
    earliest: usize,
}

impl RoutingTree {
    /// `pins` has the site of each of the graph's first nodes, and `driver` is one of those.
    pub(super) fn new(graph: &RouteGraph, pins: &[Option<SiteId>], driver: usize) -> RoutingTree {
        let link_ends = graph.links.iter().enumerate().flat_map(|(row, link)| link.nodes.map(|node| (node, row)));
        let links_at = Lists::grouped(graph.node_count(), link_ends);
        let mut tree = RoutingTree { receivers: Vec::new(), floating: vec![0..0; graph.links.len()] };
        let mut arrivals = vec![None; graph.node_count()];
        let mut clock = 0;
        arrivals[driver] = Some(clock);
        let mut path = vec![Visit { node: driver, link: None, links_tried: 0, first_receiver: 0, earliest: clock }];
        while let Some(visit) = path.last_mut() {
            let receivers = tree.receivers.len() as u32;
            let Some(&link) = links_at.row(visit.node).get(visit.links_tried) else {
                let is_only_way = arrivals[visit.node] == Some(visit.earliest);
                if let Some(link) = visit.link.filter(|_| is_only_way && visit.first_receiver < receivers) {
                    tree.floating[link] = visit.first_receiver..receivers;
                }
                let earliest = visit.earliest;
                path.pop();
                if let Some(before) = path.last_mut() {
                    before.earliest = before.earliest.min(earliest);
                }
                continue;
            };
            visit.links_tried += 1;
            let [one, other] = graph.links[link].nodes;
            let node = if one == visit.node { other } else { one };
            match arrivals[node] {
                Some(_) if visit.link == Some(link) => {}
                Some(arrival) => visit.earliest = visit.earliest.min(arrival),
                None => {
                    clock += 1;
                    arrivals[node] = Some(clock);
                    tree.receivers.extend(pins.get(node).copied().flatten());
                    path.push(Visit {
                        node,
                        link: Some(link),
                        links_tried: 0,
                        first_receiver: receivers,
                        earliest: clock,
                    });
                }
            }
        }
        tree
    }
}
