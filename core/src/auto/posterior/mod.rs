//! From the search's explanations to probabilities, over defects that follow no fault model too.
//!
//! The search finds faults that reproduce a log. Real defects are seldom faults, so this stage asks at each place how
//! likely each [mechanism](crate::Mechanism) is to give that log. A *candidate* is one mechanism at one place, weighed
//! by Bayes' rule beside the die's other defects. An *account* of the logs has one *part* for each defect.
//!
//! | file | job |
//! |---|---|
//! | [`prior`] | how common each mechanism is, and each place for it |
//! | [`candidate`] | a mechanism at a place, and how to put some of them on the die |
//! | [`fit`], [`receivers`] | in which patterns a site, or some receivers of a net, must be wrong and must be right |
//! | [`floating`], [`thresholds`], [`cell`], [`bridge`], [`late`] | the likelihood of each mechanism |
//! | [`coupling`], [`settling`] | what a floating wire follows, and the lengths of the paths that a pattern exercises |
//! | [`routed`] | what a layout says of opens |
//! | [`cell_table`], [`inside`] | which of a cell's shorts and opens fit, and which of them are reported |
//! | [`survey`] | all the candidates for one defect |
//! | [`clusters`] | the doubt in defects that lie close together |
//! | [`account`], [`regroup`] | weighs the search's defects, and replaces a crowd of them by fewer |
//! | [`listing`], [`words`] | which candidates are reported, with what shares, and how they are described |

pub(super) mod account;
mod bridge;
pub(super) mod candidate;
mod cell;
mod cell_table;
mod clusters;
mod coupling;
mod fit;
mod floating;
pub(super) mod inside;
mod late;
pub(super) mod listing;
mod prior;
mod receivers;
pub(super) mod regroup;
mod routed;
mod settling;
mod survey;
#[cfg(test)]
mod tests;
mod thresholds;
pub(super) mod words;
