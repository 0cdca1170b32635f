//! Sums over dies, and the figures that they give.

use std::ops::AddAssign;

/// The edges of the confidence bins. They crowd towards 1, where most confidences lie and an error costs most.
const CONFIDENCE_EDGES: [f64; 8] = [0.0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.97, 1.0];
/// The standard deviations that hold 95% of a normal distribution.
const DEVIATIONS_FOR_95: f64 = 1.96;

/// The sums of one confidence bin.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct BinSums {
    defects: u64,
    confidence: f64,
    /// The defects with a real defect's place among their suspects.
    right: u64,
}

impl BinSums {
    /// The distance to the far end of Wilson's interval, which does not shrink to nothing when all or none are right.
    fn margin(self) -> f64 {
        let count = self.defects as f64;
        let share = self.right as f64 / count;
        let pull = DEVIATIONS_FOR_95.powi(2) / count;
        let centre = (share + pull / 2.0) / (1.0 + pull);
        let half_width = (pull * share * (1.0 - share) + pull * pull / 4.0).sqrt() / (1.0 + pull);
        (centre - share).abs() + half_width
    }
}

/// Defines [`Tally`] and [`Figures`] from one list, so that no figure can be left out of the sum or the report. A row
/// `name / base` gives the tally a sum of that name, and the figures that sum divided by the tally's `base`.
macro_rules! tally {
    ($($(#[$doc:meta])* $name:ident / $base:ident,)*) => {
        /// How one method did on some dies. Tallies add up.
        #[derive(Clone, Debug, Default, PartialEq)]
        pub struct Tally {
            pub(super) dies: f64,
            pub(super) shown: f64,
            pub(super) false_claims: f64,
            pub(super) slowest_seconds: f64,
            pub(super) bins: [BinSums; CONFIDENCE_EDGES.len() - 1],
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
                for (bin, other) in self.bins.iter_mut().zip(&other.bins) {
                    bin.defects += other.defects;
                    bin.confidence += other.confidence;
                    bin.right += other.right;
                }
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
    /// The share of dies whose first multiplet names a place of each shown defect once, and nothing false.
    clean / dies,
    /// The share of dies whose first multiplet has a false defect at a confidence of 0.9 or more.
    misled / dies,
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
    /// The share of them with a real defect's place among their suspects.
    pub right: f64,
    /// How far from `right` the share among many more defects could be, at 95% confidence.
    pub margin: f64,
}

impl Tally {
    /// Counts one defect of a first multiplet in the bin of its stated confidence.
    pub(super) fn add_confidence(&mut self, confidence: f64, is_right: bool) {
        let inner_edges = &CONFIDENCE_EDGES[1..CONFIDENCE_EDGES.len() - 1];
        let bin = &mut self.bins[inner_edges.partition_point(|&edge| edge <= confidence)];
        bin.defects += 1;
        bin.confidence += confidence;
        bin.right += u64::from(is_right);
    }

    fn calibration(&self) -> Vec<ConfidenceBin> {
        let mut filled = Vec::new();
        for (sums, edges) in self.bins.iter().zip(CONFIDENCE_EDGES.windows(2)) {
            if sums.defects > 0 {
                filled.push(ConfidenceBin {
                    from: edges[0],
                    to: edges[1],
                    defects: sums.defects,
                    stated: sums.confidence / sums.defects as f64,
                    right: sums.right as f64 / sums.defects as f64,
                    margin: sums.margin(),
                });
            }
        }
        filled
    }
}
