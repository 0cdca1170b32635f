//! Tests of the store against a map.
