//! How late a suspect is.

/// The range of extra delay at a suspect that fits a die's logs, in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ExtraDelay {
    /// With less, some failing patterns would pass.
    pub least: f64,
    /// With more, some passing patterns would fail. `None` if none would.
    pub most: Option<f64>,
    /// The time from launch to capture that the range assumes. A longer one moves the range up by as much.
    pub clock_period: f64,
    /// Whether the caller stated that period. If not, it is the design's longest path.
    pub is_period_stated: bool,
}
