//! Replaces a CPU or a standard that libclang does not know by the nearest that it does.

use super::clang::{self, Ast, Purpose};
use std::path::Path;

/// What any x86 CPU that is too new for libclang can do.
const RECENT_X86: &str = "-march=x86-64-v3";

fn is_negotiable(flag: &str) -> bool {
    flag.starts_with("-m") && !["-m16", "-m32", "-m64", "-mx32"].contains(&flag) || flag.starts_with("-std=")
}

fn is_accepted(flags: &[String]) -> bool {
    let ast = Ast::parse(
        Path::new(clang::PRELUDE),
        &[flags, &["-xc".to_owned()]].concat(),
        "\n",
        &Default::default(),
        Purpose::Lower,
    );
    ast.is_ok_and(|ast| ast.errors().is_empty())
}

/// The flag, and then ever less of it: `-mcpu=a.b+crc`, `-mcpu=a.b`, `-mcpu=a`.
fn alternatives(flag: &str) -> Vec<&str> {
    let mut all = vec![flag];
    all.extend(flag.rmatch_indices(['+', '_', '.']).map(|(end, _)| &flag[..end]));
    all.extend(flag.starts_with("-march=").then_some(RECENT_X86));
    all.extend(flag.starts_with("-std=").then_some("-std=gnu23").filter(|_| flag.contains('2')));
    all
}

/// Changes the flags that libclang refuses, and gives a note for each.
pub fn negotiate(flags: &mut Vec<String>) -> Vec<String> {
    let is_target = |flag: &&String| flag.starts_with("--target=") || flag.starts_with("-m") && !is_negotiable(flag);
    let mut accepted: Vec<String> = flags.iter().filter(is_target).cloned().collect();
    if !is_accepted(&accepted) {
        return Vec::new();
    }
    let mut doubtful: Vec<String> = flags.iter().filter(|flag| is_negotiable(flag)).cloned().collect();
    // The others may be valid only on the right CPU.
    doubtful.sort_by_key(|flag| !flag.starts_with("-march=") && !flag.starts_with("-mcpu="));
    let mut notes = Vec::new();
    for flag in doubtful {
        let mut candidates = alternatives(&flag).into_iter().map(str::to_owned);
        let nearest = candidates.find(|it| is_accepted(&[&accepted[..], std::slice::from_ref(it)].concat()));
        match &nearest {
            Some(same) if *same == flag => {}
            Some(other) => {
                notes.push(format!("libclang does not know {flag}, so the code is parsed with {other}"));
                flags.iter_mut().filter(|it| **it == flag).for_each(|it| it.clone_from(other));
            }
            None => {
                notes.push(format!("libclang does not know {flag}, so the code is parsed without it"));
                flags.retain(|it| *it != flag);
            }
        }
        accepted.extend(nearest);
    }
    notes
}
