//! The gateway's exceptions.
