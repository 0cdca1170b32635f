//! The paper's procedure as it is published (sections II and IV), so that a benchmark can repeat its experiment.
//!
//! Each die is drawn and served in turn, on the set as the dies before it have left it. It gets 30 attempts, and every
//! test that lowers its number of candidates is kept. There is no limit on the added tests. Equivalent
//! faults count one by one, since the 764 faults that the paper gives for s382 are two for every line.

use std::sync::Arc;

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::climb::{CLIMBS, climbed_tests};
use super::dictionary::ResponseDictionary;
use super::dies::{detected_faults, draw_die, fault_counts};
use super::types::Sharpness;
use crate::atpg::{AtpgError, FaultList, Launch};
use crate::cancel::Cancel;
use crate::defects::Fault;
use crate::patterns::{Columns, PatternSet};
use crate::stimulus::GeneratedPattern;

/// A die as the paper's tables give it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ServedDie {
    /// When it was drawn.
    pub before: Sharpness,
    /// After its own attempts.
    pub after: Sharpness,
    /// How many tests it has added to the set.
    pub tests: usize,
}

/// Runs the procedure on transition faults, until it has served that many dies with large candidate sets.
pub fn sharpen_as_published(
    set: &Arc<PatternSet>,
    dies: usize,
    seed: u64,
    cancel: &Cancel,
) -> Result<Vec<ServedDie>, AtpgError> {
    let launch = Launch::AtSpeed;
    let members = FaultList::new(set.netlist(), launch.family()).members;
    let faults: Vec<Fault> = members.into_iter().map(|(fault, _)| fault).collect();
    let mut pool = detected_faults(set, &faults, cancel)?;
    let given = ResponseDictionary::new(set, faults, cancel)?;
    let mut run = PublishedRun {
        templates: launch.needed_templates(set)?.into_iter().map(|template| Columns::new(set, template)).collect(),
        current: given.clone(),
        given,
        added: Vec::new(),
        random: Xoshiro256PlusPlus::seed_from_u64(seed),
        cancel,
    };
    let mut served = Vec::new();
    for count in fault_counts(1) {
        let Some(die) = draw_die(&pool, count, &mut run.random).filter(|_| served.len() < dies) else { break };
        if run.current.diagnose(&die).sharpness.is_large() {
            pool.retain(|fault| !die.contains(fault));
            served.push(run.serve(&die)?);
        }
    }
    Ok(served)
}

struct PublishedRun<'a> {
    templates: Vec<Columns<'a>>,
    given: ResponseDictionary,
    added: Vec<GeneratedPattern>,
    /// Of the given set and the added tests.
    current: ResponseDictionary,
    random: Xoshiro256PlusPlus,
    cancel: &'a Cancel,
}

impl PublishedRun<'_> {
    fn serve(&mut self, die: &[Fault]) -> Result<ServedDie, AtpgError> {
        let tests_before = self.added.len();
        let mut diagnosis = self.current.diagnose(die);
        let before = diagnosis.sharpness;
        let mut attempts_left = CLIMBS;
        while attempts_left > 0 && diagnosis.faults.len() > die.len() {
            // The attempts are climbed side by side. Those after a success were aimed at old candidates, and are made again.
            let set = self.given.given_set();
            let mut tests = climbed_tests(&self.templates, set, die, &diagnosis.faults, &mut self.random, self.cancel)?;
            tests.truncate(attempts_left);
            let Some(attempts) = self.add_first_that_helps(die, diagnosis.faults.len(), tests)? else { break };
            attempts_left -= attempts;
            diagnosis = self.current.diagnose(die);
        }
        Ok(ServedDie { before, after: diagnosis.sharpness, tests: self.added.len() - tests_before })
    }

    /// Adds the first test that leaves the die fewer than `candidates`, and returns how many it has tried.
    fn add_first_that_helps(
        &mut self,
        die: &[Fault],
        candidates: usize,
        tests: Vec<GeneratedPattern>,
    ) -> Result<Option<usize>, AtpgError> {
        // Most tests do not help even among the faults that explain a failure so far, which are far quicker to simulate.
        let shortlist =
            ResponseDictionary::new(self.given.given_set(), self.current.plausible_faults(die), self.cancel)?;
        let helps = |dictionary: &ResponseDictionary| dictionary.diagnose(die).faults.len() < candidates;
        for (position, test) in tests.into_iter().enumerate() {
            let added = [&self.added[..], &[test]].concat();
            if helps(&shortlist.with_added(&added, self.cancel)?) {
                let extended = self.given.with_added(&added, self.cancel)?;
                if helps(&extended) {
                    self.added = added;
                    self.current = extended;
                    return Ok(Some(position + 1));
                }
            }
        }
        Ok(None)
    }
}
