//! What joins what within one net.
//!
//! Routers end a wire on the centre line of the next one, and put a via inside its pin, so those joints are found by
//! sorting. Only if that leaves a pin unreached is the metal itself searched for shapes that touch.

use super::box_tree::BoxTree;
use super::chip::{Shape, ShapeKind};
use super::rect::{Rect, Xy};
use super::technology::{LayerRect, ViaType};
use super::wiring::{Joint, NetWiring, PlacedVia, Wire};

/// How many others a shape may be held against, on average. Past that, shapes are piled up as no router leaves them.
const COMPARISONS_PER_SHAPE: usize = 256;

/// Its nodes are the net's pins, then its patches, and then its joints.
pub(super) struct RouteGraph {
    pub(super) links: Vec<Link>,
    /// Sorted.
    joints: Vec<Joint>,
    first_joint: usize,
    comparisons_left: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Link {
    pub(super) nodes: [usize; 2],
    /// The via or the piece of wire, unless the two nodes simply touch.
    pub(super) shape: Option<Shape>,
}

/// One side of a place where two shapes touch.
#[derive(Clone, Copy)]
enum Contact {
    Joint(Joint),
    /// The node of a pin or a patch.
    Plate(usize),
}

/// A rectangle of metal, and the nodes at the ends of its centre line. Only a wire has two.
struct Conductor {
    metal: LayerRect,
    nodes: [usize; 2],
}

impl RouteGraph {
    pub(super) fn new(wiring: &NetWiring, via_types: &[ViaType]) -> RouteGraph {
        let mut graph = RouteGraph::with_contacts(wiring, via_types, &[]);
        if graph.joins_pins(wiring) {
            return graph;
        }
        let contacts = graph.touching_metal(wiring, via_types);
        RouteGraph::with_contacts(wiring, via_types, &contacts)
    }

    pub(super) fn node_count(&self) -> usize {
        self.first_joint + self.joints.len()
    }

    /// Whether all the pins that have a site hang together.
    pub(super) fn joins_pins(&self, wiring: &NetWiring) -> bool {
        let mut islands = self.islands();
        let pins = (0..wiring.pins.len()).filter(|&pin| wiring.pins[pin].is_some());
        let mut roots = pins.map(|pin| islands.root(pin));
        roots.next().is_none_or(|first| roots.all(|root| root == first))
    }

    fn with_contacts(wiring: &NetWiring, via_types: &[ViaType], contacts: &[[Contact; 2]]) -> RouteGraph {
        let via_ends = |placed: &PlacedVia| {
            via_types[placed.via.0 as usize].pads.map(|pad| Joint { layer: pad.layer, at: placed.at })
        };
        // A via that is written twice is still one via, and must not pass for a ring.
        let mut vias = wiring.vias.clone();
        vias.sort_by_key(via_ends);
        vias.dedup_by_key(|placed| via_ends(placed));
        let mut joints: Vec<Joint> =
            wiring.wires.iter().map(ends_of).chain(vias.iter().map(via_ends)).flatten().collect();
        joints.extend(wiring.jumps.iter().flatten());
        for contact in contacts.iter().flatten() {
            if let Contact::Joint(joint) = *contact {
                joints.push(joint);
            }
        }
        joints.sort_unstable();
        joints.dedup();
        let mut graph = RouteGraph {
            links: Vec::with_capacity(2 * joints.len()),
            first_joint: wiring.pins.len() + wiring.patches.len(),
            comparisons_left: COMPARISONS_PER_SHAPE * (joints.len() + wiring.pin_shapes.len() + wiring.patches.len()),
            joints,
        };
        graph.link_straight_wires(&wiring.wires, |at| at);
        graph.link_straight_wires(&wiring.wires, |at| Xy { x: at.y, y: at.x });
        for wire in wiring.wires.iter().filter(|wire| wire.is_slanted()) {
            let shape = Shape::new(ShapeKind::Slanted, LayerRect { layer: wire.layer, rect: wire.rect() });
            graph.link(ends_of(wire).map(Contact::Joint), Some(shape));
        }
        for placed in &vias {
            let shape = Shape::of_via(placed.via, &via_types[placed.via.0 as usize], placed.at);
            graph.link(via_ends(placed).map(Contact::Joint), Some(shape));
        }
        for &ends in &wiring.jumps {
            graph.link(ends.map(Contact::Joint), None);
        }
        for &ends in contacts {
            graph.link(ends, None);
        }
        graph.link_pins(wiring);
        graph
    }

    fn link(&mut self, ends: [Contact; 2], shape: Option<Shape>) {
        let nodes = ends.map(|end| match end {
            Contact::Joint(joint) => self.first_joint + self.joints.partition_point(|&other| other < joint),
            Contact::Plate(node) => node,
        });
        self.links.push(Link { nodes, shape });
    }

