//! The default method: the likeliest sets of defects, of any number and kind.
//!
//! Every fault is scored with the faults chosen so far injected, which is how masking between defects is handled.
//! Each part below uses only those before it.
//!
//! | part | job |
//! |---|---|
//! | [`tunables`], [`kinds`] | every number that steers the search, and what it knows of each kind of defect |
//! | [`prior`], [`likelihood`], [`costs`] | how unlikely some defects are, and how unlikely the logs are given them |
//! | [`best`] | the best answers so far |
//! | [`evaluator`] | simulates hypotheses within a budget, and offers each to [`best`] |
//! | [`proposers`] | one for each family: which of its defects are worth simulating |
//! | [`moves`], [`descent`], [`repair`], [`fallback`] | the stages of the search, from cheap to costly |
//! | [`opening`], [`schedule`] | which stage runs when, and with how much work |
//! | [`suspects`], [`polish`] | from the best hypothesis to explanations, each defect with its equals |
//! | [`posterior`] | weighs those against defects that follow no model, and gives each suspect its chance |
//! | [`ranking`], [`answer`] | the diagnosis |
//! | [`aggressors`] | which nets a net can be bridged to |
//! | [`search`] | owns the state of one die's search, and is what other modules call |
//! | [`broken_shift`] | when the search gives way to a replay of the shifts |

pub(crate) mod aggressors;
pub(crate) mod answer;
mod best;
pub(crate) mod broken_shift;
mod costs;
mod cover;
mod descent;
mod evaluator;
mod explanation;
mod fallback;
pub(crate) mod hypothesis;
mod kinds;
mod likelihood;
mod links;
mod moves;
mod opening;
mod polish;
mod posterior;
pub(crate) mod prior;
mod proposers;
mod ranking;
mod repair;
mod rivals;
mod schedule;
pub(crate) mod search;
mod step;
mod suspects;
#[cfg(test)]
mod tests;
mod tunables;
