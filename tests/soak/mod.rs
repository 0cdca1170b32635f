//! Crashes and overload. The short forms always run; `docs/operation.md` has the commands for the long ones.

mod kills;
mod load;
