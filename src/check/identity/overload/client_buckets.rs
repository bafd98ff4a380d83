//! Keeps one client's slow work from holding up the others'.

use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, Ipv6Addr};

/// A `T` for each client. A fixed number serve every address, and no client can tell whose it shares.
pub struct ClientBuckets<T> {
    all: [T; 256],
    hasher: RandomState,
}

impl<T> ClientBuckets<T> {
    pub fn new(bucket: impl Fn() -> T) -> Self {
        Self { all: std::array::from_fn(|_| bucket()), hasher: RandomState::new() }
    }

    pub fn of(&self, client: Option<IpAddr>) -> &T {
        let [first, ..] = &self.all;
        self.all.get(usize::from(self.hasher.hash_one(client.map(network)) as u8)).unwrap_or(first)
    }

    #[cfg(test)]
    pub fn stranger_to(&self, client: Option<IpAddr>) -> Option<IpAddr> {
        let mut others = (0_u32..).map(|n| Some(n.to_be_bytes().into()));
        others.find(|other| !std::ptr::eq(self.of(*other), self.of(client))).flatten()
    }
}

/// One IPv6 client has a whole /64 to choose from.
pub fn network(client: IpAddr) -> IpAddr {
    match client.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        other => other,
    }
}
