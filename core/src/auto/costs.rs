//! Joins the prior and the likelihood into the two figures by which hypotheses are compared. Less is better.

use super::hypothesis::Hypothesis;
use super::likelihood::Likelihood;
use super::prior::Prior;
use super::tunables::*;
use crate::die::{Die, Misfit};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Costs {
    pub(super) prior: Prior,
    likelihood: Likelihood,
    /// What the search charges for a wrong observation.
    wrong_bits: f64,
}

impl Costs {
    pub(super) fn new(die: &Die, has_neighbours: bool) -> Costs {
        let prior = Prior::new(die.netlist().logic_sites().len(), has_neighbours);
        let observations = die.logs.iter().map(|log| log.observations()).sum();
        let likelihood = Likelihood::new(observations, prior.site_bits);
        Costs { prior, likelihood, wrong_bits: FAULTS_PER_WRONG * prior.site_bits }
    }

    /// The same, but a fault is worth adding only if it puts several observations right.
    pub(super) fn without_patches(self) -> Costs {
        Costs { wrong_bits: self.prior.site_bits / WRONG_PER_CORE_FAULT, ..self }
    }

    /// How unlikely a hypothesis is as the answer, in bits.
    pub(crate) fn as_answer(&self, hypothesis: &Hypothesis) -> f64 {
        hypothesis.prior_bits() + self.of_misfit(hypothesis.misfit)
    }

    /// How unlikely the logs are, if the defects whose simulation fits them this well are the true ones.
    pub(super) fn of_misfit(&self, misfit: Misfit) -> f64 {
        self.likelihood.unknown_bits(misfit) + self.likelihood.mismatch_bits(misfit)
    }

    /// What the search minimises. It is no probability: it overcharges wrong observations to head for an exact fit.
    pub(super) fn in_search(&self, hypothesis: &Hypothesis) -> f64 {
        hypothesis.prior_bits() + self.of_misfit_in_search(hypothesis.misfit)
    }

    /// A fault that only spreads X over the failures is the easy way to an exact fit and seldom the true one, so a
    /// failure at X still counts as partly wrong.
    pub(super) fn of_misfit_in_search(&self, misfit: Misfit) -> f64 {
        let x_failing = misfit.x_failing.max(0) as f64;
        let wrong = misfit.wrong() as f64 + (FAILING_X_AS_WRONG * x_failing).min(x_failing.sqrt());
        self.likelihood.unknown_bits(misfit) + self.wrong_bits * wrong
    }
}
