//! The patterns of one template while they are being made, 256 side by side.

use multiversion::multiversion;
use rand::Rng;
use rand_xoshiro::Xoshiro256PlusPlus;
use rustc_hash::FxHashSet;

use super::circuit::{Literal, Target, UnrolledCircuit};
use super::two_rail::CubeValues;
use crate::ids::NodeId;
use crate::logic::{Lanes, Trits};
use crate::netlist::{GateClass, Place};
use crate::patterns::PatternSet;
use crate::sim::Queue;
use crate::stimulus::TesterBit;

pub(super) struct Cubes<'a> {
    pub(super) unrolled: &'a UnrolledCircuit<'a>,
    /// For each block, every free bit: the cube's where it has one, and the fill elsewhere.
    pub(super) bits: Vec<Vec<Lanes>>,
    /// For each block, what the cubes alone imply at each node.
    values: Vec<Vec<Trits>>,
    /// For each block, the patterns that were last found to repeat earlier ones.
    pub(super) repeats: Vec<Lanes>,
    len: usize,
    queue: Queue,
    /// The lanes in which each node may differ, during [`Cubes::viable`].
    reach: Vec<Lanes>,
    reached: Vec<NodeId>,
}

impl<'a> Cubes<'a> {
    pub(super) fn new(unrolled: &'a UnrolledCircuit<'a>) -> Cubes<'a> {
        let nodes = unrolled.circuit.node_count();
        Cubes {
            unrolled,
            bits: Vec::new(),
            values: Vec::new(),
            repeats: Vec::new(),
            len: 0,
            queue: Queue::new(nodes),
            reach: vec![Lanes::NONE; nodes],
            reached: Vec::new(),
        }
    }

    /// Every free bit of one filled pattern.
    pub(super) fn pattern(&self, cube: usize) -> impl Iterator<Item = (TesterBit, bool)> {
        let levels = self.bits[cube / Lanes::COUNT].iter().map(move |column| column.get(cube % Lanes::COUNT));
        self.unrolled.columns.free_bits().iter().copied().zip(levels)
    }

    /// About how much memory the cubes and their simulation take.
    pub(super) fn bytes(&self) -> usize {
        2 * self.values.len() * size_of_val(&self.unrolled.blank[..])
    }

    pub(super) fn view(&self, cube: usize) -> CubeValues<'_> {
        CubeValues { values: &self.values[cube / Lanes::COUNT], lane: cube % Lanes::COUNT }
    }

    /// The filled patterns, simulated.
    pub(super) fn patterns(&self) -> PatternSet {
        self.unrolled.columns.patterns(&self.bits, self.len)
    }

    /// Adds an empty cube over a random fill, and returns its position.
    pub(super) fn open(&mut self, random: &mut Xoshiro256PlusPlus) -> usize {
        if self.len.is_multiple_of(Lanes::COUNT) {
            self.bits.push(random_bits(self.unrolled, random));
            self.values.push(self.unrolled.blank.clone());
            self.repeats.push(Lanes::NONE);
        }
        self.len += 1;
        self.len - 1
    }

    /// Empties the cubes, and keeps these of the patterns in `bits` as their fill.
    pub(super) fn refill(&mut self, bits: &[Vec<Lanes>], kept: &[usize], random: &mut Xoshiro256PlusPlus) {
        self.bits.clear();
        self.values.clear();
        self.repeats.clear();
        self.len = 0;
        for &old in kept {
            let new = self.open(random);
            for (to, from) in self.bits[new / Lanes::COUNT].iter_mut().zip(&bits[old / Lanes::COUNT]) {
                to.set(new % Lanes::COUNT, from.get(old % Lanes::COUNT));
            }
        }
    }

    /// Adds bits to a cube. It must not have their opposites.
    pub(super) fn extend(&mut self, cube: usize, literals: &[Literal]) {
        let block = cube / Lanes::COUNT;
        let lane = cube % Lanes::COUNT;
        let circuit = &self.unrolled.circuit;
        for &(input, level) in literals {
            let node = circuit.inputs()[input as usize];
            self.bits[block][input as usize].set(lane, level);
            self.values[block][node.index()].set(lane, level.into());
            circuit.fanout(node).iter().for_each(|reader| self.queue.push(reader.index()));
        }
        imply(self.unrolled, &mut self.values[block], &mut self.queue);
    }

    /// The lanes of a block whose cubes have this bit, and those that have its opposite.
    pub(super) fn holding(&self, block: usize, (input, level): Literal) -> [Lanes; 2] {
        let value = self.values[block][self.unrolled.circuit.inputs()[input as usize].index()];
        [value.at(level), value.at(!level)]
    }

    /// What the cubes of a block imply at a node.
    pub(super) fn implied(&self, block: usize, node: NodeId) -> Trits {
        self.values[block][node.index()]
    }

    /// The lanes of a block whose cubes neither hold the fault inactive nor block all its paths.
    pub(super) fn viable(&mut self, block: usize, target: &Target) -> Lanes {
        viable(self, block, target)
    }

    /// Draws a new fill for each pattern that repeats an earlier one. Returns whether there was one.
    pub(super) fn refill_repeats(&mut self, random: &mut Xoshiro256PlusPlus) -> bool {
        let mut any = false;
        for (block, distinct) in self.distinct().into_iter().enumerate() {
            let repeats = Lanes::first(self.len - block * Lanes::COUNT) & !distinct;
            any |= repeats.any();
            self.repeats[block] = repeats;
            if !repeats.any() {
                continue;
            }
            for (bits, node) in self.bits[block].iter_mut().zip(self.unrolled.circuit.inputs()) {
                *bits ^= repeats & self.values[block][node.index()].unknown & Lanes(random.random());
            }
        }
        any
    }

    /// For each block, the lanes whose patterns repeat no earlier one.
    pub(super) fn distinct(&self) -> Vec<Lanes> {
        let mut seen = FxHashSet::default();
        let of_block = |bits: &Vec<Lanes>| {
            // Hashes every lane at once, with a feedback shift register of 64 stages.
            let mut stages = [Lanes::NONE; 64];
            for (step, &column) in bits.iter().enumerate() {
                let feedback = stages[step % 64] ^ column;
                stages[step % 64] = feedback;
                [1, 3, 4].into_iter().for_each(|tap| stages[(step + 64 - tap) % 64] ^= feedback);
            }
            let mut fresh = Lanes::NONE;
            for lane in 0..Lanes::COUNT {
                fresh.set(
                    lane,
                    seen.insert(stages.iter().fold(0, |hash, stage| hash << 1 | u64::from(stage.get(lane)))),
                );
            }
            fresh
        };
        self.bits.iter().map(of_block).collect()
    }
}

