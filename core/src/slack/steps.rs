//! The extra delays that are tried: equal steps, from none to a little more than a clock period.

/// A bit for each step.
pub(super) type StepSet = u128;

pub(super) const STEPS: usize = StepSet::BITS as usize;
/// It stands for any longer delay too.
pub(super) const LAST_STEP: usize = STEPS - 1;
pub(super) const STEPS_PER_PERIOD: f64 = 120.0;

/// The steps from `first` on.
pub(super) fn steps_from(first: usize) -> StepSet {
    StepSet::MAX.checked_shl(first as u32).unwrap_or(0)
}

pub(super) fn contains(steps: StepSet, step: usize) -> bool {
    steps >> step & 1 == 1
}

/// The steps at which a set begins or ends.
pub(super) fn boundaries(steps: StepSet) -> StepSet {
    steps ^ steps << 1
}

pub(super) fn each_step(steps: StepSet) -> impl Iterator<Item = usize> {
    (0..STEPS).filter(move |&step| contains(steps, step))
}
