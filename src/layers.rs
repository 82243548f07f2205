//! A test that imports point down the layers of `docs/architecture.md`.
//!
//! It follows the `mod` declarations from `lib.rs`, and resolves each path that begins with `crate` or `super`.
//! Whatever is under `#[cfg(test)]` is exempt, since a test may set up its subject through the layers above.

use std::fs;
use std::path::Path;

/// The layers from the top down. A module may import its own layer and those after it.
const LAYERS: &[&[&str]] = &[
    &["cli"],
    &["console"],
    &["api"],
    &["files"],
    &["delivery"],
    &["engine"],
    &["store"],
    &["settings"],
    &["webhooks", "processor"],
    &["credit::audit", "credit::upgrade"],
    &["credit::commands"],
    &["credit::billing"],
    &["credit::model"],
    &["brokerage"],
    &["keys", "metrics"],
    &["values", "limits"],
];

/// The one module that may use the crate of table rows.
const USER_OF_ENTITIES: &str = "store";

fn is_within(path: &str, module: &str) -> bool {
    path.strip_prefix(module).is_some_and(|rest| rest.is_empty() || rest.starts_with("::"))
}

fn layer_of(path: &str) -> Option<usize> {
    LAYERS.iter().position(|modules| modules.iter().any(|module| is_within(path, module)))
}

/// Whether the module is divided into layers, as the crate's root and `credit` are.
fn is_divided(path: &str) -> bool {
    path.is_empty() || (layer_of(path).is_none() && LAYERS.concat().iter().any(|it| is_within(it, path)))
}

fn is_word(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

/// The length of the comment, string or character literal that `text` begins with, if it begins with one.
fn skipped_length(text: &str) -> Option<usize> {
    let through =
        |from: usize, end: &str| text[from..].find(end).map_or(text.len(), |at| from + at + end.len());
    if text.starts_with("//") {
        return Some(through(2, "\n"));
    }
    if text.starts_with("/*") {
        return Some(through(2, "*/"));
    }
    if let Some(raw) = text.strip_prefix('r').or(text.strip_prefix("br")) {
        let (hashes, quoted) = raw.split_at(raw.len() - raw.trim_start_matches('#').len());
        return quoted
            .starts_with('"')
            .then(|| through(text.len() - quoted.len() + 1, &format!("\"{hashes}")));
    }
    let mut characters = text.char_indices();
    let quote = match characters.next()? {
        (_, '"') => '"',
        // Any other apostrophe begins a lifetime.
        (_, '\'') if text.starts_with("'\\") || text.chars().nth(2) == Some('\'') => '\'',
        _ => return None,
    };
    while let Some((at, character)) = characters.next() {
        if character == '\\' {
            characters.next();
        } else if character == quote {
            return Some(at + 1);
        }
    }
    Some(text.len())
}

/// Splits source code into words, `::` and single marks, without its comments and literals.
fn tokens(mut text: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    while let Some(first) = text.chars().next() {
        if let Some(length) = skipped_length(text) {
            text = &text[length..];
            continue;
        }
        let length = match first {
            _ if is_word(first) => text.find(|character| !is_word(character)).unwrap_or(text.len()),
            _ if text.starts_with("::") => 2,
            _ => first.len_utf8(),
        };
        if !first.is_whitespace() {
            tokens.push(&text[..length]);
        }
        text = &text[length..];
    }
    tokens
}

/// Splits the tokens after the item, field or statement that they begin with.
fn split_item<'a>(tokens: &'a [&'a str]) -> (&'a [&'a str], &'a [&'a str]) {
    let mut depth = 0;
    let mut has_keyword = false;
    for (at, token) in tokens.iter().enumerate() {
        match *token {
            "{" | "(" | "[" => depth += 1,
            "}" | ")" | "]" if depth == 0 => return tokens.split_at(at),
            "}" | ")" | "]" => depth -= 1,
            // The generics of these can hold a comma that does not end them.
            "fn" | "impl" | "struct" | "enum" | "trait" | "type" | "const" | "static" => has_keyword = true,
            _ => {}
        }
        if depth == 0 && (matches!(*token, ";" | "}") || (*token == "," && !has_keyword)) {
            return tokens.split_at(at + 1);
        }
    }
    (tokens, &[])
}

/// Reads one path, or a group of them in braces, and adds each to `paths` as it is from the crate's root.
fn resolve<'a>(mut path: Vec<&'a str>, tokens: &mut &[&'a str], paths: &mut Vec<String>) {
    while let Some(token) = tokens.split_off_first() {
        match *token {
            "{" => {
                while tokens.first().is_some_and(|next| *next != "}") {
                    resolve(path.clone(), tokens, paths);
                    // This passes over a renaming with `as`, and the comma.
                    while tokens.first() != Some(&"}")
                        && tokens.split_off_first().is_some_and(|it| *it != ",")
                    {}
                }
                tokens.split_off_first();
                return;
            }
            "crate" => path.clear(),
            "super" => drop(path.pop()),
            "self" => {}
            name => path.push(name),
        }
        let Some(rest) = tokens.strip_prefix(&["::"]) else { break };
        *tokens = rest;
    }
    paths.push(path.join("::"));
}

/// Gives the source of a module from its path.
type Sources<'a> = &'a dyn Fn(&[&str]) -> String;

/// What breaks the layering in a module and in those that it declares.
fn violations<'a>(module: &[&'a str], mut rest: &'a [&'a str], sources: Sources) -> Vec<String> {
    let name = module.join("::");
    if layer_of(&name).is_none() && !is_divided(&name) {
        return vec![format!("{name} is missing from LAYERS")];
    }
    let mut found = Vec::new();
    let mut imports = Vec::new();
    while !rest.is_empty() {
        match rest {
            ["#", "[", "cfg", "(", "test", ")", "]", item @ ..] => rest = split_item(item).1,
            ["mod", child, ";", after @ ..] => {
                let child = [module, &[child]].concat();
                found.extend(violations(&child, &tokens(&sources(&child)), sources));
                rest = after;
            }
            ["mod", child, "{", ..] => {
                let (item, after) = split_item(rest);
                found.extend(violations(&[module, &[child]].concat(), &item[3..], sources));
                rest = after;
            }
            ["crate" | "super", "::", ..] => resolve(module.to_vec(), &mut rest, &mut imports),
            ["entity", "::", after @ ..] if !is_within(&name, USER_OF_ENTITIES) => {
                found.push(format!("{name} imports entity"));
                rest = after;
            }
            _ => rest = &rest[1..],
        }
    }
    // A path to a divided module is refused too, since every layer in it could be reached through that name.
    let own_layer = layer_of(&name);
    let upward = imports.iter().filter(|path| own_layer.is_none() || layer_of(path) < own_layer);
    found.extend(upward.map(|path| format!("{name} imports {path}")));
    found
}

