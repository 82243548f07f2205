//! Databases of released formats.
