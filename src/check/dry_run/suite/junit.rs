//! Test results as JUnit XML, which CI systems show beside a pull request.

use super::{Outcome, Results};

pub fn junit(results: &Results) -> String {
    let counts = |cases: &[Outcome]| {
        let failures = cases.iter().filter(|case| case.failure.is_some()).count();
        format!("tests=\"{}\" failures=\"{failures}\"", cases.len())
    };
    let mut xml = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites {}>\n",
        counts(&results.cases)
    );
    for cases in results.cases.chunk_by(|a, b| a.file == b.file) {
        let file = cases.first().map(|case| escape(&case.file)).unwrap_or_default();
        xml += &format!("  <testsuite name=\"{file}\" {}>\n", counts(cases));
        for case in cases {
            let failure = case
                .failure
                .as_ref()
                .map(|why| format!("<failure message=\"{}\"/>", escape(&why.to_string())));
            let (name, failure) = (escape(&case.name), failure.unwrap_or_default());
            xml += &format!(
                "    <testcase classname=\"{file}\" name=\"{name}\">{failure}</testcase>\n"
            );
        }
        xml += "  </testsuite>\n";
    }
    xml + "</testsuites>\n"
}

/// XML cannot hold most control characters at all, escaped or not.
fn escape(text: &str) -> String {
    let escaped =
        text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;");
    escaped.replace(|c: char| c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}'), " ")
}
