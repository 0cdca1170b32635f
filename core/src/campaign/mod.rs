//! Simulated dies with known defects, and how well a method diagnoses them.
//!
//! [`Recipe::draw`] makes a die, [`SimulatedDie::judge`] holds a diagnosis against it, and the [`Tally`]s of many
//! dies add up to [`Figures`]. A die depends only on the recipe and its number, so dies can be drawn in parallel.

mod by_place;
mod defects;
mod draw;
mod error;
mod judge;
mod kinds;
mod physical;
mod recipe;
mod simulated_die;
mod tally;
mod tester;
#[cfg(test)]
mod tests;

pub use self::error::CampaignError;
pub use self::kinds::Kinds;
pub use self::physical::{PhysicalDefect, PhysicalKind};
pub use self::recipe::Recipe;
pub use self::simulated_die::SimulatedDie;
pub use self::tally::{ConfidenceBin, Figures, Tally};
