//! Whether a site or a cell type is named too often for chance.
//!
//! Each die has a weight of 1, which its defects share and each defect's suspects share again. The shares undo
//! unequal resolution on average: twenty sites that no pattern tells apart are named twenty times as often as a site
//! that stands alone, with a twentieth of the weight. So among random defects a site's mean weight is its share of the
//! detectable design, however well it resolves.
//!
//! The weights are not counts, and to treat their sum as one would hide a site in a large class: 60 dies with a
//! twentieth each would pass for 3. So the sum is tested at several scales. At scale `b` a die counts
//! `min(weight / b, 1)`, which lies between 0 and 1 and has a mean of at most `expected / b`. Dies are independent, so
//! Chernoff's bound holds for that sum whatever the weights' distribution. Bonferroni's bound pays for the scales and
//! for the comparisons, and needs no independence among them.

/// The scales are 1, 1/2, 1/4 and so on.
const SCALES: i32 = 12;
/// How far above its share a site or a cell type may be without being systematic. The share comes from a sample of
/// faults and knows nothing of the layout, and with enough dies any such error would be significant.
const MARGIN: f64 = 1.5;

/// The natural logarithm of a bound on the chance that any of `comparisons` names gets weights this heavy, if their
/// sum has the mean `expected`. There is one weight for each die that has any.
pub(super) fn log_p_value(weights: &[f64], expected: f64, comparisons: u64) -> f64 {
    let at_scale = |scale: f64| {
        let count: f64 = weights.iter().map(|weight| (weight / scale).min(1.0)).sum();
        let mean = MARGIN * expected / scale;
        if count > mean { count - mean - count * (count / mean).ln() } else { 0.0 }
    };
    let best = (0..SCALES).map(|halvings| at_scale(0.5f64.powi(halvings))).fold(0.0, f64::min);
    (best + (f64::from(SCALES) * comparisons as f64).ln()).min(0.0)
}

/// Whether weights with this sum, from this many dies, could reach `log_level` at all. It spares most names the test.
pub(super) fn could_reach(dies: u64, sum: f64, expected: f64, comparisons: u64, log_level: f64) -> bool {
    // No scale counts more than the dies, or raises the ratio of count to mean.
    let ratio = sum / (MARGIN * expected);
    ratio > 1.0 && (comparisons as f64).ln() - dies as f64 * ratio.ln() <= log_level
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The exact chance of `hits` or more in `dies` trials.
    fn binomial_tail(dies: u32, chance: f64, hits: u32) -> f64 {
        let mut term = (1.0 - chance).powi(dies as i32);
        let mut tail = 0.0;
        for count in 0..=dies {
            tail += if count >= hits { term } else { 0.0 };
            term *= f64::from(dies - count) / f64::from(count + 1) * chance / (1.0 - chance);
        }
        tail
    }

    #[test]
    fn the_bound_is_never_below_the_exact_chance() {
        for (class, hits) in [1, 3, 20, 100].into_iter().flat_map(|class| (1..80).map(move |hits| (class, hits))) {
            let (dies, sites) = (2000, 10_000.0);
            let weights = vec![1.0 / f64::from(class); hits as usize];
            let bound = log_p_value(&weights, f64::from(dies) / sites, 1);
            assert!(bound.exp() >= binomial_tail(dies, f64::from(class) / sites, hits), "{hits} of class {class}");
        }
    }

    #[test]
    fn a_site_in_a_large_class_is_not_hidden_by_its_small_shares() {
        assert!(log_p_value(&[1.0 / 20.0; 60], 0.2, 10_000) < -50.0);
        assert_eq!(log_p_value(&[1.0; 3], 0.2, 10_000), 0.0);
    }

    #[test]
    fn the_short_cut_drops_nothing_significant() {
        let level = 0.05f64.ln();
        for (class, hits) in [1.0, 2.5, 40.0].into_iter().flat_map(|class| (1..200).map(move |hits| (class, hits))) {
            let weights = vec![1.0 / class; hits];
            let is_significant = log_p_value(&weights, 0.3, 5000) <= level;
            assert!(!is_significant || could_reach(hits as u64, hits as f64 / class, 0.3, 5000, level));
        }
        assert!(!could_reach(2, 2.0, 0.3, 5000, level));
    }
}
