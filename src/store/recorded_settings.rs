//! The settings that change what a holder is billed.
