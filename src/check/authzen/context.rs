//! What policies see as `context`: a question's `context`, and its action's properties. The time is
//! always cedargate's own.

use std::net::IpAddr;

use jiff::Timestamp;

use super::message::{Members, invalid};
use crate::check::request::OwnedRequest;
use crate::check::vocabulary::{AttributeValue, Vocabulary};
use crate::common::refusal::Refusal;

pub const CLIENT_ADDRESS: &str = "client_address";
pub const BUILT_IN: [&str; 4] = ["method", "host", "path", CLIENT_ADDRESS];

#[derive(Default)]
pub struct Context<'q> {
    pub method: Option<&'q str>,
    pub host: Option<&'q str>,
    pub path: Option<&'q str>,
    client_address: Option<IpAddr>,
    pub declared: Vec<(String, AttributeValue)>,
}

pub fn is_field(name: &str, vocabulary: &Vocabulary) -> bool {
    BUILT_IN.contains(&name) || vocabulary.context.contains_key(name)
}

impl<'q> Context<'q> {
    pub fn read(
        sources: impl Iterator<Item = &'q Members>,
        vocabulary: &Vocabulary,
    ) -> Result<Self, Refusal> {
        let (mut context, mut address) = (Self::default(), None);
        for members in sources {
            let slots = [&mut context.method, &mut context.host, &mut context.path, &mut address];
            for (name, slot) in BUILT_IN.into_iter().zip(slots) {
                let Some(value) = members.get(name).filter(|v| !v.is_null()) else { continue };
                let text = value.as_str();
                let text = text.ok_or_else(|| invalid(format!("`context.{name}` is not text")))?;
                if *slot.get_or_insert(text) != text {
                    return Err(two_values(name));
                }
            }
            let declared =
                members.iter().filter(|(name, _)| vocabulary.context.contains_key(*name));
            let declared = vocabulary.read_context(declared);
            merge(
                &mut context.declared,
                declared.map_err(|problem| invalid(problem.to_string()))?,
            )?;
        }
        let address = address.map(str::parse).transpose();
        context.client_address =
            address.map_err(|_| invalid("`context.client_address` is not an IP address"))?;
        context.method.map_or(Ok(()), |method| require_upper_case("`context.method`", method))?;
        Ok(context)
    }

    /// A request with these fields, and the names of those for which it has only a stand-in.
    pub fn request(&self, now: Timestamp) -> (OwnedRequest, Vec<&'static str>) {
        let mut request = OwnedRequest::new(self.method.unwrap_or_default(), "/", now);
        request.client_address = self.client_address;
        if let Some(host) = self.host {
            host.clone_into(&mut request.host);
        }
        if let Some(path) = self.path {
            request.target = path.into();
        }
        let fields = [("method", self.method), ("host", self.host), ("path", self.path)];
        let missing = fields.into_iter().filter(|(_, given)| given.is_none());
        (request, missing.map(|(name, _)| name).collect())
    }
}

/// Refuses a field with two values: whichever we believed, the application might act on the other.
pub fn merge(
    fields: &mut Vec<(String, AttributeValue)>,
    more: Vec<(String, AttributeValue)>,
) -> Result<(), Refusal> {
    for (name, value) in more {
        match fields.iter().find(|(known, _)| *known == name) {
            Some((_, earlier)) if *earlier != value => return Err(two_values(&name)),
            Some(_) => {}
            None => fields.push((name, value)),
        }
    }
    Ok(())
}

pub fn require_upper_case(what: &str, method: &str) -> Result<(), Refusal> {
    match !method.is_empty() && method.bytes().all(|byte| byte.is_ascii_uppercase()) {
        true => Ok(()),
        false => Err(invalid(format!("{what} must be an HTTP method in upper case"))),
    }
}

pub fn two_values(name: &str) -> Refusal {
    invalid(format!("the question gives `context.{name}` two different values"))
}