fn violations_in_crate(sources: Sources) -> Vec<String> {
    violations(&[], &tokens(&sources(&[])), sources)
}

#[test]
fn imports_point_down_the_layers() {
    let found = violations_in_crate(&|module| {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
        let path = root.join(if module.is_empty() { "lib".to_owned() } else { module.join("/") });
        fs::read_to_string(path.with_extension("rs"))
            .or_else(|_| fs::read_to_string(path.join("mod.rs")))
            .unwrap_or_else(|error| panic!("cannot read the module at {}: {error}", path.display()))
    });
    assert!(found.is_empty(), "the layers are broken:\n{}", found.join("\n"));
}

/// Checks a crate whose only code is `source`, in `credit::billing::fees`.
fn violations_in_fees(source: &str) -> Vec<String> {
    violations_in_crate(&|module| match module {
        [] => "mod credit;".to_owned(),
        ["credit"] => "pub mod billing;".to_owned(),
        ["credit", "billing"] => "pub mod fees;".to_owned(),
        _ => source.to_owned(),
    })
}

#[test]
fn an_upward_import_is_caught_however_it_is_written() {
    for (source, imported) in [
        ("use crate::store::Store;", "store::Store"),
        ("use crate::{values::{money, text as words}, api::Reply, limits};", "api::Reply"),
        ("use crate::credit::{model::fee, commands::{self}};", "credit::commands"),
        ("use super::super::commands::draft::*;", "credit::commands::draft::*"),
        ("use crate::credit;", "credit"),
        ("fn late<'a>(_: &'a str) { let _ = '\"'; crate::engine::start(); }", "engine::start"),
        ("#[cfg(test)] use crate::cli; use crate::settings::Settings;", "settings::Settings"),
        ("use entity::account;", "entity"),
    ] {
        assert_eq!(violations_in_fees(source), [format!("credit::billing::fees imports {imported}")]);
    }
    assert_eq!(
        violations_in_fees("mod caps { use super::super::super::audit; }"),
        ["credit::billing::fees::caps imports credit::audit"]
    );
}

#[test]
fn downward_imports_comments_strings_and_tests_are_allowed() {
    let source = r##"
        use super::{bill, super::model::fee::Fee};
        use crate::values::money::Money;
        /// See [`crate::api`].
        const NAMES: [&str; 2] = ["\" crate::api", r#"" crate::api"#];
        #[cfg(test)]
        mod tests { fn first() {} use crate::settings::default_policy; }
    "##;
    assert_eq!(violations_in_fees(source), [""; 0]);
}

#[test]
fn a_module_without_a_layer_is_caught() {
    let found = violations_in_crate(&|module| match module {
        [] => "mod reports; mod credit; #[cfg(test)] mod fuzz;".to_owned(),
        ["credit"] => "pub mod scoring;".to_owned(),
        _ => String::new(),
    });
    assert_eq!(found, ["reports is missing from LAYERS", "credit::scoring is missing from LAYERS"]);
}
