//! Keeps one client's slow work from holding up the others'.

use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, Ipv6Addr};

/// A fixed number of buckets, among which client addresses are spread by hash. The hash has a
/// random key, so a client cannot tell who shares its bucket.
pub struct ClientBuckets<T> {
    all: [T; 256],
    hasher: RandomState,
}

impl<T> ClientBuckets<T> {
    pub fn new(bucket: impl Fn() -> T) -> Self {
        Self { all: std::array::from_fn(|_| bucket()), hasher: RandomState::new() }
    }

    pub fn of(&self, client: Option<IpAddr>) -> &T {
        let index = usize::from(self.hasher.hash_one(client.map(network)) as u8);
        let [first, ..] = &self.all;
        self.all.get(index).unwrap_or(first)
    }

    #[cfg(test)]
    pub fn client_in_another_bucket(&self, client: Option<IpAddr>) -> Option<IpAddr> {
        let mut others = (0_u32..).map(|n| Some(n.to_be_bytes().into()));
        others.find(|other| !std::ptr::eq(self.of(*other), self.of(client))).flatten()
    }
}

/// The part of an address that identifies a client. For IPv6 that is the /64 prefix, since one
/// client can use any address in it.
pub fn network(client: IpAddr) -> IpAddr {
    match client.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        other => other,
    }
}
