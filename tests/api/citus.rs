//! A cluster of Citus.
