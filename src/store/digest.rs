//! A digest of every account's hashes.
