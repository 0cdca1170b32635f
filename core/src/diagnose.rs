//! Diagnoses a die: decides whether its logs are cut, and runs the chosen method on them as they are then read.

use crate::auto::answer::Vocabulary;
use crate::auto::broken_shift::search_or_replay;
use crate::auto::search::Search;
use crate::budget::Budget;
use crate::cancel::{Cancel, Cancelled};
use crate::cuts::{self, Depth};
use crate::diagnosis::{Assumption, Diagnosis, SuspectDetail};
use crate::die::Die;
use crate::evidence::Evidence;
use crate::locate::Locator;
use crate::methods::{dsie, obo, sat, weighted};
use crate::options::{Method, Options};
use crate::slack::rank_late_suspects;

/// Diagnoses one die from all its logs, on the calling thread.
///
/// # Panics
/// If the logs are for different netlists.
pub fn diagnose(evidence: &[Evidence], options: &Options, cancel: &Cancel) -> Result<Diagnosis, Cancelled> {
    let (mut diagnosis, assumption) = match Die::new(evidence).filter(|die| die.failures() > 0) {
        Some(die) => diagnose_likeliest_reading(die, options, cancel),
        None => (Diagnosis::default(), Assumption::default()),
    };
    cancel.check()?;
    diagnosis.qualify(&Vec::from_iter(evidence), assumption);
    add_physical_detail(&mut diagnosis, evidence, options, cancel);
    cancel.check()?;
    Ok(diagnosis)
}

/// Adds to a finished answer what the design's side tables can say of it. A session's answers pass through here too.
pub(crate) fn add_physical_detail(
    diagnosis: &mut Diagnosis,
    evidence: &[Evidence],
    options: &Options,
    cancel: &Cancel,
) {
    rank_late_suspects(diagnosis, evidence, options, cancel);
    if let Some(mut locator) = evidence.first().and_then(|log| Locator::new(options, log.patterns.netlist())) {
        locator.finish(diagnosis);
    }
}

fn diagnose_likeliest_reading(die: Die, options: &Options, cancel: &Cancel) -> (Diagnosis, Assumption) {
    let is_auto = options.method == Method::Auto;
    let mut complete = Search::new(die, options, cancel);
    let assumption = cuts::weigh(&mut complete, if is_auto { Depth::Full } else { Depth::Brief });
    if is_auto && assumption.cuts.is_empty() {
        return (auto(complete), assumption);
    }
    let weighing_work = complete.die.work();
    let evidence = cuts::with_cuts(complete.die.evidence, &assumption.cuts);
    drop(complete);
    // However long the weighing took, the method keeps half of the budget.
    let budget = options.budget.saturating_sub(weighing_work).max(options.budget / 2);
    let die = Die::new(&evidence).expect("the die has a log");
    let mut diagnosis = run_method(die, &Options { budget, ..options.clone() }, cancel);
    diagnosis.work += weighing_work;
    (diagnosis, assumption)
}

fn run_method(die: Die, options: &Options, cancel: &Cancel) -> Diagnosis {
    let budget = Budget::new(options.budget, cancel);
    match options.method {
        Method::Auto => auto(Search::new(die, options, cancel)),
        Method::Sat => sat::diagnose(die, options.max_multiplets, budget),
        Method::Dsie => dsie::diagnose(die, options.max_multiplets, budget),
        Method::Weighted => weighted::diagnose(die, budget),
        Method::Obo => obo::diagnose(die, budget),
    }
}

fn auto(mut search: Search) -> Diagnosis {
    if !search.options.plain_only && !search.options.faults_only {
        search.vocabulary = Vocabulary::Mechanisms;
    }
    let mut diagnosis = search_or_replay(search);
    // A replay's suspects all do the same, and no other mechanism is weighed for them.
    for defect in diagnosis.multiplets.iter_mut().flat_map(|multiplet| &mut multiplet.defects) {
        let share = defect.confidence / defect.suspects.len() as f64;
        defect.details.resize(defect.suspects.len(), SuspectDetail { share, ..SuspectDetail::default() });
    }
    diagnosis
}
