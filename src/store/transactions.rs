//! Listing card transactions.
