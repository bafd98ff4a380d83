//! The one rule for URLs that cedargate fetches from: encrypted, unless local.

use url::{Host, Url};

use super::Problem;

pub fn refuse_plain_http(url: &Url, is_allowed: bool) -> Result<(), Problem> {
    if url.scheme() == "http" && !is_allowed && !is_loopback(url) {
        let problem = Problem::error("plain http is accepted on loopback only");
        return Err(problem.help("use https, or set `insecure_allow_http: true`"));
    }
    Ok(())
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}
