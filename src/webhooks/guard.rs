//! Where a webhook may send, so that an API key cannot be used to reach into the server's own network.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use url::{Host, Url};

/// IANA's special-purpose blocks, with multicast and the reserved class E.
const PRIVATE_V4: [([u8; 4], u32); 14] = [
    ([0, 0, 0, 0], 8),
    ([10, 0, 0, 0], 8),
    ([100, 64, 0, 0], 10),
    ([127, 0, 0, 0], 8),
    ([169, 254, 0, 0], 16),
    ([172, 16, 0, 0], 12),
    ([192, 0, 0, 0], 24),
    ([192, 0, 2, 0], 24),
    ([192, 88, 99, 0], 24),
    ([192, 168, 0, 0], 16),
    ([198, 18, 0, 0], 15),
    ([198, 51, 100, 0], 24),
    ([203, 0, 113, 0], 24),
    ([224, 0, 0, 0], 3),
];

/// The addresses that the settings let a webhook send to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reach {
    Public,
    PublicOrLoopback,
    Anywhere,
}

impl Reach {
    pub fn allows(self, is_https: bool, address: IpAddr) -> bool {
        let address = address.to_canonical();
        self == Self::Anywhere
            || (is_https && is_public(address))
            || (self == Self::PublicOrLoopback && address.is_loopback())
    }

    /// Checks what can be told from the URL alone. A host name is checked each time that it is resolved.
    pub fn check(self, url: &Url) -> Result<(), &'static str> {
        let is_https = url.scheme() == "https";
        if !(is_https || url.scheme() == "http") || !url.username().is_empty() || url.password().is_some() {
            return Err("must be an https:// URL without credentials");
        }
        let is_allowed = match url.host() {
            Some(Host::Ipv4(address)) => self.allows(is_https, address.into()),
            Some(Host::Ipv6(address)) => self.allows(is_https, address.into()),
            Some(Host::Domain(name))
                if name.trim_end_matches('.').rsplit('.').next() == Some("localhost") =>
            {
                self.allows(is_https, Ipv4Addr::LOCALHOST.into())
            }
            Some(Host::Domain(_)) => is_https || self == Self::Anywhere,
            None => false,
        };
        is_allowed
            .then_some(())
            .ok_or("must be HTTPS at a public address, unless webhooks.allow_private_targets is set")
    }
}

fn is_public(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => PRIVATE_V4
            .iter()
            .all(|(block, bits)| (address.to_bits() ^ u32::from_be_bytes(*block)) >> (32 - bits) != 0),
        IpAddr::V6(address) => is_public_v6(address),
    }
}

/// The public addresses are the global unicast ones, less the blocks that wrap an IPv4 address or are for
/// documentation.
fn is_public_v6(address: Ipv6Addr) -> bool {
    match address.segments() {
        [0x2001, 0..=0x1ff | 0xdb8, ..] | [0x2002, ..] | [0x3fff, 0..=0xfff, ..] => false,
        [first, ..] => first >> 13 == 1,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether each of the three reaches allows the URL. Nothing here opens a connection.
    fn verdicts(url: &str) -> [bool; 3] {
        [Reach::Public, Reach::PublicOrLoopback, Reach::Anywhere]
            .map(|reach| reach.check(&url.parse().unwrap()).is_ok())
    }

    #[test]
    fn only_https_at_public_addresses_is_always_allowed() {
        for url in [
            "https://example.com/hook",
            "https://93.184.216.34",
            "https://172.32.0.1",
            "https://[2606:4700::1]",
        ] {
            assert_eq!(verdicts(url), [true; 3], "{url}");
        }
        for url in [
            "http://127.0.0.1:9",
            "https://localhost",
            "http://a.localhost.",
            "https://0x7f.1",
            "https://2130706433",
            "http://[::ffff:127.0.0.1]",
        ] {
            assert_eq!(verdicts(url), [false, true, true], "{url}");
        }
        let private = [
            "10.1.2.3",
            "172.31.255.255",
            "192.168.0.1",
            "169.254.1.1",
            "100.64.0.1",
            "0.0.0.0",
            "255.255.255.255",
        ];
        let private_v6 =
            ["[::]", "[fd00::1]", "[fe80::1]", "[::ffff:10.0.0.1]", "[64:ff9b::a00:1]", "[2002:a00:1::]"];
        for url in private
            .iter()
            .chain(&private_v6)
            .map(|host| format!("https://{host}"))
            .chain(["http://example.com".to_owned()])
        {
            assert_eq!(verdicts(&url), [false, false, true], "{url}");
        }
        for url in ["ftp://example.com", "file:///etc/hosts", "https://user:password@example.com"] {
            assert_eq!(verdicts(url), [false; 3], "{url}");
        }
    }

    #[test]
    fn a_resolved_address_is_held_to_the_same_rule() {
        assert!(!Reach::Public.allows(true, "10.0.0.1".parse().unwrap()));
        assert!(!Reach::PublicOrLoopback.allows(false, "93.184.216.34".parse().unwrap()));
    }
}