/// The free bits of 256 random patterns.
pub(super) fn random_bits(unrolled: &UnrolledCircuit, random: &mut Xoshiro256PlusPlus) -> Vec<Lanes> {
    (0..unrolled.columns.width()).map(|_| Lanes(random.random())).collect()
}

#[multiversion(targets("x86_64+avx2+bmi1"))]
fn imply(unrolled: &UnrolledCircuit<'_>, values: &mut [Trits], queue: &mut Queue) {
    while let Some(index) = queue.pop() {
        let inputs = unrolled.circuit.fanin(NodeId::new(index));
        let value = unrolled.circuit.gates[index].of_pins(
            inputs.len(),
            #[inline(always)]
            |pin| values[inputs[pin].index()],
        );
        if std::mem::replace(&mut values[index], value).unknown != value.unknown {
            unrolled.circuit.fanout(NodeId::new(index)).iter().for_each(|reader| queue.push_later(reader.index()));
        }
    }
}

#[multiversion(targets("x86_64+avx2+bmi1"))]
fn viable(cubes: &mut Cubes<'_>, block: usize, target: &Target) -> Lanes {
    let unrolled = cubes.unrolled;
    let values = &cubes.values[block];
    let mut undecided = Lanes::first(cubes.len - block * Lanes::COUNT);
    if let Some(launch) = target.launch {
        undecided &= !values[launch.index()].at(!target.level);
    }
    let mut shown = Lanes::NONE;
    target.places.iter().for_each(|place| cubes.queue.push(place.node.index()));
    while let Some(index) = cubes.queue.pop() {
        let node = NodeId::new(index);
        let gate = unrolled.circuit.gates[index];
        let inputs = unrolled.circuit.fanin(node);
        let differing = |place: Place, signal: NodeId, arriving: Lanes| {
            if target.places.contains(&place) { !values[signal.index()].at(target.level) } else { arriving }
        };
        let pin = |pin: usize| differing(Place::branch(node, pin), inputs[pin], cubes.reach[inputs[pin].index()]);
        let fixed_at = |index: usize, level: bool| values[inputs[index].index()].at(level) & !pin(index);
        let mut any = Lanes::NONE;
        let mut blocked = Lanes::NONE;
        if gate.class == GateClass::Mux {
            any = pin(0) | pin(1) & !fixed_at(0, true) | pin(2) & !fixed_at(0, false);
            blocked = fixed_at(1, false) & fixed_at(2, false) | fixed_at(1, true) & fixed_at(2, true);
        } else {
            for index in 0..inputs.len() {
                any |= pin(index);
                if gate.class != GateClass::Parity {
                    blocked |= fixed_at(index, gate.controlling_level());
                }
            }
        }
        let lanes = differing(Place::stem(node), node, any & !blocked) & undecided;
        if lanes.any() {
            cubes.reach[index] = lanes;
            cubes.reached.push(node);
            unrolled.readers.row(index).iter().for_each(|reader| cubes.queue.push_later(reader.index()));
            if unrolled.readers.row(index).is_empty() {
                shown |= lanes;
                undecided ^= lanes;
            }
        }
    }
    cubes.reached.drain(..).for_each(|node| cubes.reach[node.index()] = Lanes::NONE);
    shown
}
