//! What an SDF file says, before any design is looked at. Names are as the netlist spells them, and times are in ns.

use faultline_core::RiseFall;

/// The head of a `CELL`.
#[derive(Debug)]
pub(super) struct CellHead {
    pub(super) cell_type: String,
    /// Its path, which is empty for the top. `None` stands for every instance of the type.
    pub(super) instance: Option<String>,
    /// Where it is in the file. No two cells share it.
    pub(super) offset: usize,
}

/// One statement of a `CELL`. Its pins are relative to that.
#[derive(Debug)]
pub(super) enum Entry {
    /// `IOPATH`, or `DEVICE`, which names no input and may name no output.
    Path { input: Option<EdgedPin>, output: Option<String>, condition: String, delay: DelayChange },
    /// `INTERCONNECT`, or `PORT`, which names no driver.
    Wire { driver: Option<String>, reader: String, delay: DelayChange },
    /// `NETDELAY`.
    Net { net: String, delay: DelayChange },
    /// `SETUP`, or that half of `SETUPHOLD`.
    Setup { data: EdgedPin, time: f32 },
}

impl Entry {
    /// The length of the text that may be kept for each instance that it applies to.
    pub(super) fn bytes(&self) -> usize {
        match self {
            Entry::Path { input, condition, .. } => {
                input.as_ref().map_or(0, |input| input.name.len()) + condition.len()
            }
            Entry::Wire { driver, reader, .. } => driver.as_ref().map_or(0, String::len) + reader.len(),
            Entry::Net { net: name, .. } | Entry::Setup { data: EdgedPin { name, .. }, .. } => name.len(),
        }
    }
}

#[derive(Debug)]
pub(super) struct EdgedPin {
    pub(super) name: String,
    /// The level that it goes to, if only that edge is meant.
    pub(super) edge: Option<bool>,
}

/// Delays of which either may be left out.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct PartialDelay {
    pub(super) rise: Option<f32>,
    pub(super) fall: Option<f32>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct DelayChange {
    pub(super) values: PartialDelay,
    /// Whether it adds to what earlier entries gave, and does not replace it.
    pub(super) is_increment: bool,
}

impl PartialDelay {
    pub(super) fn apply(&mut self, change: DelayChange) {
        for (own, new) in [(&mut self.rise, change.values.rise), (&mut self.fall, change.values.fall)] {
            let base = own.filter(|_| change.is_increment).unwrap_or(0.0);
            *own = new.map(|new| base + new).or(*own);
        }
    }

    /// Both delays, of which `missing` stands for one that was left out. No effect comes before its cause.
    pub(super) fn or(self, missing: f32) -> RiseFall {
        RiseFall { rise: self.rise.unwrap_or(missing).max(0.0), fall: self.fall.unwrap_or(missing).max(0.0) }
    }
}
