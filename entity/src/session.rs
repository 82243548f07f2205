//! A session of the console.
