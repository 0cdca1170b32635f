//! Dynamic compaction: fits each fault that the patterns miss into one of their cubes.
//!
//! New bits overwrite some of the fill, so a fault that was detected by luck can be lost again. One that has been
//! fitted cannot, so the passes end.

use std::cmp::Reverse;

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::cubes::{Cubes, random_bits};
use super::grade::{self, Detections};
use super::model::{Literal, Model};
use super::search::{Scratch, Search};
use super::seeds::{self, Seed};
use super::{AtpgError, AtpgOptions};
use crate::cancel::{Cancel, Cancelled};
use crate::fault::Fault;
use crate::logic::Lanes;
use crate::patterns::{PatternSet, PatternSetBuilder, TooLarge};

/// The blocks of random patterns that rank the faults by how hard they are.
const RANKING_BLOCKS: usize = 2;
/// The cubes that a fault is tried in before it opens a new one, and the backtracks in each.
const TRIES: usize = 32;
const BACKTRACKS: usize = 4;
/// How many shared bits make up for one on which a cube and a seed disagree.
const CONFLICT_PENALTY: i32 = 3;
/// How often a pattern that repeats another is given a new fill.
const REFILLS: usize = 8;

/// A model's position and a cube's.
pub(super) type Slot = (usize, usize);

pub(super) struct Packer<'a> {
    models: &'a [Model<'a>],
    pub(super) faults: &'a [Fault],
    pub(super) options: &'a AtpgOptions,
    pub(super) cancel: &'a Cancel,
    pub(super) random: Xoshiro256PlusPlus,
    /// One of each for each model.
    pub(super) cubes: Vec<Cubes<'a>>,
    pub(super) scratch: Vec<Scratch>,
    /// One for each fault.
    pub(super) seeds: Vec<Seed>,
    /// The faults that may have a test, hardest first.
    pub(super) order: Vec<usize>,
}

