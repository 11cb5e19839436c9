//! Checking a result against surplus symbols, and finding the bad ones.
