//! Regular English plurals, for default names. Irregular ones are written out in the bundle.

pub fn singular(noun: &str) -> String {
    let ends = |endings: &[&str]| endings.iter().any(|ending| noun.ends_with(ending));
    if let Some(stem) = noun.strip_suffix("ies").filter(|stem| stem.len() > 1) {
        format!("{stem}y")
    } else if ends(&["sses", "xes", "tches", "nches", "shes", "tuses"]) {
        noun.strip_suffix("es").unwrap_or(noun).to_owned()
    } else if ends(&["ss", "us", "is"]) {
        noun.to_owned()
    } else {
        noun.strip_suffix('s').unwrap_or(noun).to_owned()
    }
}

pub fn plural(noun: &str) -> String {
    match noun.strip_suffix('y').filter(|stem| !stem.ends_with(['a', 'e', 'o', 'u'])) {
        Some(stem) => format!("{stem}ies"),
        None if ["s", "x", "ch", "sh"].iter().any(|ending| noun.ends_with(ending)) => {
            format!("{noun}es")
        }
        None => format!("{noun}s"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOUNS: [(&str, &str); 6] = [
        ("task", "tasks"),
        ("policy", "policies"),
        ("key", "keys"),
        ("address", "addresses"),
        ("status", "statuses"),
        ("batch", "batches"),
    ];

    #[test]
    fn regular_nouns_inflect() {
        for (one, many) in NOUNS {
            assert_eq!([singular(many), singular(one), plural(one)], [one, one, many]);
        }
    }
}
