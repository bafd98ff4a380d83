//! The source keeps to the rules for imports in docs/architecture.md.

use std::collections::{BTreeMap, BTreeSet};

use crate::docs::{page, rust_files};

/// A module or an item, from the crate's root.
type Path = Vec<String>;

/// For each module, what it imports or names by a path.
struct Imports(BTreeMap<Path, Vec<Path>>);

#[test]
fn modules_import_only_those_above_them_in_the_architecture() {
    let page = page("docs/architecture.md");
    let cells = page.lines().filter_map(|line| line.strip_prefix("| `")?.split(" |").next());
    let order =
        Vec::from_iter(cells.flat_map(|cell| cell.split(", ")).map(|name| name.trim_matches('`')));
    let row = |module: &Path| {
        let names = [2, 1].map(|length| module[..length.min(module.len())].join("::"));
        let row = names.iter().find_map(|name| order.iter().position(|listed| listed == name));
        row.unwrap_or_else(|| panic!("`{}` is not listed", names[0]))
    };
    let (imports, is_group) =
        (Imports::read(), |module: &Path| matches!(&module[..], [name] if name != "runtime"));
    for (user, used) in
        imports.between_modules().filter(|(user, _)| !user.is_empty() && !is_group(user))
    {
        assert!(row(&used) <= row(user), "{user:?} imports {used:?}");
    }
}

#[test]
fn no_files_or_folders_import_each_other_in_a_circle() {
    let (imports, mut edges) = (Imports::read(), BTreeSet::new());
    for (user, used) in imports.between_modules() {
        // A module and its own files are one unit, so only the branches that they are in count.
        if let Some(fork) = user.iter().zip(&used).position(|(a, b)| a != b) {
            edges.insert((user[..=fork].join("::"), used[..=fork].join("::")));
        }
    }
    assert!(edges.len() > 300, "found only {} imports", edges.len());
    // Whatever imports nothing, or is imported by nothing, is in no circle.
    loop {
        let (users, used): (BTreeSet<_>, BTreeSet<_>) = edges.iter().cloned().unzip();
        if users == used {
            break;
        }
        edges.retain(|(from, to)| used.contains(from) && users.contains(to));
    }
    assert!(edges.is_empty(), "{edges:#?}");
}

impl Imports {
    fn read() -> Self {
        let files = rust_files("src").into_iter().filter(|(name, _)| !name.ends_with("tests.rs"));
        let modules = files.map(|(name, text)| {
            let names = name.trim_end_matches(".rs").split('/').skip(1);
            let names = names.filter(|name| !["mod", "lib", "main"].contains(name));
            let module = Path::from_iter(names.map(str::to_owned));
            let paths = paths_in(&text).iter().map(|path| absolute(&module, path)).collect();
            (module, paths)
        });
        Self(modules.collect())
    }

    fn between_modules(&self) -> impl Iterator<Item = (&Path, Path)> {
        let all =
            self.0.iter().flat_map(|(user, paths)| paths.iter().map(move |path| (user, path)));
        all.map(|(user, path)| (user, self.defining_module(path)))
    }

    /// Follows a module's re-exports down to its own files.
    fn defining_module(&self, path: &Path) -> Path {
        let length =
            (0..=path.len()).rfind(|length| self.0.contains_key(&path[..*length])).unwrap();
        let (module, item) = (&path[..length], path.get(length));
        let is_reexport = |import: &&Path| {
            import.last() == item
                && import.starts_with(module)
                && self.0.contains_key(&import[..=length])
        };
        let reexport =
            self.0[module].iter().filter(|import| import.len() > length).find(is_reexport);
        reexport.map_or(module.to_vec(), |import| self.defining_module(import))
    }
}

/// The paths in `use` statements, and those that start with `crate::`, outside comments and tests.
fn paths_in(source: &str) -> Vec<String> {
    let lines = source.split("mod tests {").next().unwrap().lines();
    let code =
        String::from_iter(lines.map(|line| format!(" {}", line.split("//").next().unwrap())));
    let mut paths = Vec::new();
    for statement in code.split(" use ").skip(1) {
        let mut prefixes = vec![String::new()];
        for piece in statement.split(';').next().unwrap().split_inclusive(['{', '}', ',']) {
            let name =
                piece.trim_end_matches(['{', '}', ',']).split_whitespace().next().unwrap_or("");
            let path = format!("{}{name}", prefixes.last().map_or("", String::as_str));
            if piece.ends_with('{') {
                prefixes.push(path);
                continue;
            }
            paths.extend((!name.is_empty()).then_some(path));
            prefixes
                .truncate(prefixes.len() - usize::from(piece.ends_with('}') && prefixes.len() > 1));
        }
    }
    let words = code.split(|c: char| !c.is_alphanumeric() && !"_:".contains(c));
    let inline = words.filter(|word| word.starts_with("crate::") && !word.ends_with(':'));
    paths.into_iter().chain(inline.map(str::to_owned)).collect()
}

/// A path into another crate ends up below `module`, where it counts as that module's own.
fn absolute(module: &Path, path: &str) -> Path {
    let mut absolute = module.clone();
    for name in path.split("::") {
        match name {
            "crate" => absolute.clear(),
            "super" => drop(absolute.pop()),
            "self" => {}
            name => absolute.push(name.to_owned()),
        }
    }
    absolute
}
