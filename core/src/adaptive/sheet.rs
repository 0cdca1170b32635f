//! Up to 256 draft patterns of one template, simulated side by side.

use rand::Rng;
use rand_xoshiro::Xoshiro256PlusPlus;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::fault::{Fault, Kind};
use crate::ids::PointId;
use crate::logic::{Bit, Lanes, Trits};
use crate::patterns::{Pattern, PatternSet, Template};
use crate::sat::{Source, fill_template};
use crate::sim::{Injected, Machine, Script};

/// One template of one of the die's pattern sets.
#[derive(Clone, Copy)]
pub(super) struct Form<'a> {
    /// The position of the set among the first logs.
    pub(super) owner: usize,
    pub(super) set: &'a PatternSet,
    pub(super) index: usize,
}

impl<'a> Form<'a> {
    pub(super) fn template(self) -> &'a Template {
        &self.set.templates()[self.index]
    }

    pub(super) fn key(self) -> (usize, usize) {
        (self.owner, self.index)
    }

    /// A pattern that takes each free bit from `given`, or else at random.
    pub(super) fn fill(
        self,
        random: &mut Xoshiro256PlusPlus,
        mut given: impl FnMut(Source, &mut Xoshiro256PlusPlus) -> Option<bool>,
    ) -> Pattern {
        fill_template(self.set, self.template(), |source| given(source, random).unwrap_or_else(|| random.random()))
    }
}

/// The bit that a pattern has for a source, if it has one. Its last frame stands in for any later one.
pub(super) fn bit_of(pattern: &Pattern, source: Source) -> Option<bool> {
    match source {
        Source::Load(register) => pattern.load[register.index()].known(),
        Source::Input(frame, input) => {
            pattern.frames.get(frame).or(pattern.frames.last())?.inputs[input.index()].known()
        }
        Source::ScanIn(chain) => pattern.frames.get(1)?.scan_in.get(chain)?.known(),
    }
}

pub(super) struct Sheet<'a> {
    pub(super) form: Form<'a>,
    set: PatternSet,
    masked: FxHashSet<PointId>,
}

/// The compared points at which a die differs from the good chip.
#[derive(Clone, Debug, Default)]
pub(super) struct Response(FxHashMap<PointId, Trits>);

impl<'a> Sheet<'a> {
    /// `None` if there are no patterns, or not even one block of this form fits in memory.
    pub(super) fn new(form: Form<'a>, patterns: &[Pattern]) -> Option<Sheet<'a>> {
        let set = form.set.with_patterns(patterns).ok().filter(|set| set.blocks.len() == 1)?;
        Some(Sheet { form, set, masked: form.template().masked.iter().copied().collect() })
    }

    /// A draft with the expected values that the tester is to compare.
    pub(super) fn pattern(&self, lane: usize) -> Pattern {
        let mut pattern = self.set.pattern(lane);
        for (index, bit) in pattern.expected.iter_mut().flatten().enumerate() {
            *bit = if self.masked.contains(&PointId::new(index)) { Bit::X } else { *bit };
        }
        pattern
    }

    /// The response of each die. An erratic site counts as always wrong, which is when it shows.
    pub(super) fn respond<'f>(&self, dies: impl IntoIterator<Item = &'f [Fault]>) -> Vec<Response> {
        let mut machine = Machine::new(self.set.netlist(), [&self.set]);
        let always_wrong = Script { flipped: Lanes::ALL, ..Script::default() };
        let inject =
            |&fault: &Fault| Injected { fault, script: (fault.kind == Kind::Erratic).then(|| [always_wrong].into()) };
        let mut response = Response::default();
        let respond = |faults: &[Fault]| {
            machine.set_faults(&faults.iter().map(inject).collect::<Vec<_>>(), |_, changes| {
                for &(point, value) in changes.iter().filter(|change| !self.masked.contains(&change.0)) {
                    let good = self.good(point);
                    match value.replaced(good.unknown(), good) {
                        same if same == good => response.0.remove(&point),
                        other => response.0.insert(point, other),
                    };
                }
            });
            response.clone()
        };
        dies.into_iter().map(respond).collect()
    }

    fn good(&self, point: PointId) -> Trits {
        self.set.blocks[0].response[point.index()]
    }

    /// The lanes in which two dies are sure to differ at a point.
    pub(super) fn differ_at(&self, a: &Response, b: &Response, point: PointId) -> Lanes {
        let [a, b] = [a, b].map(|response| response.0.get(&point).copied().unwrap_or_else(|| self.good(point)));
        (a.ones() ^ b.ones()) & !(a.unknown() | b.unknown())
    }

    /// The lanes in which they are sure to differ somewhere.
    pub(super) fn differ(&self, a: &Response, b: &Response) -> Lanes {
        a.0.keys().chain(b.0.keys()).fold(Lanes::NONE, |lanes, &point| lanes | self.differ_at(a, b, point))
    }
}
