//! What the schema's types cannot check: that names are declared, and that keys fit together.

use super::callbacks::EntryModel;
use super::path::{Path, Root};
use super::schema::{FunctionModel, ModelFile, Protocol};
use super::source::{ModelError, Place, Source, suggest};
use petgraph::algo::toposort;
use petgraph::graph::DiGraph;
use rustc_hash::FxHashSet;

/// The sorts of name that one model declares and another refers to.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Sort {
    Kind,
    Entry,
    Qualifier,
}

pub(super) type Mention<'a> = (Sort, &'a str);

#[derive(Default)]
pub(super) struct Declared([FxHashSet<String>; 3]);

impl Declared {
    pub fn add(&mut self, file: &ModelFile) {
        self.0[Sort::Kind as usize].extend(file.lock.keys().cloned());
        self.0[Sort::Entry as usize].extend(file.entry.iter().map(|entry| entry.name.clone()));
        for Protocol { name, qualifiers, .. } in &file.protocol {
            self.0[Sort::Qualifier as usize].extend(qualifiers.iter().map(|qualifier| format!("{name}.{qualifier}")));
        }
    }

    pub fn has(&self, (sort, name): Mention) -> bool {
        self.0[sort as usize].contains(name)
    }

    /// Refuses a file that mentions anything else.
    pub fn check(&self, source: &Source, file: &ModelFile) -> Result<(), ModelError> {
        let of_functions = file.function.iter().map(function_mentions).enumerate().map(|found| ("function", found));
        let of_entries = file.entry.iter().map(entry_mentions).enumerate().map(|found| ("entry", found));
        for (table, (index, mentions)) in of_functions.chain(of_entries) {
            let Some((sort, name)) = mentions.into_iter().find(|&mention| !self.has(mention)) else { continue };
            let (what, declaration) = match sort {
                Sort::Kind => ("lock kind", format!("declare it as [lock.{name}]")),
                Sort::Entry => ("entry name", "declare it in an [[entry]]".to_owned()),
                Sort::Qualifier => ("qualifier", "declare it in a [[protocol]], and write `protocol.qualifier`".into()),
            };
            let known = || self.0[sort as usize].iter().map(String::as_str);
            let qualified = known().filter(|known| known.split_once('.').is_some_and(|(_, own)| own == name)).min();
            let help = match qualified.map(|full| format!("did you mean `{full}`?")).or_else(|| suggest(name, known()))
            {
                Some(suggestion) => format!("{suggestion} (or {declaration})"),
                None => declaration,
            };
            let place = Place { table, index, word: Some(name) };
            return Err(source.error(place, format!("unknown {what} `{name}`"), Some(help)));
        }
        Ok(())
    }
}

pub(super) fn function_mentions(model: &FunctionModel) -> Vec<Mention<'_>> {
    let locks = model.lock_uses();
    let entries = model.registers.iter().map(|it| &it.entry).chain(model.waits.iter().map(|it| &it.entry));
    let entries = entries.chain(&model.dispatches);
    let uses = model.requires.iter().chain(&model.sets);
    let qualifiers = uses.flat_map(|it| std::iter::once(&it.qualifier).chain(&it.otherwise));
    (locks.map(|lock| (Sort::Kind, lock.kind.as_str())))
        .chain(entries.map(|name| (Sort::Entry, name.as_str())))
        .chain(qualifiers.map(|name| (Sort::Qualifier, name.as_str())))
        .collect()
}

pub(super) fn entry_mentions(model: &EntryModel) -> Vec<Mention<'_>> {
    model.holds.iter().map(|lock| (Sort::Kind, lock.kind.as_str())).collect()
}

struct Fault<'a> {
    /// The key or string to point at.
    word: &'a str,
    message: String,
    help: Option<String>,
}

fn fault<'a>(word: &'a str, message: impl Into<String>, help: &str) -> Result<(), Fault<'a>> {
    Err(Fault { word, message: message.into(), help: Some(help.to_owned()) })
}

/// Checks what needs no other file.
pub(super) fn check_alone(source: &Source, file: &ModelFile) -> Result<(), ModelError> {
    check_each(source, "function", &file.function, check_function)?;
    check_each(source, "entry", &file.entry, check_entry)?;
    check_each(source, "protocol", &file.protocol, check_protocol)
}

type Seen<'a> = FxHashSet<&'a str>;

fn check_each<'a, T>(
    source: &Source,
    table: &'static str,
    items: &'a [T],
    check: fn(&'a T, &mut Seen<'a>) -> Result<(), Fault<'a>>,
) -> Result<(), ModelError> {
    let mut seen = Seen::default();
    items.iter().enumerate().try_for_each(|(index, item)| {
        check(item, &mut seen)
            .map_err(|fault| source.error(Place { table, index, word: Some(fault.word) }, fault.message, fault.help))
    })
}

