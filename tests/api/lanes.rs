//! Several writers on one database.