impl<'a> Packer<'a> {
    pub(super) fn new(
        models: &'a [Model<'a>],
        faults: &'a [Fault],
        options: &'a AtpgOptions,
        cancel: &'a Cancel,
    ) -> Result<Packer<'a>, Cancelled> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(options.seed);
        let sample = |model: &Model| {
            let blocks: Vec<_> = (0..RANKING_BLOCKS).map(|_| random_bits(model, &mut random)).collect();
            model.columns.patterns(&blocks, RANKING_BLOCKS * Lanes::COUNT)
        };
        let samples: Vec<PatternSet> = models.iter().map(sample).collect();
        let hits = grade::simulate(&samples.iter().collect::<Vec<_>>(), faults, cancel, |hits: &mut u32, _, lanes| {
            *hits += lanes.count();
            *hits < 32
        })?;
        let difficulty =
            |fault: Fault| models.iter().map(|model| model.difficulty(fault)).fold(f32::INFINITY, f32::min);
        let mut order: Vec<usize> = (0..faults.len()).collect();
        order.sort_by_cached_key(|&fault| (hits[fault], Reverse(difficulty(faults[fault]).to_bits())));
        Ok(Packer {
            cubes: models.iter().map(Cubes::new).collect(),
            scratch: models.iter().map(Scratch::new).collect(),
            seeds: vec![Seed::Unknown; faults.len()],
            order,
            models,
            faults,
            options,
            cancel,
            random,
        })
    }

    fn find_seeds(&mut self, faults: impl Iterator<Item = usize>) -> Result<(), Cancelled> {
        let mut unknown: Vec<usize> = faults.filter(|&fault| self.seeds[fault] == Seed::Unknown).collect();
        unknown.sort_unstable();
        let faults: Vec<Fault> = unknown.iter().map(|&fault| self.faults[fault]).collect();
        let found = seeds::find(self.models, &faults, self.options.conflicts, self.cancel);
        unknown.into_iter().zip(found).for_each(|(fault, seed)| self.seeds[fault] = seed);
        self.cancel.check()
    }

    /// Adds bits and patterns until every fault that has a test is detected often enough.
    pub(super) fn cover(&mut self) -> Result<(), AtpgError> {
        let wanted = self.options.detections as usize;
        // A fault with few different tests would be fitted for ever.
        let (mut fitted, most_fits) = (vec![0; self.faults.len()], 3 * wanted);
        loop {
            self.order.retain(|&fault| self.seeds[fault] != Seed::Untestable);
            let may_gain = |&fault: &usize| fitted[fault] < most_fits && self.seeds[fault] != Seed::Aborted;
            let open: Vec<usize> = self.order.iter().copied().filter(may_gain).collect();
            let short: Vec<usize> = self.short(&open)?.into_iter().map(|(fault, _)| fault).collect();
            if short.is_empty() {
                return Ok(());
            }
            let mut done = 0;
            while done < short.len() {
                // Simulating between waves drops the faults that the last ones caught by the way.
                let wave = &short[done..short.len().min(done + 64 + done / 8)];
                done += wave.len();
                let wave = self.short(wave)?;
                self.find_seeds(wave.iter().map(|&(fault, _)| fault))?;
                for (fault, mut slots) in wave {
                    self.cancel.check()?;
                    if slots.is_empty() && fitted[fault] > 0 && matches!(self.seeds[fault], Seed::Cube(..)) {
                        let conflicts = self.options.conflicts;
                        self.seeds[fault] = seeds::verbatim(self.models, self.faults[fault], conflicts, self.cancel);
                    }
                    fitted[fault] += wanted - slots.len();
                    self.fit(fault, &mut slots)?;
                }
            }
        }
    }

    /// Those of these faults that too few patterns detect, with the patterns that do.
    fn short(&mut self, faults: &[usize]) -> Result<Vec<(usize, Vec<Slot>)>, Cancelled> {
        let wanted = self.options.detections as usize;
        for cubes in self.cubes.iter_mut().filter(|_| wanted > 1) {
            _ = (0..REFILLS).all(|_| cubes.refill_repeats(&mut self.random));
        }
        let found = faults.iter().zip(self.grade(faults, wanted)?).filter(|(_, found)| found.len() < wanted);
        Ok(found.map(|(&fault, found)| (fault, found.iter().map(|&number| self.slot(number)).collect())).collect())
    }

    /// The first `enough` different patterns that detect each of these faults.
    pub(super) fn grade(&self, faults: &[usize], enough: usize) -> Result<Vec<Detections>, Cancelled> {
        let sets: Vec<PatternSet> = self.cubes.iter().map(Cubes::patterns).collect();
        let counted: Vec<Lanes> = match self.options.detections {
            1 => vec![Lanes::ALL; self.cubes.iter().map(|cubes| cubes.bits.len()).sum()],
            _ => self.cubes.iter().flat_map(Cubes::distinct).collect(),
        };
        let mut by_region: Vec<usize> = (0..faults.len()).collect();
        by_region.sort_unstable_by_key(|&index| faults[index]);
        let sorted: Vec<Fault> = by_region.iter().map(|&index| self.faults[faults[index]]).collect();
        let found = grade::first_detections(&sets.iter().collect::<Vec<_>>(), &counted, &sorted, enough, self.cancel)?;
        let mut detections = vec![Detections::new(); faults.len()];
        by_region.into_iter().zip(found).for_each(|(index, found)| detections[index] = found);
        Ok(detections)
    }

    /// Where the pattern lies that [`Self::grade`] gives this number.
    pub(super) fn slot(&self, number: u32) -> Slot {
        let mut slot = (0, number as usize);
        while let Some(rest) = slot.1.checked_sub(self.cubes[slot.0].bits.len() * Lanes::COUNT) {
            slot = (slot.0 + 1, rest);
        }
        slot
    }

    /// Makes further cubes detect a fault, until `slots` has enough.
    fn fit(&mut self, fault: usize, slots: &mut Vec<Slot>) -> Result<(), TooLarge> {
        let (home, seed, may_search) = match &self.seeds[fault] {
            Seed::Cube(home, seed) => (*home, seed.clone(), true),
            Seed::Verbatim(home, seed) => (*home, seed.clone(), false),
            _ => return Ok(()),
        };
        let wanted = self.options.detections as usize;
        let mut failures = 0;
        for (_, slot, agrees) in self.candidates(fault, home, &seed) {
            if slots.len() == wanted {
                break;
            }
            if slots.contains(&slot) {
                continue;
            }
            let found = (may_search && (agrees || failures < TRIES)).then(|| self.search(fault, slot)).flatten();
            match found.as_ref().or(agrees.then_some(&seed)) {
                Some(bits) => {
                    self.cubes[slot.0].extend(slot.1, bits);
                    slots.push(slot);
                }
                None => failures += 1,
            }
        }
        while slots.len() < wanted {
            if self.cubes.iter().map(Cubes::bytes).sum::<usize>() > PatternSetBuilder::MAX_BYTES {
                return Err(TooLarge);
            }
            let cube = self.cubes[home].open(&mut self.random);
            self.cubes[home].extend(cube, &seed);
            slots.push((home, cube));
        }
        Ok(())
    }

    /// The cubes that might take a fault, those most like its seed first, and whether each can take the seed as it is.
    fn candidates(&mut self, fault: usize, home: usize, seed: &[Literal]) -> Vec<(i32, Slot, bool)> {
        let mut candidates = Vec::new();
        for (position, cubes) in self.cubes.iter_mut().enumerate() {
            let targets = cubes.model.targets(self.faults[fault]);
            for block in 0..cubes.bits.len() {
                let viable = targets.iter().fold(Lanes::NONE, |lanes, target| lanes | cubes.viable(block, target));
                let viable = viable & !cubes.repeats[block];
                let (mut distances, mut agreeing) = ([0; Lanes::COUNT], Lanes::splat(position == home));
                for &literal in seed.iter().filter(|_| position == home && viable.any()) {
                    let [same, opposite] = cubes.holding(block, literal);
                    (same & viable).iter().for_each(|lane| distances[lane] -= 1);
                    (opposite & viable).iter().for_each(|lane| distances[lane] += CONFLICT_PENALTY);
                    agreeing &= !opposite;
                }
                let slot = |lane: usize| (position, block * Lanes::COUNT + lane);
                candidates.extend(viable.iter().map(|lane| (distances[lane], slot(lane), agreeing.get(lane))));
            }
        }
        candidates.sort_unstable();
        candidates
    }

    /// The bits that would make a cube detect a fault.
    fn search(&mut self, fault: usize, (position, cube): Slot) -> Option<Vec<Literal>> {
        let (model, view) = (&self.models[position], self.cubes[position].view(cube));
        model.targets(self.faults[fault]).iter().find_map(|target| {
            let mut search = Search::new(model, target, view, &mut self.scratch[position]);
            search.solve(BACKTRACKS);
            search.needed(view)
        })
    }
}
