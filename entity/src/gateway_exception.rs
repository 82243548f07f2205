//! A processor's event that could not be posted.
