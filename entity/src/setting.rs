//! One recorded value of a setting.
