//! Sliding-window codes.
