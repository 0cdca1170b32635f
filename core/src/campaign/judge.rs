//! Scores a diagnosis against the defects that were injected. Whatever it claims that can be simulated is simulated.
//!
//! A physical defect has no kind that a method could name, so any suspect at one of its places counts as it.

use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_xoshiro::Xoshiro256PlusPlus;
use rustc_hash::{FxHashMap, FxHashSet};

use super::by_place::lies_at;
use super::physical::PhysicalDefect;
use super::simulated_die::SimulatedDie;
use super::tally::Tally;
use crate::cancel::{Cancel, Cancelled};
use crate::defects::{Fault, Kind};
use crate::diagnosis::{Diagnosis, Multiplet};
use crate::die::Die;
use crate::ids::SiteId;
use crate::logic::Lanes;
use crate::options::Method;
use crate::sim::{Injected, looping_bridge};

/// How many of a die's claims of an exact fit are simulated. There are too many choices of suspects to try them all.
const SAMPLED_CLAIMS: usize = 3;
/// What an erratic site may do in one frame: be 0, be 1, or carry its good value.
const ERRATIC_BEHAVIOURS: [Option<Kind>; 3] = [Some(Kind::StuckAt0), Some(Kind::StuckAt1), None];
/// The most erratic sites whose behaviours are tried in every combination. Four take 81 simulations.
const MAX_ERRATIC_SITES: usize = 4;

impl SimulatedDie {
    /// The tally of one diagnosis of this die's [`evidence`](Self::evidence), which took that long.
    pub fn judge(&self, method: Method, diagnosis: &Diagnosis, seconds: f64) -> Tally {
        self.tally(method, diagnosis, seconds, &Cancel::default())
    }

    /// The same, unless the caller cancels.
    pub fn judge_unless_cancelled(
        &self,
        method: Method,
        diagnosis: &Diagnosis,
        seconds: f64,
        cancel: &Cancel,
    ) -> Result<Tally, Cancelled> {
        let tally = self.tally(method, diagnosis, seconds, cancel);
        cancel.check()?;
        Ok(tally)
    }

    fn tally(&self, method: Method, diagnosis: &Diagnosis, seconds: f64, cancel: &Cancel) -> Tally {
        // An answer is right if it gives the die's real failures, but its claim to be exact is about the logged ones.
        let Some(mut real) = Die::new(&self.faithful) else { return Tally::default() };
        let Some(mut logged) = Die::new(&self.evidence) else { return Tally::default() };
        let defects = diagnosis.multiplets.iter().flat_map(|multiplet| &multiplet.defects);
        let suspects: FxHashSet<Fault> = defects.flat_map(|defect| &defect.suspects).copied().collect();
        let suspect_sites: FxHashSet<SiteId> = suspects.iter().flat_map(|fault| fault.ends()).collect();
        let is_located = |fault: &&Fault| fault.ends().any(|site| suspect_sites.contains(&site));

        let exact = diagnosis.multiplets.first().filter(|best| predicts_failures(&mut real, best, cancel));
        let defect_count = self.faults.len() + self.physical.len();
        let smallest = exact.filter(|best| best.defects.len() <= defect_count);

        let candidates = candidates_of(method, diagnosis, &suspects);
        let injected: Vec<Fault> = self.faults.iter().map(|&fault| as_named_by(method, fault)).collect();
        let injected_count = defect_count as f64;
        let physical_named = count_named(&self.physical, &candidates);
        let named = (injected.iter().filter(|fault| candidates.contains(fault)).count() + physical_named) as f64;
        let mut classes = count_classes(&mut real, diagnosis, &candidates, &injected, cancel);
        classes.injected_among_them += physical_named;
        let physical_located = count_named(&self.shown_physical, &suspects);
        let top: FxHashSet<Fault> = first_rank(diagnosis).collect();
        // No test of these patterns can tell an exact answer of no greater size from the truth, so it counts as right.
        let right_classes = match smallest {
            Some(best) => best.defects.len().max(classes.injected_among_them).min(classes.all),
            None => classes.injected_among_them,
        };

        let mut tally = Tally {
            dies: 1.0,
            exact: f64::from(exact.is_some()),
            smallest: f64::from(smallest.is_some()),
            top_hit: f64::from(
                self.faults.iter().any(|fault| top.contains(fault)) || count_named(&self.physical, &top) > 0,
            ),
            shown: (self.shown.len() + self.shown_physical.len()) as f64,
            found: (self.shown.iter().filter(|fault| suspects.contains(fault)).count() + physical_located) as f64,
            located: (self.shown.iter().filter(is_located).count() + physical_located) as f64,
            suspects: suspects.len() as f64,
            false_claims: count_false_claims(&mut logged, diagnosis, cancel) as f64,
            budget_spent: f64::from(diagnosis.budget_spent),
            candidates: candidates.len() as f64,
            excess: candidates.len() as f64 / injected_count,
            candidate_resolution: named / candidates.len().max(1) as f64,
            precision: named / injected_count,
            accuracy: if smallest.is_some() { 1.0 } else { classes.injected_among_them as f64 / injected_count },
            resolution: classes.all as f64 / right_classes.max(1) as f64,
            seconds,
            slowest_seconds: seconds,
            ..Tally::default()
        };
        self.judge_places(diagnosis, &mut tally);
        tally
    }
}

/// How many of the defects have one of the faults at one of their places.
fn count_named(defects: &[PhysicalDefect], faults: &FxHashSet<Fault>) -> usize {
    defects.iter().filter(|defect| faults.iter().any(|&fault| lies_at(fault, &defect.places))).count()
}

fn first_rank(diagnosis: &Diagnosis) -> impl Iterator<Item = Fault> {
    diagnosis.ranking.iter().filter(|ranked| ranked.rank <= 1).map(|ranked| ranked.fault)
}

