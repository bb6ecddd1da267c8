//! The identity of a finding from one run to the next.

use super::source::{Sources, file_name};
use super::{Finding, Rule, Site};
use rustc_hash::FxHashMap;
use std::path::PathBuf;

/// How many findings that look alike [`is_fingerprint_at`] tries.
const MOST_ALIKE: u32 = 16;

/// Fills `module` and `fingerprint` of all of one module's findings, and reads their sources to do so, unless
/// those are `replaced`.
///
/// `module` must not hold the checkout's path. Baselines store the result, so the recipe is a
/// promise: it takes no line number, folder, message or note.
pub fn fingerprint(module: &str, findings: &mut [Finding], replaced: &[(PathBuf, Vec<u8>)]) {
    let mut sources = Sources::with(replaced);
    let mut seen: FxHashMap<blake3::Hash, u32> = FxHashMap::default();
    // Findings that look alike are numbered in source order. The more confident come first, so
    // that `--confidence` does not renumber them.
    let mut in_order: Vec<&mut Finding> = findings.iter_mut().collect();
    in_order.sort_by_key(|f| (std::cmp::Reverse(f.confidence), f.location.line, f.location.column));
    for finding in in_order {
        let hasher = start(finding.rule, module, &finding.subject, &finding.location, &mut sources);
        let alike = seen.entry(hasher.finalize()).or_default();
        finding.fingerprint = finish(hasher, *alike);
        *alike += 1;
        finding.module = module.to_owned();
    }
}

/// Whether a finding with this rule, module and subject, placed at `site`, could have the fingerprint.
pub(super) fn is_fingerprint_at(
    fingerprint: &str,
    (rule, module, subject): (Rule, &str, &str),
    site: &Site,
    sources: &mut Sources,
) -> bool {
    let hasher = start(rule, module, subject, site, sources);
    (0..MOST_ALIKE).any(|alike| finish(hasher.clone(), alike) == fingerprint)
}

fn start(rule: Rule, module: &str, subject: &str, at: &Site, sources: &mut Sources) -> blake3::Hasher {
    let code = code_of(&sources.get(&at.file).line(at.line).unwrap_or_default());
    let mut hasher = blake3::Hasher::new();
    for part in [&rule.to_string(), module, &without_positions(subject), file_name(&at.file), &at.function, &code] {
        hasher.update(part.as_bytes()).update(b"\0");
    }
    hasher
}

fn finish(mut hasher: blake3::Hasher, alike: u32) -> String {
    hasher.update(&alike.to_le_bytes()).finalize().to_hex()[..20].to_owned()
}

/// The line without white space and comments.
fn code_of(line: &str) -> String {
    let mut code = String::new();
    let mut rest = line;
    while let Some((before, comment)) = rest.split_once("/*") {
        code.push_str(before);
        rest = comment.split_once("*/").map_or("", |(_, after)| after);
    }
    code.push_str(rest);
    code.truncate(code.find("//").unwrap_or(code.len()));
    code.split_whitespace().collect()
}

/// An object with no name may be called after where it is made, as in `malloc@/src/a.c:12`.
pub(super) fn without_positions(subject: &str) -> String {
    let mut kept = String::new();
    for (index, piece) in subject.split(':').enumerate() {
        let rest = if index == 0 { piece } else { piece.trim_start_matches(|c: char| c.is_ascii_digit()) };
        match (rest.find('/'), rest.rfind('/')) {
            (Some(first), Some(last)) => kept.extend([&rest[..first], &rest[last + 1..]]),
            _ => kept.push_str(rest),
        }
    }
    kept
}
