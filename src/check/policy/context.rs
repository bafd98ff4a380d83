//! Builds Cedar's `context` from a request.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use cedar_policy_core::ast::Value;
use jiff::tz::Offset;
use smol_str::SmolStr;

use super::values::extension_value;
use crate::check::identity::Caller;
use crate::check::request::Request;
use crate::check::vocabulary::Vocabulary;
use crate::common::refusal::{Reason, Refusal};

/// The facts about a request from which Cedar's `context` is built.
pub struct RequestContext<'a> {
    pub request: &'a Request<'a>,
    /// The method as its route names it.
    pub method: &'a str,
    pub client_address: Option<IpAddr>,
    pub caller: &'a Caller,
    /// The fields to leave out, because `request` has only placeholders for them.
    pub unknown: &'a [&'a str],
}

#[derive(Clone, Default)]
pub struct Context(pub(super) Arc<BTreeMap<SmolStr, Value>>);

impl RequestContext<'_> {
    /// Builds only the fields that `is_needed` accepts.
    pub(super) fn context(
        &self,
        vocabulary: &Vocabulary,
        is_needed: impl Fn(&str) -> bool,
    ) -> Result<Context, Refusal> {
        let raw = self.request.raw;
        let mut fields = BTreeMap::new();
        let mut add = |name: &'static str, value: &dyn Fn() -> Option<Value>| {
            if is_needed(name) && !self.unknown.contains(&name) {
                let failed =
                    || Reason::InternalError.because(format!("cannot build context.{name}"));
                fields.insert(SmolStr::new_static(name), value().ok_or_else(failed)?);
            }
            Ok::<_, Refusal>(())
        };
        add("time", &|| extension_value("datetime", &format!("{:.3}", raw.time)))?;
        add("weekday", &|| {
            let day = Offset::UTC.to_datetime(raw.time).weekday().to_monday_one_offset();
            Some(i64::from(day).into())
        })?;
        add("method", &|| Some(self.method.into()))?;
        add("host", &|| Some(self.request.host.as_ref().into()))?;
        add("path", &|| Some(self.request.path.canonical().into()))?;
        add("auth_method", &|| Some(self.caller.method.name().into()))?;
        if let Some(address) = self.client_address {
            // Cedar refuses `::ffff:10.0.0.1`, and an IPv4 range should match that client anyway.
            add("client_address", &|| {
                extension_value("ipaddr", &address.to_canonical().to_string())
            })?;
        }
        if let Some(issuer) = &self.caller.issuer {
            add("issuer", &|| Some(issuer.as_str().into()))?;
        }
        if let Some(peer) = raw.peer {
            add("peer", &|| Some(peer.into()))?;
        }
        let login = &self.caller.login;
        if let Some(acr) = &login.acr {
            add("acr", &|| Some(acr.as_str().into()))?;
        }
        add("amr", &|| Some(Value::set(login.amr.iter().map(|name| name.as_str().into()), None)))?;
        if let Some(time) = login.auth_time {
            add("auth_time", &|| extension_value("datetime", &format!("{time:.3}")))?;
        }
        let delegation = &self.caller.delegation;
        for (name, value) in [("azp", &delegation.azp), ("act", &delegation.act)] {
            if let Some(value) = value.as_ref().filter(|_| !vocabulary.context.contains_key(name)) {
                add(name, &|| Some(value.as_str().into()))?;
            }
        }
        Ok(Context(Arc::new(fields)))
    }
}
