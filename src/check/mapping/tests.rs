use super::*;
use crate::check::request::{OwnedRequest, Request};
use crate::check::vocabulary::Vocabulary;
use crate::common::input::yaml::{At, Report};
use crate::common::input::{BundleFiles, SourceFile};

/// Public routes, each written as `METHOD /path` with optional further keys after a comma.
fn table(routes: &[&str]) -> Result<RouteTable, String> {
    let entry = |route: &&str| {
        let (route, more) = route.split_once(", ").unwrap_or((route, ""));
        format!("- {{route: '{route}', public: true, {more}}}\n")
    };
    let text: String = routes.iter().map(entry).collect();
    let mut report = Report::new(SourceFile::decode("api.yaml", text.as_bytes()).unwrap());
    let specs: Vec<At<RouteSpec>> = report.read().unwrap().unwrap();
    let (vocabulary, files, problems) =
        (&Vocabulary::default(), &Default::default(), &mut Default::default());
    let mut context = CompileContext {
        vocabulary,
        files: BundleFiles::of(files),
        report: &mut report,
        problems,
        descriptors: Default::default(),
    };
    let table =
        RouteTable::compile(&TableSpec { routes: &specs, ..TableSpec::default() }, &mut context);
    report.finish(Some(table)).map_err(|problems| problems.to_string())
}

/// The route's name, or the reason for the refusal.
fn find(table: &RouteTable, method: &str, url: &str) -> String {
    let owned = OwnedRequest::new(method, url, jiff::Timestamp::UNIX_EPOCH);
    let raw = owned.as_raw();
    let found = Request::parse(&raw).and_then(|request| table.find(&request, method));
    found.map_or_else(|refusal| refusal.reason.name().to_owned(), |found| found.route.name.clone())
}

#[test]
fn the_most_specific_route_wins_in_any_order() {
    let mut routes =
        ["GET /**", "GET /a/**", "GET /a/{x}", "GET /a/b", "GET /{x}/b/c", "GET /a/{x}/d"];
    for _ in 0..2 {
        routes.reverse();
        let table = table(&routes).unwrap();
        for (path, expected) in [
            ("/a/b/", "GET /a/b"),
            ("/a/z", "GET /a/{x}"),
            ("/a", "GET /a/**"),
            ("/a/b/d", "GET /a/{x}/d"),
            ("/a/b/c", "GET /a/**"),
            ("/z/b/c", "GET /{x}/b/c"),
            ("/", "GET /**"),
        ] {
            assert_eq!(find(&table, "GET", path), expected);
        }
    }
}

#[test]
fn methods_are_exact_and_head_follows_get() {
    let table = table(&["get /a", "ANY /a", "POST /b/new", "GET /b/{id}"]).unwrap();
    assert_eq!(find(&table, "HEAD", "/a"), "get /a");
    assert_eq!(find(&table, "DELETE", "/a"), "ANY /a");
    assert_eq!(find(&table, "GET", "/b/new"), "GET /b/{id}");
    assert_eq!(find(&table, "get", "/a"), "no_route");
    assert_eq!(find(&table, "TRACE", "/a"), "no_route");
}

#[test]
fn a_host_outranks_a_path() {
    let routes = ["GET /a", "GET /**, host: Admin.test", "GET /a, host: '{org}.test'"];
    let table = table(&routes).unwrap();
    assert_eq!(find(&table, "GET", "ADMIN.test.:80/a"), "GET /** on Admin.test");
    assert_eq!(find(&table, "GET", "acme.test/a"), "GET /a on {org}.test");
    assert_eq!(find(&table, "GET", "x.acme.test/a"), "GET /a");
}

#[test]
fn another_spelling_cannot_slip_into_a_wider_route() {
    let all = "allow_in_path: [encoded_slash, semicolon, empty_segment]";
    let table = table(&["GET /admin/users", &format!("GET /**, {all}")]).unwrap();
    for path in [
        "/ADMIN/users",
        "/admin/u%C5%BFers",
        "/admin;x/users",
        "/admin%2Fusers",
        "//admin/users",
        "/%2561dmin/users",
        "/admin%3Bx/users",
        "/admin/users%20",
    ] {
        assert_eq!(find(&table, "GET", path), "ambiguous_path", "{path}");
    }
    for path in ["/Other", "/a;x", "/a%2Fb", "/a//b"] {
        assert_eq!(find(&table, "GET", path), "GET /**", "{path}");
    }
}

#[test]
fn ties_and_bad_templates_fail_at_load() {
    for (routes, message) in [
        (&["GET /a/{x}", "GET /a/{y}/"][..], "api.yaml:2:11: `GET /a/{y}/` matches the same"),
        (&["GET /**/a"], "can only end a path"),
        (&["GET /a/:id"], "write {name}"),
        (&["GET /a/{x}{y}"], "no text between"),
        (&["GET /a/{x"], "malformed parameter"),
        (&["GET /a/v{x=**}"], "whole segments"),
        (&["GET /{x=**}/a/{y=**}"], "can have one `**`"),
        (&["GET /{x=**}/{y}", "GET /{x}/{y=**}"], "matches the same"),
        (&["GET /{x}.json", "GET /{y}.json"], "matches the same"),
        (&["GET /a?x=1&y", "GET /a?y&x=1"], "matches the same"),
        (&["GET /a?x={x}"], "not a condition"),
        (&["GET /a?access_token"], "holds a credential"),
        (&["GET /{x}/{x}"], "appears twice"),
        (&["GETT /a"], "did you mean `GET`?"),
        (&["/a"], "not a method and a path"),
        (&["GET /a, host: 'a.test:80'"], "without scheme or port"),
        (&["GET /a, id: header.Authorization"], "holds a credential"),
        (&["GET /a, id: query.access_token"], "holds a credential"),
        (&["GET /a, tenant: query.org"], "a public route takes no"),
    ] {
        let error = table(routes).err().unwrap();
        assert!(error.contains(message), "{error}");
    }
}