    /// Cuts the wires that `turned` makes vertical at every joint on them. Where wires overlap, one piece stands for all.
    fn link_straight_wires(&mut self, wires: &[Wire], turned: impl Fn(Xy) -> Xy) {
        let key = |joint: Joint| Joint { at: turned(joint.at), ..joint };
        let mut order: Vec<usize> = (0..self.joints.len()).collect();
        order.sort_unstable_by_key(|&joint| key(self.joints[joint]));
        let position = |end: Joint| order.partition_point(|&joint| key(self.joints[joint]) < key(end));
        let mut spans = Vec::new();
        for wire in wires.iter().filter(|wire| turned(wire.ends[0]).x == turned(wire.ends[1]).x) {
            let [from, to] = ends_of(wire).map(position);
            spans.push((from.min(to)..from.max(to), wire));
        }
        spans.sort_by_key(|(span, _)| span.start);
        let mut covered = 0;
        for (span, wire) in spans {
            for place in span.start.max(covered)..span.end {
                let joints = [order[place], order[place + 1]];
                let shape = piece_of(wire, joints.map(|joint| self.joints[joint].at));
                self.links.push(Link { nodes: joints.map(|joint| self.first_joint + joint), shape: Some(shape) });
            }
            covered = covered.max(span.end);
        }
    }

    fn link_pins(&mut self, wiring: &NetWiring) {
        for shape in &wiring.pin_shapes {
            let LayerRect { layer, rect } = shape.metal;
            let first = self.joints.partition_point(|&joint| joint < Joint { layer, at: rect.low() });
            let end = self.joints.partition_point(|&joint| joint <= Joint { layer, at: rect.high() });
            let Some(left) = self.comparisons_left.checked_sub(end - first) else { return };
            self.comparisons_left = left;
            for joint in (first..end).filter(|&joint| (rect.y0..=rect.y1).contains(&self.joints[joint].at.y)) {
                self.links.push(Link { nodes: [shape.pin, self.first_joint + joint], shape: None });
            }
        }
    }

    fn islands(&self) -> Islands {
        let mut islands = Islands { parents: (0..self.node_count()).collect() };
        for link in &self.links {
            islands.join(link.nodes);
        }
        islands
    }

    /// Where metal touches metal that is not yet joined to it.
    fn touching_metal(&mut self, wiring: &NetWiring, via_types: &[ViaType]) -> Vec<[Contact; 2]> {
        let conductors = self.conductors(wiring, via_types);
        let rect_of = |conductor: u32| conductors[conductor as usize].metal.rect;
        let tree = BoxTree::new((0..conductors.len() as u32).collect(), rect_of);
        let mut islands = self.islands();
        let mut contacts = Vec::new();
        for one in &conductors {
            for other in tree.touching(one.metal.rect, rect_of).take(self.comparisons_left) {
                self.comparisons_left -= 1;
                let other = &conductors[other as usize];
                if let Some(common) = one.metal.rect.overlap(other.metal.rect)
                    && one.metal.layer == other.metal.layer
                    && islands.join([one.nodes[0], other.nodes[0]])
                {
                    contacts.push([one, other].map(|conductor| self.contact_near(conductor, common.centre())));
                }
            }
        }
        contacts
    }

    fn conductors(&self, wiring: &NetWiring, via_types: &[ViaType]) -> Vec<Conductor> {
        let plate = |node: usize, metal: LayerRect| Conductor { metal, nodes: [node; 2] };
        let mut conductors: Vec<_> = wiring.pin_shapes.iter().map(|shape| plate(shape.pin, shape.metal)).collect();
        conductors.extend((wiring.pins.len()..).zip(&wiring.patches).map(|(node, &metal)| plate(node, metal)));
        for link in &self.links {
            match link.shape {
                Some(Shape { kind: ShapeKind::Wire, layer, rect, .. }) => {
                    conductors.push(Conductor { metal: LayerRect { layer, rect }, nodes: link.nodes });
                }
                Some(Shape { kind: ShapeKind::Via, via, .. }) => {
                    for (node, pad) in link.nodes.into_iter().zip(via_types[via.0 as usize].pads) {
                        let at = self.joints[node - self.first_joint].at;
                        conductors.push(plate(node, LayerRect { rect: pad.rect.moved(at), ..pad }));
                    }
                }
                _ => {}
            }
        }
        conductors
    }

    fn contact_near(&self, conductor: &Conductor, point: Xy) -> Contact {
        if conductor.nodes[0] < self.first_joint {
            return Contact::Plate(conductor.nodes[0]);
        }
        let [from, to] = conductor.nodes.map(|node| self.joints[node - self.first_joint].at);
        let line = Rect::between(from, to);
        let at = Xy { x: point.x.clamp(line.x0, line.x1), y: point.y.clamp(line.y0, line.y1) };
        Contact::Joint(Joint { layer: conductor.metal.layer, at })
    }
}

fn ends_of(wire: &Wire) -> [Joint; 2] {
    wire.ends.map(|at| Joint { layer: wire.layer, at })
}

/// The part of a wire between two points of its centre line.
fn piece_of(wire: &Wire, ends: [Xy; 2]) -> Shape {
    let extension = |end: Xy| wire.ends.iter().position(|&own| own == end).and_then(|own| wire.extensions[own]);
    let rect = Wire { ends, extensions: ends.map(extension), ..*wire }.rect();
    Shape::new(ShapeKind::Wire, LayerRect { layer: wire.layer, rect: rect.overlap(wire.rect()).unwrap_or(rect) })
}

/// The sets of nodes that hang together.
struct Islands {
    parents: Vec<usize>,
}

impl Islands {
    fn root(&mut self, mut node: usize) -> usize {
        while self.parents[node] != node {
            self.parents[node] = self.parents[self.parents[node]];
            node = self.parents[node];
        }
        node
    }

    /// Returns whether the two were apart.
    fn join(&mut self, nodes: [usize; 2]) -> bool {
        let [one, other] = nodes.map(|node| self.root(node));
        self.parents[one] = other;
        one != other
    }
}
