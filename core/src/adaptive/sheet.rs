//! 256 draft patterns of one form, simulated side by side.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::forms::FormId;
use crate::fault::{Fault, Kind};
use crate::ids::PointId;
use crate::logic::{Lanes, Trits};
use crate::patterns::PatternSet;
use crate::sim::{Injected, Machine, Script};

pub(super) struct Sheet {
    pub(super) form: FormId,
    /// One block.
    pub(super) set: PatternSet,
}

/// The compared points at which a die differs from the good chip, in order.
#[derive(Clone, Debug, Default)]
pub(super) struct Response(Rc<[(PointId, Trits)]>);

impl Sheet {
    /// The response of each die, and the work. An erratic site counts as always wrong, which is when it shows.
    pub(super) fn respond<'f>(&self, dies: impl IntoIterator<Item = &'f [Fault]>) -> (Vec<Response>, u64) {
        let mut machine = Machine::new(self.set.netlist(), [&self.set]);
        let always_wrong = Script { flipped: Lanes::ALL, ..Script::default() };
        let inject =
            |&fault: &Fault| Injected { fault, script: (fault.kind == Kind::Erratic).then(|| [always_wrong].into()) };
        let (mut values, mut response) = (BTreeMap::new(), Response::default());
        let respond = |faults: &[Fault]| {
            let mut has_changed = false;
            machine.set_faults(&faults.iter().map(inject).collect::<Vec<_>>(), |_, changes| {
                for &(point, value) in changes {
                    let good = self.good(point);
                    let value = value.replaced(good.unknown(), good);
                    let old = if value == good { values.remove(&point) } else { values.insert(point, value) };
                    has_changed |= old.unwrap_or(good) != value;
                }
            });
            if has_changed {
                response = Response(values.iter().map(|(&point, &value)| (point, value)).collect());
            }
            response.clone()
        };
        (dies.into_iter().map(respond).collect(), machine.work())
    }

    fn good(&self, point: PointId) -> Trits {
        self.set.blocks[0].response[point.index()]
    }

    /// Each point that either die changes, with the lanes in which the two are sure to differ there.
    pub(super) fn differences<'r>(&self, a: &'r Response, b: &'r Response) -> impl Iterator<Item = (PointId, Lanes)> {
        let (mut a, mut b) = if Rc::ptr_eq(&a.0, &b.0) { Default::default() } else { (&a.0[..], &b.0[..]) };
        std::iter::from_fn(move || {
            let point = a.first().into_iter().chain(b.first()).map(|entry| entry.0).min()?;
            let [a, b] = [&mut a, &mut b].map(|rest| match *rest {
                [(first, value), later @ ..] if *first == point => {
                    *rest = later;
                    *value
                }
                _ => self.good(point),
            });
            Some((point, (a.ones() ^ b.ones()) & !(a.unknown() | b.unknown())))
        })
    }

    /// The lanes in which they are sure to differ somewhere.
    pub(super) fn differ(&self, a: &Response, b: &Response) -> Lanes {
        self.differences(a, b).fold(Lanes::NONE, |all, (_, lanes)| all | lanes)
    }
}
