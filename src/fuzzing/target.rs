//! Paths and queries, against the URL standard and the liberties that servers take with it.

use percent_encoding::percent_decode_str;
use url::Url;

use super::{NOW, decide};
use crate::check::request::OwnedRequest;

/// The input is a request's path and query.
pub fn target(data: &[u8]) -> bool {
    let mut request = OwnedRequest::new("GET", "/", NOW);
    request.target = data.to_vec();
    request.add_header("x-api-key", "apk_ci7_secret");
    let decision = decide(&request.as_raw());
    let (Ok(_), Some(route)) = (&decision.outcome, decision.record.route) else { return false };

    let url = Url::parse(&format!("http://api.test{}", String::from_utf8_lossy(data))).unwrap();
    let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let paths = [url.path(), url.path().split(';').next().unwrap()]
        .map(|path| [path.to_owned(), decode(path), decode(&decode(path))])
        .concat();
    for (path, quirks) in paths.iter().flat_map(|path| (0..8).map(move |quirks| (path, quirks))) {
        let segments = lenient_segments(path, quirks);
        let is_covered = match Vec::from_iter(segments.iter().map(String::as_str))[..] {
            ["admin", ..] | ["r", _, "admin", ..] => false,
            ["orgs", org] | ["p", _, org, ..] => !route.is_public() && decode(org) == "acme",
            [account, "billing"] => account == "docs",
            _ => true,
        };
        assert!(is_covered, "{path} reaches {segments:?}");
    }
    let named = match route.name.as_str() {
        "GET /orgs/{org}" => vec![decode(url.path_segments().unwrap().nth(1).unwrap())],
        "GET /search" => url
            .query_pairs()
            .filter(|(name, _)| name.eq_ignore_ascii_case("org"))
            .map(|(_, value)| value.into())
            .collect(),
        _ => return true,
    };
    assert_eq!(named, ["acme"]);
    true
}

/// The segments that a lenient server would find. Each bit of `quirks` turns on one kind of
/// leniency.
fn lenient_segments(path: &str, quirks: u8) -> Vec<String> {
    let [backslashes, parameters, spaces] = [1, 2, 4].map(|bit| quirks & bit != 0);
    let mut segments = Vec::new();
    for piece in path.split(|c| c == '/' || (backslashes && c == '\\')) {
        let piece = piece.split(|c| parameters && c == ';').next().unwrap();
        match piece.trim_matches(|c: char| spaces && c.is_whitespace()) {
            "" | "." => {}
            ".." => drop(segments.pop()),
            name => segments.push(name.to_lowercase()),
        }
    }
    segments
}
