//! Simulation, diagnosis and pattern generation for scan tests.
