//! Which late site fits a die, and with how much extra delay, by the slack of the paths that its patterns sensitise.

mod fit;
mod rank;
mod steps;
mod sweep;
#[cfg(test)]
mod tests;

pub(crate) use self::rank::rank_late_suspects;
