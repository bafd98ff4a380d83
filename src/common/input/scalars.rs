//! Values that several file formats spell the same way.

use std::str::FromStr;
use std::time::Duration;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::yaml::{At, Report};

/// The version of this file's format: 1.
#[derive(Clone, Copy, Debug, Deserialize, JsonSchema, PartialEq)]
#[serde(try_from = "u32")]
pub struct FormatVersion;

impl TryFrom<u32> for FormatVersion {
    type Error = String;

    fn try_from(version: u32) -> Result<Self, String> {
        match version {
            1 => Ok(Self),
            _ => Err(format!("this cedargate reads format version 1, not {version}")),
        }
    }
}

/// A length of time with its unit, such as `500ms`, `30s`, `15m`, `12h` or `7d`.
#[derive(Clone, Copy, Debug, Deserialize, JsonSchema, PartialEq, Eq, Hash)]
#[serde(try_from = "String")]
pub struct Interval(pub Duration);

impl Interval {
    /// Keeps arithmetic on instants far from overflow.
    const LONGEST: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

    /// The setting's value, or else `default` seconds. A value under one second is reported as an
    /// error.
    pub fn at_least_a_second(
        setting: &Option<At<Self>>,
        default: u64,
        report: &mut Report,
    ) -> Duration {
        if let Some(short) = setting.as_ref().filter(|interval| interval.0 < Duration::from_secs(1))
        {
            report.error(short.node, "this must be at least 1s");
        }
        setting.as_ref().map_or(Duration::from_secs(default), |interval| interval.0)
    }
}

impl FromStr for Interval {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let duration = humantime::parse_duration(text).ok().filter(|d| *d <= Self::LONGEST);
        duration.map(Self).ok_or_else(|| {
            format!("`{text}` is not a duration; write a number and a unit, such as 30s or 15m")
        })
    }
}

impl TryFrom<String> for Interval {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

/// An instant such as `2027-06-01T00:00:00Z`. A date alone means the start of that day in UTC.
#[derive(Clone, Copy, Debug, Deserialize, Serialize, JsonSchema, PartialEq)]
#[serde(try_from = "String")]
pub struct Moment(#[schemars(with = "String")] pub Timestamp);

impl FromStr for Moment {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Ok(instant) = text.parse() {
            return Ok(Self(instant));
        }
        match text.parse::<jiff::civil::DateTime>() {
            Ok(day) if text.len() == "2027-06-01".len() => {
                TimeZone::UTC.to_timestamp(day).map(Self).map_err(|error| error.to_string())
            }
            Ok(_) => Err(format!("`{text}` has no time zone; add Z or an offset such as +02:00")),
            Err(_) => Err(format!(
                "`{text}` is not a time; write it as 2027-06-01 or 2027-06-01T00:00:00Z"
            )),
        }
    }
}

impl TryFrom<String> for Moment {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn moments_need_a_zone_unless_they_are_a_date() {
        let read = |text: &str| text.parse::<Moment>().map(|moment| moment.0.to_string());
        assert_eq!(read("2027-06-01").unwrap(), "2027-06-01T00:00:00Z");
        assert_eq!(read("2027-06-01 02:00:00+02:00").unwrap(), "2027-06-01T00:00:00Z");
        assert!(read("2027-06-01T02:00:00").unwrap_err().contains("no time zone"));
        assert!(read("01/06/2027").unwrap_err().contains("not a time"));
    }

    #[test]
    fn intervals_need_a_unit() {
        assert_eq!("2m".parse(), Ok(Interval(Duration::from_secs(120))));
        assert!("30".parse::<Interval>().unwrap_err().contains("unit"));
    }
}
