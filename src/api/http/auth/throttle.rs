//! Counts the wrong keys that each address sends, in a table of fixed size.

use crate::limits::{
    FAILED_SIGN_IN_DEBT_MS_MAX, FAILED_SIGN_IN_INTERVAL_MS, FAILED_SIGN_INS_AT_ONCE_MAX, THROTTLE_COUNTERS,
};
use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering};

use tokio::time::Instant;

pub struct Throttle {
    started_at: Instant,
    hasher: RandomState,
    /// The time, in milliseconds from the start, by which the failures so far would have come at the allowed rate.
    spent_until: Box<[AtomicU64]>,
}

impl Throttle {
    pub fn new() -> Self {
        let spent_until = (0..THROTTLE_COUNTERS).map(|_| AtomicU64::new(0)).collect();
        Self { started_at: Instant::now(), hasher: RandomState::new(), spent_until }
    }

    /// Whether one more failure would be within the address's allowance.
    pub fn has_room(&self, address: IpAddr, now: Instant) -> bool {
        let owed = self.counter(address).load(Ordering::Relaxed).saturating_sub(self.millis(now));
        owed <= (FAILED_SIGN_INS_AT_ONCE_MAX - 1) * FAILED_SIGN_IN_INTERVAL_MS
    }

    pub fn count_failure(&self, address: IpAddr, now: Instant) {
        let now = self.millis(now);
        let counter = self.counter(address);
        counter.fetch_max(now, Ordering::Relaxed);
        counter.fetch_add(FAILED_SIGN_IN_INTERVAL_MS, Ordering::Relaxed);
        counter.fetch_min(now + FAILED_SIGN_IN_DEBT_MS_MAX, Ordering::Relaxed);
    }

    fn counter(&self, address: IpAddr) -> &AtomicU64 {
        let hash = match address.to_canonical() {
            IpAddr::V4(address) => self.hasher.hash_one(address),
            // One subscriber has a whole /64 to choose from.
            IpAddr::V6(address) => self.hasher.hash_one(&address.segments()[..4]),
        };
        let index = u16::try_from(hash % u64::from(THROTTLE_COUNTERS)).expect("less than the count");
        &self.spent_until[usize::from(index)]
    }

    fn millis(&self, now: Instant) -> u64 {
        now.duration_since(self.started_at).as_millis().try_into().expect("a process is not that old")
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    /// Fails for as long as the address has room, and gives how often that was.
    fn exhaust(throttle: &Throttle, address: &str, seconds: u64) -> usize {
        let address = address.parse().unwrap();
        let now = throttle.started_at + Duration::from_secs(seconds);
        let allowed = (0..100).take_while(|_| throttle.has_room(address, now));
        allowed.map(|_| throttle.count_failure(address, now)).count()
    }

    #[test]
    fn an_address_has_ten_tries_and_then_one_a_second() {
        let throttle = Throttle::new();
        assert_eq!(
            [0, 0, 1, 4, 1000].map(|seconds| exhaust(&throttle, "192.0.2.1", seconds)),
            [10, 0, 1, 3, 10]
        );
        assert_eq!(exhaust(&throttle, "::ffff:192.0.2.1", 1000), 0);
        // A given address may share the counter, but not both.
        assert!(exhaust(&throttle, "192.0.2.2", 1000) + exhaust(&throttle, "192.0.2.3", 1000) >= 10);
    }

    #[test]
    fn the_addresses_of_one_ipv6_network_count_together() {
        let throttle = Throttle::new();
        assert_eq!(
            ["2001:db8::1", "2001:db8::ffff:2"].map(|address| exhaust(&throttle, address, 0)),
            [10, 0]
        );
    }
}
