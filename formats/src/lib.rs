//! Readers and writers of netlists, test patterns and fail logs.
