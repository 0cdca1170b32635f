//! Cubes, the bits that one purpose relies on, and drafts drawn by laying them over one another.
//!
//! The cones of different defects seldom share many bits, so an overlay of their cubes mostly serves them all. That
//! packs patterns without a search. Some bits are redrawn, which varies the paths that a defect is seen along.

use rand::Rng;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::evidence::Failure;
use crate::ids::NodeId;
use crate::logic::Lanes;
use crate::netlist::Terminal;
use crate::patterns::{Columns, PatternSet, Point, Template, spot};
use crate::sat::Source;
use crate::sim::Slots;

pub(super) type Cube = Vec<(Source, bool)>;

/// The most cubes in one drawing. Lane `k` holds all of cube `k`.
pub(super) const MAX_CUBES: usize = 32;

/// The bits of an applied pattern from which a path leads to a point.
pub(super) fn behind(set: &PatternSet, Failure { pattern, point }: Failure) -> Cube {
    let (netlist, layout, (block, lane)) = (set.netlist(), set.layout(), set.locate(pattern));
    let block = &set.blocks[block];
    let Some(last) = block.timings.len().checked_sub(1) else { return Cube::new() };
    let next = |register: crate::RegisterId| netlist.registers()[register.index()].next;
    let mut open: Vec<(usize, NodeId)> = match layout.point(point) {
        Point::Output { output, strobe } => {
            Vec::from_iter(block.strobing_frames().nth(strobe).map(|frame| (frame, netlist.outputs()[output.index()])))
        }
        Point::Unload { .. } => layout.registers_of(point).iter().map(|&register| (last, next(register))).collect(),
    };
    let (mut cube, mut seen) = (Cube::new(), Slots::new(block.timings.len() * netlist.node_count()));
    while let Some((frame, node)) = open.pop() {
        if seen.get(spot(netlist, frame, node)) != 0 {
            continue;
        }
        seen.claim(spot(netlist, frame, node));
        open.extend(netlist.fanin(node).iter().map(|&input| (frame, input)));
        // A transition depends on the cycle before too.
        open.extend(crate::Timing::launch(&block.timings, frame).map(|launch| (launch, node)));
        let load = |register: crate::RegisterId| (Source::Load(register), block.load[register.index()]);
        let (source, column) = match netlist.terminals[node.index()] {
            Terminal::Input(input) => (Source::Input(frame, input), block.inputs[frame][input.index()]),
            Terminal::Register(register) if block.is_captured_into(frame) => {
                open.push((frame - 1, next(register)));
                continue;
            }
            Terminal::Register(register) => match layout.position(register).filter(|_| frame > 0) {
                None => load(register),
                Some((chain, 0)) => (Source::ScanIn(chain), block.scan_in[chain]),
                Some((chain, position)) => load(layout.chains()[chain].cells[position - 1].register),
            },
            _ => continue,
        };
        cube.extend(column.get(lane).known().map(|level| (source, level)));
    }
    cube
}

/// The free bits of 256 drafts. `sightings` has, for each defect, cubes that have made it show.
pub(super) fn draw(
    (columns, template): (&Columns, &Template),
    sightings: &[Vec<Cube>],
    cubes: &[Cube],
    random: &mut Xoshiro256PlusPlus,
) -> Vec<Lanes> {
    let mut layers: Vec<(&Cube, Lanes)> = Vec::new();
    for own in sightings {
        // The first word stays clear of them: a defect that nothing has shown yet may need quite other patterns.
        let mut lanes = vec![Lanes::NONE; own.len() + own.len().div_ceil(4)];
        for lane in (64..Lanes::COUNT).filter(|_| !own.is_empty()) {
            let pick = random.random_range(0..lanes.len());
            lanes[pick].set(lane, true);
        }
        layers.extend(own.iter().zip(lanes));
    }
    // Where cubes clash, the earlier one wins in half of the lanes.
    let both_ways = |layers: &mut Vec<(&Cube, Lanes)>, from: usize, half: Lanes| {
        for index in (from..layers.len()).rev().filter(|_| layers.len() > from + 1).collect::<Vec<_>>() {
            layers.push((layers[index].0, layers[index].1 & half));
        }
    };
    both_ways(&mut layers, 0, Lanes(random.random()));
    let from = layers.len();
    layers.extend(cubes.iter().map(|cube| (cube, Lanes(random.random()) | Lanes(random.random()))));
    both_ways(&mut layers, from, Lanes(random.random()));
    for (index, cube) in cubes.iter().enumerate() {
        let mut own = Lanes::NONE;
        (index..Lanes::COUNT).step_by(2 * cubes.len()).for_each(|lane| own.set(lane, true));
        layers.push((cube, own));
    }

    let has = |source: Source| match source {
        Source::Load(_) => true,
        Source::Input(frame, _) => frame < template.frames.len(),
        Source::ScanIn(chain) => chain < columns.chains(),
    };
    let mut bits: Vec<Lanes> = (0..columns.width()).map(|_| Lanes(random.random())).collect();
    for (cube, lanes) in layers {
        for &(source, level) in cube.iter().filter(|bit| has(bit.0)) {
            if let Ok(column) = columns.find(source) {
                let kept = lanes & !redrawn(random);
                bits[column] = bits[column] & !kept | Lanes::splat(level) & kept;
            }
        }
    }
    bits
}

/// No lane of the first word, and a quarter, an eighth and a sixteenth of the others'.
fn redrawn(random: &mut Xoshiro256PlusPlus) -> Lanes {
    let [a, b, c, d]: [u64; 4] = random.random();
    Lanes([0, a & b, a & c & d, (b & c).rotate_left(1) & d & !a])
}
