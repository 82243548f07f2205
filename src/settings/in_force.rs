//! A setting that another process can change while this one runs.

use std::ops::Deref;
use std::sync::{Arc, PoisonError, RwLock};

use serde::{Deserialize, Deserializer};

/// Gives the value in force, which all clones share.
///
/// A value that is replaced is never freed, so that a reader can keep a plain reference to it. That costs little,
/// because settings change only when a process starts with new ones.
pub struct InForce<T: 'static>(Arc<RwLock<&'static T>>);

impl<T> InForce<T> {
    pub fn new(value: T) -> Self {
        Self(Arc::new(RwLock::new(Box::leak(Box::new(value)))))
    }

    pub fn current(&self) -> &'static T {
        *self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn replace(&self, value: T) {
        *self.0.write().unwrap_or_else(PoisonError::into_inner) = Box::leak(Box::new(value));
    }
}

impl<T> Clone for InForce<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T: Default> Default for InForce<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> Deref for InForce<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.current()
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for InForce<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        T::deserialize(deserializer).map(Self::new)
    }
}
