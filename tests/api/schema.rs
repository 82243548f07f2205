//! The views, constraints and guards of the schema.