fn check_function<'a>(model: &'a FunctionModel, seen: &mut Seen<'a>) -> Result<(), Fault<'a>> {
    if model.names.is_empty() {
        return fault("names", "this function model names no function", "add `names = [\"my_function\"]`");
    }
    for name in &model.names {
        if !is_identifier(name) {
            return fault(name, format!("`{name}` is not a function's name"), "write one bare C name in each string");
        }
        if !seen.insert(name) {
            return fault(name, format!("`{name}` is modelled twice"), "say all that it does in one [[function]]");
        }
    }
    let needs_when = [
        ("conditional_release", model.conditional_release),
        ("rarely_fails", model.rarely_fails),
        ("fails_with", model.fails_with.is_some()),
        ("otherwise", model.sets.iter().any(|set| set.otherwise.is_some())),
    ];
    if let (None, Some((key, _))) = (model.when, needs_when.into_iter().find(|&(_, used)| used)) {
        return fault(key, format!("`{key}` needs `when`"), "say which result is success, as in `when = \"zero\"`");
    }
    if model.requires.iter().any(|it| it.otherwise.is_some() || it.if_text.is_some()) {
        return fault("requires", "`requires` takes no `otherwise` or `if_text`", "they belong in `sets`");
    }
    let on_entry = model.releases.iter().chain(&model.needs).filter_map(|it| it.lock.as_ref());
    if on_entry.chain(model.requires.iter().map(|it| &it.object)).any(|path: &Path| path.root == Root::Return) {
        return fault("return", "`return` names nothing before the call", "name an argument, as in `arg0`");
    }
    if model.forks.as_ref().is_some_and(|fork| fork.argument.is_some() && !fork.args.is_empty()) {
        return fault(
            "forks",
            "`forks` has both `argument` and `args`",
            "list all of the thread's arguments in `args`",
        );
    }
    for call in &model.calls {
        match (&call.function, &call.slot) {
            (Some(_), None) => {}
            (None, Some(slot)) => check_slot(slot)?,
            _ => return fault("calls", "a callback needs either `function` or `slot`", "give exactly one of them"),
        }
    }
    Ok(())
}

fn check_entry<'a>(model: &'a EntryModel, seen: &mut Seen<'a>) -> Result<(), Fault<'a>> {
    if model.name.is_empty() {
        return fault("name", "this entry has no name", "add one such as `name = \"timer callback\"`");
    }
    model.follows.iter().try_for_each(|slot| check_slot(slot))?;
    for slot in &model.slots {
        check_slot(slot)?;
        if !seen.insert(slot) {
            return fault(slot, format!("`{slot}` is modelled twice"), "keep it in one [[entry]]");
        }
    }
    Ok(())
}

fn check_slot(slot: &str) -> Result<(), Fault<'_>> {
    match slot.split_once('.') {
        Some((record, field)) if is_identifier(record) && (field == "*" || is_identifier(field)) => Ok(()),
        _ => fault(slot, format!("`{slot}` is not a slot"), "write the struct's tag and its field: `my_ops.open`"),
    }
}

fn check_protocol<'a>(protocol: &'a Protocol, seen: &mut Seen<'a>) -> Result<(), Fault<'a>> {
    let Protocol { name, qualifiers, order, must_leave, initial } = protocol;
    if name.is_empty() || name.contains('.') {
        return fault("name", "a protocol needs a name without a dot", "add one such as `name = \"socket\"`");
    }
    if !seen.insert(name) {
        return fault(name, format!("protocol `{name}` is declared twice"), "list all its qualifiers in one place");
    }
    if qualifiers.is_empty() {
        return fault("qualifiers", format!("protocol `{name}` has no qualifiers"), "list them in `qualifiers`");
    }
    let mut listed = Seen::default();
    if let Some(twice) = qualifiers.iter().find(|qualifier| !listed.insert(qualifier)) {
        return fault("qualifiers", format!("qualifier `{twice}` is listed twice"), "remove one");
    }
    let position = |word: &'a String| {
        qualifiers.iter().position(|known| known == word).map(|index| index as u32).ok_or_else(|| Fault {
            word,
            message: format!("protocol `{name}` has no qualifier `{word}`"),
            help: suggest(word, qualifiers.iter().map(String::as_str)),
        })
    };
    must_leave.iter().chain(initial).try_for_each(|word| position(word).map(drop))?;
    let edges = order.iter().map(|[below, above]| Ok((position(below)?, position(above)?)));
    let graph = DiGraph::<(), ()>::from_edges(edges.collect::<Result<Vec<_>, _>>()?);
    toposort(&graph, None).map(drop).or_else(|cycle| {
        let member = &qualifiers[cycle.node_id().index()];
        let message = format!("the order of protocol `{name}` has a cycle through `{member}`");
        fault("order", message, "remove a pair; qualifiers that serve for each other are one qualifier")
    })
}

fn is_identifier(text: &str) -> bool {
    text.starts_with(|first: char| !first.is_ascii_digit())
        && text.chars().all(|c| c.is_alphanumeric() || c == '_' || c == '$')
}
