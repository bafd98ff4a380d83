//! The registered claims: whom a token is for, and when.

use jiff::Timestamp;
use serde_json::Value;

use super::settings::IssuerSettings;
use crate::identity::claims::Claims;
use crate::refusal::{Reason, Refusal, excerpt};

/// A provider's clock that runs a little ahead must not fail every new token.
const DEFAULT_EARLY_LEEWAY_SECONDS: f64 = 30.0;

/// When a token counts, leeway included, in seconds since 1970.
#[derive(Clone, Copy)]
pub struct Lifetime {
    from: f64,
    until: f64,
}

impl Lifetime {
    pub fn read(claims: &Claims, settings: &IssuerSettings) -> Result<Self, Refusal> {
        let time = |name: &str| match claims.get(name) {
            None | Some(Value::Null) => Ok(None),
            Some(Value::Number(seconds)) => Ok(seconds.as_f64()),
            Some(_) => Err(Reason::BadClaim.because(format!("claim `{name}` is not a number"))),
        };
        let leeway = settings.leeway.as_ref().map(|leeway| leeway.0.as_secs_f64());
        let expiry = time("exp")?.ok_or(Reason::BadClaim.because("claim `exp` is missing"))?;
        Ok(Self {
            from: time("nbf")?.unwrap_or(0.0) - leeway.unwrap_or(DEFAULT_EARLY_LEEWAY_SECONDS),
            until: expiry + leeway.unwrap_or(0.0),
        })
    }

    pub fn check(self, now: Timestamp) -> Result<(), Refusal> {
        let now = now.as_duration().as_secs_f64();
        if now >= self.until {
            let detail = format!("claim `exp` passed {:.0} s ago", now - self.until);
            Err(Reason::TokenExpired.because(detail))
        } else if now < self.from {
            let detail = format!("claim `nbf` is {:.0} s away", (self.from - now).min(1e12));
            Err(Reason::TokenNotYetValid.because(detail))
        } else {
            Ok(())
        }
    }

    pub fn remaining(self, now: Timestamp) -> std::time::Duration {
        let seconds = self.until - now.as_duration().as_secs_f64();
        std::time::Duration::try_from_secs_f64(seconds.clamp(0.0, 86_400.0)).unwrap_or_default()
    }
}

pub fn check_audience(claims: &Claims, settings: &IssuerSettings) -> Result<(), Refusal> {
    let found = claims.get("aud");
    let offered = match found {
        Some(Value::Array(items)) => items.as_slice(),
        Some(single) => std::slice::from_ref(single),
        None => &[],
    };
    if offered.iter().any(|audience| settings.audience.iter().any(|wanted| audience == wanted)) {
        return Ok(());
    }
    let found = found.map_or("nothing".to_owned(), Value::to_string);
    let (expected, found) = (&settings.audience.value, excerpt(&found, 200));
    Err(Reason::WrongAudience
        .because(format!("claim `aud`: expected one of {expected:?}, found {found}")))
}
