//! What every single fault of a pattern set does, kept with that set for the next die.
//!
//! Behind a compactor most of a design is suspect on every die, and simulating it takes far longer than scoring it.
//! An answer must not depend on which die came first. So a die gets the dictionary only if it could have afforded to
//! build it, and is charged the same work whether or not it had to.

use std::sync::{Arc, Mutex, MutexGuard, TryLockError};
use std::time::Duration;

use super::gains::GainTable;
use super::responses::{Responses, by_region};
use crate::budget::Budget;
use crate::cancel::Cancel;
use crate::defects::{Fault, Kind};
use crate::die::Die;
use crate::ids::SiteId;
use crate::patterns::PatternSet;
use crate::sim::Machine;

/// A rough floor on the work for each node of each batch, which spares a large design the attempt.
const LEAST_WORK_PER_NODE: u64 = 100;
/// Up to this many nodes times batches, building a dictionary takes as long as tracing one die behind a compactor.
const QUICK_NODES: usize = 200_000;
/// Below this many nodes a trace is cheap, and is the better start, since it also shows bridges and erratic sites.
const CHEAPLY_TRACED_NODES: usize = 7_500;
/// How often a die that waits for another to build the dictionary checks whether it has been cancelled.
const CANCEL_POLL: Duration = Duration::from_millis(1);

/// For `auto`, which needs only a hint at the faults that are worth simulating.
pub(crate) struct FaultDictionary {
    pub(crate) gains: GainTable,
    work: u64,
}

/// For the methods that score every fault.
pub(super) struct ResponseDictionary {
    pub(super) responses: Responses,
    /// The faults that are not among them, because each needs a simulation of its own.
    pub(super) deferred: Vec<Fault>,
    /// What it took to build.
    pub(super) work: u64,
}

/// The dictionaries of one pattern set.
#[derive(Default)]
struct KeptDictionaries {
    gains: Mutex<Kept<FaultDictionary>>,
    stuck_at: Mutex<Kept<ResponseDictionary>>,
    with_transitions: Mutex<Kept<ResponseDictionary>>,
}

struct Kept<T> {
    built: Option<Arc<T>>,
    /// The largest allowance that has proved too small, so that no die repeats that attempt.
    failed_allowance: u64,
}

impl<T> Default for Kept<T> {
    fn default() -> Self {
        Kept { built: None, failed_allowance: 0 }
    }
}

/// The one set of a die, unless it has several or its dictionary would surely take more than `allowance`.
fn affordable_set<'a>(die: &Die<'a>, allowance: u64) -> Option<&'a PatternSet> {
    let [evidence] = die.evidence else { return None };
    let least_work = LEAST_WORK_PER_NODE * die.netlist().node_count() as u64 * die.logs.len() as u64;
    (allowance > least_work).then_some(&*evidence.patterns)
}

/// What is kept, after building it if no attempt with as much work has failed.
fn get_or_build<T>(
    kept: &Mutex<Kept<T>>,
    allowance: u64,
    cancel: &Cancel,
    build: impl FnOnce(Budget) -> Option<T>,
) -> Option<Arc<T>> {
    let mut kept = lock(kept, cancel)?;
    if kept.built.is_none() && allowance > kept.failed_allowance {
        match build(Budget::new(allowance, cancel)) {
            Some(dictionary) => kept.built = Some(Arc::new(dictionary)),
            None if cancel.is_cancelled() => {}
            None => kept.failed_allowance = allowance,
        }
    }
    kept.built.clone()
}

impl FaultDictionary {
    /// As [`ResponseDictionary::shared`].
    pub(crate) fn shared(die: &Die, allowance: u64, cancel: &Cancel) -> Option<Arc<FaultDictionary>> {
        let set = affordable_set(die, allowance)?;
        let build = |budget: Budget| {
            let machine = &mut Machine::new(set.netlist(), [set]);
            let gains = GainTable::build(machine, set, budget)?;
            set.derived.add_bytes(gains.bytes());
            Some(FaultDictionary { gains, work: machine.work() })
        };
        let all: &KeptDictionaries = set.derived.get();
        get_or_build(&all.gains, allowance, cancel, build).filter(|dictionary| dictionary.work < allowance)
    }

    /// Whether building a die's dictionary is quicker than tracing, so that even an easy die may wait for it.
    pub(crate) fn is_quick(die: &Die) -> bool {
        let nodes = die.netlist().node_count();
        nodes >= CHEAPLY_TRACED_NODES && nodes * die.logs.len() <= QUICK_NODES
    }
}

impl ResponseDictionary {
    /// The dictionary for a die. `None` if the die has several pattern sets, if building it takes `allowance` or too
    /// much memory, or if the caller cancels.
    pub(super) fn shared(die: &Die, allowance: u64, cancel: &Cancel) -> Option<Arc<ResponseDictionary>> {
        let set = affordable_set(die, allowance)?;
        let all: &KeptDictionaries = set.derived.get();
        let kept = if fails_at_speed(die) { &all.with_transitions } else { &all.stuck_at };
        let build = |budget: Budget| ResponseDictionary::build(set, suspect_kinds(die), budget);
        get_or_build(kept, allowance, cancel, build).filter(|dictionary| dictionary.work < allowance)
    }

    fn build(set: &PatternSet, kinds: &[Kind], budget: Budget) -> Option<ResponseDictionary> {
        let netlist = set.netlist();
        let machine = &mut Machine::new(netlist, [set]);
        let mut responses = Responses::empty(machine);
        let mut deferred = Vec::new();
        let sites = (0..netlist.logic_sites().len()).map(SiteId::new);
        let faults = sites.flat_map(|site| kinds.iter().map(move |&kind| Fault::new(site, kind)));
        for region in by_region(netlist, faults) {
            let omitted = responses.add_inversions(machine, &region, budget);
            if omitted.is_cut {
                return None;
            }
            deferred.extend(omitted.deferred);
        }
        set.derived.add_bytes(responses.bytes() + size_of_val(&deferred[..]));
        Some(ResponseDictionary { responses, deferred, work: machine.work() })
    }
}

/// The stuck-at faults, and the transition faults too if some log fails at speed.
pub(super) fn suspect_kinds(die: &Die) -> &'static [Kind] {
    if fails_at_speed(die) {
        &[Kind::StuckAt0, Kind::StuckAt1, Kind::SlowToRise, Kind::SlowToFall]
    } else {
        &[Kind::StuckAt0, Kind::StuckAt1]
    }
}

fn fails_at_speed(die: &Die) -> bool {
    die.logs.iter().any(|log| log.is_at_speed() && log.entries.values().any(|entry| entry.fails.any()))
}

/// Waits for the lock, unless the caller cancels. Another die may hold it for seconds while it builds.
fn lock<'m, T>(kept: &'m Mutex<T>, cancel: &Cancel) -> Option<MutexGuard<'m, T>> {
    loop {
        match kept.try_lock() {
            Ok(guard) => return Some(guard),
            // A build that panics has stored nothing.
            Err(TryLockError::Poisoned(poisoned)) => return Some(poisoned.into_inner()),
            Err(TryLockError::WouldBlock) if cancel.is_cancelled() => return None,
            Err(TryLockError::WouldBlock) => std::thread::sleep(CANCEL_POLL),
        }
    }
}
