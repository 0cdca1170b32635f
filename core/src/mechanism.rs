//! What may be physically wrong at a suspect. A [`Kind`](crate::Kind) says only how the site is simulated.

use crate::ids::SiteId;

/// The likeliest cause of a suspect's behaviour.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Mechanism {
    /// It does just what its kind says.
    #[default]
    Modelled,
    /// A stuck-at fault that acts only some of the time.
    Intermittent {
        /// The level that it is then stuck at.
        level: bool,
        /// The share of the tries in which it acted.
        rate: f64,
    },
    /// A cut wire, beyond which the receivers float.
    Open {
        /// The pins that are seen to float, or the net's driver if all of them may.
        receivers: Vec<SiteId>,
    },
    /// A weak short, which leaves both nets at a voltage that each receiver reads in its own way.
    ResistiveBridge {
        /// The pins of either net that are seen to misread it. A net's driver stands for all its pins.
        receivers: Vec<SiteId>,
    },
    /// The cell that drives the site is wrong for some values of its inputs.
    Cell,
    /// For some values of its inputs, the cell that drives the site keeps its old output.
    StuckOpen,
    /// The site is late by part of a clock period, so only its longer paths fail.
    Late {
        /// Whether it is late to rise.
        rising: bool,
        /// Whether it is late to fall.
        falling: bool,
    },
    /// None of the above.
    Unknown,
}

impl Mechanism {
    /// Its name in results, such as `open`.
    pub fn name(&self) -> &'static str {
        match self {
            Mechanism::Modelled => "modelled",
            Mechanism::Intermittent { .. } => "intermittent",
            Mechanism::Open { .. } => "open",
            Mechanism::ResistiveBridge { .. } => "resistive_bridge",
            Mechanism::Cell => "cell",
            Mechanism::StuckOpen => "stuck_open",
            Mechanism::Late { .. } => "late",
            Mechanism::Unknown => "unknown",
        }
    }
}
