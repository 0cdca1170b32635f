//! What one step leaves for the next.

use serde::{Deserialize, Serialize};

use crate::fault::Fault;
use crate::netlist::Netlist;

/// What a request was after. Store it with the request, and hand it back with the answer.
///
/// It holds names and not ids, and a field that it lacks has its default, so that it can be kept across releases.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Memo {
    /// The position among the first logs of the one whose templates the request fills.
    pub(super) set: usize,
    pub(super) candidates: Vec<Related>,
    /// The suspects of each defect of the best multiplet.
    pub(super) answer: Vec<Vec<Named>>,
    /// Whether that answer was partial or had an erratic site.
    pub(super) is_open_ended: bool,
    /// Whether the round looks for larger sets of faults that imitate the answer.
    pub(super) is_challenge: bool,
    /// Whether some of the planned patterns did not fit in the request.
    pub(super) is_cut: bool,
    pub(super) isolations: Vec<Isolation>,
    /// Patterns and points. Of a pattern that is listed here, only the listed points count.
    pub(super) watched: Vec<(usize, usize)>,
    /// The candidates that the MC-AD patterns were made for.
    pub(super) anti_detected: Vec<Named>,
    /// The log and the position of each pattern that the round repeats.
    pub(super) repeated: Vec<(usize, usize)>,
}

/// A candidate with what has been proved of it, so that no later step has to prove it again.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Related {
    pub(super) fault: Named,
    pub(super) class: usize,
    pub(super) dominates: Vec<usize>,
}

/// One decision of an SO-SLAT pattern.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Isolation {
    pub(super) target: Named,
    pub(super) pattern: usize,
    pub(super) point: usize,
    /// Faults that were decided earlier can make the point fail without the target, and pass with it.
    pub(super) fails_if_present: bool,
}

/// A fault as `SITE KIND [OTHER]`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Named(String, String, Option<String>);

impl Named {
    pub(super) fn new(netlist: &Netlist, fault: Fault) -> Named {
        let name = |site| netlist.site_name(site).to_owned();
        Named(name(fault.site), fault.kind.name().into(), fault.other.map(name))
    }

    pub(super) fn fault(&self, netlist: &Netlist) -> Option<Fault> {
        Fault::named(netlist, &self.0, &self.1, self.2.as_deref()).ok()
    }
}

impl Memo {
    /// The first suspects of the answer.
    pub(super) fn firsts(&self, netlist: &Netlist) -> Vec<Fault> {
        self.answer.iter().filter_map(|suspects| suspects.first()?.fault(netlist)).collect()
    }

    /// Whether these faults are a choice among the answer's suspects.
    pub(super) fn foresaw(&self, netlist: &Netlist, faults: &[Fault]) -> bool {
        let lists = |&fault: &Fault| {
            let named = Named::new(netlist, fault);
            self.answer.iter().any(|suspects| suspects.contains(&named))
        };
        self.answer.len() == faults.len() && faults.iter().all(lists)
    }
}