/// The faults that a method puts forward, as its paper counts them.
fn candidates_of(method: Method, diagnosis: &Diagnosis, suspects: &FxHashSet<Fault>) -> FxHashSet<Fault> {
    match method {
        Method::Auto => suspects.clone(),
        Method::Weighted => first_rank(diagnosis).collect(),
        Method::Sat | Method::Dsie | Method::Obo => diagnosis.ranking.iter().map(|ranked| ranked.fault).collect(),
    }
}

/// A fault as a method would report it. `sat` finds places and not kinds.
fn as_named_by(method: Method, fault: Fault) -> Fault {
    if method == Method::Sat { Fault::new(fault.site, Kind::Erratic) } else { fault }
}

/// Whether the first suspects of a multiplet have models, and give the die's failures.
fn predicts_failures(die: &mut Die, multiplet: &Multiplet, cancel: &Cancel) -> bool {
    let faults = multiplet.first_suspects();
    faults.iter().all(|fault| fault.kind.is_modelled()) && !contradicts_logs(die, &faults, cancel)
}

/// What the faults that count as one candidate have in common.
#[derive(PartialEq, Eq, Hash)]
enum CandidateClass {
    /// The signature of the log that each gives alone.
    SameLog(u64),
    /// The first suspect of the defect that lists them.
    SameDefect(Fault),
}

struct ClassCounts {
    /// How many classes the candidates fall into.
    all: usize,
    /// How many injected faults are in one of those classes.
    injected_among_them: usize,
}

fn count_classes(
    die: &mut Die,
    diagnosis: &Diagnosis,
    candidates: &FxHashSet<Fault>,
    injected: &[Fault],
    cancel: &Cancel,
) -> ClassCounts {
    let mut first_suspect_of: FxHashMap<Fault, Fault> = FxHashMap::default();
    for defect in diagnosis.multiplets.iter().flat_map(|multiplet| &multiplet.defects) {
        for &suspect in &defect.suspects {
            first_suspect_of.entry(suspect).or_insert(defect.suspects[0]);
        }
    }
    die.set_faults(&[]);
    let mut class_of = |fault: Fault| {
        if fault.kind.is_plain_in_logic() {
            CandidateClass::SameLog(die.score(&fault.into()).signature)
        } else {
            CandidateClass::SameDefect(first_suspect_of.get(&fault).copied().unwrap_or(fault))
        }
    };
    let classes: FxHashSet<CandidateClass> =
        candidates.iter().take_while(|_| !cancel.is_cancelled()).map(|&fault| class_of(fault)).collect();
    let among_them = injected.iter().filter(|&&fault| !cancel.is_cancelled() && classes.contains(&class_of(fault)));
    ClassCounts { all: classes.len(), injected_among_them: among_them.count() }
}

/// Simulates some multiplets that are called exact, each with one random suspect in place of a first one, and counts
/// those that do not give the logs.
fn count_false_claims(die: &mut Die, diagnosis: &Diagnosis, cancel: &Cancel) -> usize {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(diagnosis.failures);
    let claims: Vec<&Multiplet> = diagnosis.multiplets.iter().filter(|multiplet| multiplet.exact).collect();
    let samples = (0..SAMPLED_CLAIMS).filter_map(|_| sample_claim(&claims, &mut random));
    samples.filter(|faults| contradicts_logs(die, faults, cancel)).count()
}

fn sample_claim(claims: &[&Multiplet], random: &mut Xoshiro256PlusPlus) -> Option<Vec<Fault>> {
    let multiplet = claims.choose(random)?;
    let defect = multiplet.defects.choose(random)?;
    let suspect = *defect.suspects.choose(random)?;
    let mut faults = multiplet.first_suspects();
    let position = faults.iter().position(|&fault| fault == defect.suspects[0])?;
    faults[position] = suspect;
    Some(faults)
}

/// Whether these faults cannot give the logs.
///
/// With erratic sites, a pattern is explained if some combination of their behaviours gives its response. Only patterns
/// of one frame are judged then, since in a longer one a site may behave differently in each frame.
fn contradicts_logs(die: &mut Die, faults: &[Fault], cancel: &Cancel) -> bool {
    if looping_bridge(die.netlist(), faults.iter().copied()).is_some() {
        return true;
    }
    let (erratic, modelled): (Vec<Fault>, Vec<Fault>) = faults.iter().partition(|fault| !fault.kind.is_modelled());
    if erratic.len() > MAX_ERRATIC_SITES {
        return false;
    }
    let mut unexplained: Vec<Lanes> =
        die.logs.iter().map(|log| Lanes::splat(erratic.is_empty() || log.block.timings.len() <= 1)).collect();
    for combination in 0..ERRATIC_BEHAVIOURS.len().pow(erratic.len() as u32) {
        if !unexplained.iter().any(|lanes| lanes.any()) || cancel.is_cancelled() {
            break;
        }
        // Each digit of the combination's number picks the behaviour of one site.
        let mut injected: Vec<Injected> = modelled.iter().map(|&fault| fault.into()).collect();
        let mut digits = combination;
        for fault in &erratic {
            if let Some(kind) = ERRATIC_BEHAVIOURS[digits % ERRATIC_BEHAVIOURS.len()] {
                injected.push(Fault::new(fault.site, kind).into());
            }
            digits /= ERRATIC_BEHAVIOURS.len();
        }
        die.set_faults(&injected);
        for (lanes, log) in unexplained.iter_mut().zip(&die.logs) {
            *lanes &= log.wrong().fold(Lanes::NONE, |all, (_, wrong)| all | wrong);
        }
    }
    unexplained.iter().any(|lanes| lanes.any())
}
