//! Sums over dies, and the figures that they give.

use std::ops::AddAssign;

/// The edges of the confidence bins. They crowd towards 1, where most confidences lie and an error costs most.
const EDGES: [f64; 8] = [0.0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.97, 1.0];

macro_rules! tally {
    ($($(#[$doc:meta])* $name:ident / $base:ident,)*) => {
        /// How one method did on some dies. Tallies add up.
        #[derive(Clone, Debug, Default, PartialEq)]
        pub struct Tally {
            pub(super) dies: f64,
            pub(super) shown: f64,
            pub(super) false_claims: f64,
            pub(super) slowest_seconds: f64,
            /// For each bin: the defects, their confidences, and those that were right.
            pub(super) bins: [[f64; 3]; EDGES.len() - 1],
            $(pub(super) $name: f64,)*
        }

        /// How one method did. A fault is *shown* if the logs would differ without it. A method's *candidates* are
        /// its multiplets' suspects for `auto`, its first rank for `weighted`, and its ranking for the others.
        #[derive(Clone, Debug, Default, PartialEq)]
        #[non_exhaustive]
        pub struct Figures {
            /// The number of dies.
            pub dies: u64,
            /// Sampled exact multiplets that do not reproduce their logs.
            pub false_claims: u64,
            /// The longest time for one die.
            pub slowest_seconds: f64,
            /// The defects of the first multiplets, by the confidence stated. Empty bins are left out.
            pub calibration: Vec<ConfidenceBin>,
            $($(#[$doc])* pub $name: f64,)*
        }

        impl AddAssign<&Tally> for Tally {
            fn add_assign(&mut self, other: &Tally) {
                self.dies += other.dies;
                self.shown += other.shown;
                self.false_claims += other.false_claims;
                self.slowest_seconds = self.slowest_seconds.max(other.slowest_seconds);
                self.bins.as_flattened_mut().iter_mut().zip(other.bins.as_flattened()).for_each(|(a, b)| *a += b);
                $(self.$name += other.$name;)*
            }
        }

        impl Tally {
            /// The shares and means.
            pub fn figures(&self) -> Figures {
                Figures {
                    dies: self.dies as u64,
                    false_claims: self.false_claims as u64,
                    slowest_seconds: self.slowest_seconds,
                    calibration: self.calibration(),
                    $($name: self.$name / self.$base.max(1.0),)*
                }
            }
        }
    };
}

tally! {
    /// The share of dies whose first multiplet has only modelled kinds and gives the die's real failures.
    exact / dies,
    /// The same, with no more defects than were injected.
    smallest / dies,
    /// The share of dies with an injected fault at rank 1.
    top_hit / dies,
    /// The share of shown faults that some multiplet lists, with the right kind.
    found / shown,
    /// The same, with any kind.
    located / shown,
    /// Distinct suspects that the multiplets list, for each shown fault.
    suspects / shown,
    /// The share of dies on which the budget ended the search.
    budget_spent / dies,
    /// The mean number of candidates.
    candidates / dies,
    /// Candidates for each injected fault (Pomeranz).
    excess / dies,
    /// The share of candidates that were injected (Pomeranz's resolution).
    candidate_resolution / dies,
    /// The share of injected faults that are candidates (Pomeranz).
    precision / dies,
    /// The same, where faults that give the same log alone count as one, and a die that is `smallest` counts in
    /// full (Li, Wu and Liang).
    accuracy / dies,
    /// Candidates for each one that is right, counted the same way. 1 is the best.
    resolution / dies,
    /// The mean time for a die.
    seconds / dies,
}

/// The defects whose stated confidence lies in one range.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ConfidenceBin {
    /// The lowest confidence.
    pub from: f64,
    /// Where the next bin starts. The last one includes 1.
    pub to: f64,
    /// The number of defects.
    pub defects: u64,
    /// Their mean confidence.
    pub stated: f64,
    /// The share of them with an injected fault's site among their suspects.
    pub right: f64,
}

impl Tally {
    pub(super) fn note_confidence(&mut self, confidence: f64, is_right: bool) {
        let bin = &mut self.bins[EDGES[1..EDGES.len() - 1].partition_point(|&edge| edge <= confidence)];
        *bin = [bin[0] + 1.0, bin[1] + confidence, bin[2] + f64::from(u8::from(is_right))];
    }

    fn calibration(&self) -> Vec<ConfidenceBin> {
        let filled = self.bins.iter().zip(EDGES.windows(2)).filter(|(bin, _)| bin[0] > 0.0);
        let bin = |(&[defects, stated, right], edges): (&[f64; 3], &[f64])| ConfidenceBin {
            from: edges[0],
            to: edges[1],
            defects: defects as u64,
            stated: stated / defects,
            right: right / defects,
        };
        filled.map(bin).collect()
    }
}
