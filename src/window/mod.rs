//! Sliding-window codes (RFC 8681), which repair a stream without waiting for a block to close.
