//! Upgrades that are stopped part way.
