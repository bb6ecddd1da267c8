//! Protocols that are declared in C, and the statements that assert, check and change their qualifiers.

use super::{Note, place};
use crate::analysis::cfg::walk;
use crate::ir::{Expr, InstrKind, Program};
use crate::model::{FunctionModel, Model, Path, Protocol, QualifierUse, Root, TextTest};
use anyhow::{Context, Result, bail, ensure};
use std::borrow::Cow;

/// Each statement, with the arguments that name the qualifier that it requires and the one that it sets.
const STATEMENTS: [(&str, Option<usize>, Option<usize>); 3] =
    [("CORRLOCK_ASSERT", None, Some(1)), ("CORRLOCK_CHECK", Some(1), None), ("CORRLOCK_CHANGE", Some(1), Some(2))];

pub fn declare(program: &Program, model: &mut Cow<Model>) -> Result<()> {
    for global in program.globals.iter().filter(|global| Note::find(&global.annotations, "protocol").is_some()) {
        let mut protocol = Protocol::default();
        let (heads, clauses): (Vec<_>, Vec<_>) = Note::all(&global.annotations).partition(|it| it.name == "protocol");
        for note in heads.iter().chain(&clauses) {
            add(&mut protocol, note, model).with_context(|| note.at(program, global.loc))?;
        }
        model.to_mut().protocols.push(protocol);
    }
    Ok(())
}

fn add(protocol: &mut Protocol, note: &Note, model: &Model) -> Result<()> {
    let mut names: Vec<String> = note.arguments().map(str::to_owned).collect();
    if note.name == "protocol" {
        ensure!(names.len() > 1, "a protocol needs a name and at least one qualifier");
        ensure!(protocol.name.is_empty(), "another file declares this protocol with other qualifiers");
        protocol.name = names.remove(0);
        ensure!(model.protocols.iter().all(|known| known.name != protocol.name), "a model has a protocol of this name");
        protocol.qualifiers = names;
        return Ok(());
    }
    names.iter().try_for_each(|name| has(protocol, name))?;
    match note.name {
        "order" => protocol.order.push(note.pair()?.map(str::to_owned)),
        "must_leave" => protocol.must_leave.extend(names),
        "initial" => protocol.initial = names.pop(),
        _ => bail!("it does not belong to a protocol"),
    }
    Ok(())
}

fn has(protocol: &Protocol, name: &str) -> Result<()> {
    let Protocol { name: protocol, qualifiers, .. } = protocol;
    let is_known = qualifiers.iter().any(|known| known == name);
    ensure!(is_known, "`{protocol}` has no qualifier `{name}`; it has {}", qualifiers.join(", "));
    Ok(())
}

/// `protocol.qualifier`, provided that the model declares it.
pub fn qualifier(model: &Model, text: &str) -> Result<String> {
    let text: String = text.split_whitespace().collect();
    let (protocol, name) = text.split_once('.').with_context(|| format!("write `{text}` as `protocol.qualifier`"))?;
    let known = model.protocols.iter().find(|known| known.name == protocol);
    has(known.with_context(|| format!("there is no protocol `{protocol}`; declare it with CORRLOCK_PROTOCOL"))?, name)?;
    Ok(text)
}

pub fn argument(index: usize) -> Path {
    Path { address: false, deref: false, root: Root::Argument(index), steps: Vec::new() }
}

/// A statement is a call with its qualifiers as strings. Its model gets one rule for each string in use.
pub fn describe_statements(program: &Program, model: &mut Cow<Model>) -> Result<()> {
    for (name, required, set) in STATEMENTS {
        let Some(id) = program.function_ids().find(|id| program.function(*id).name == name) else { continue };
        let mut described = FunctionModel::default();
        let bodies = program.functions.iter().filter_map(|function| function.body.as_ref());
        for instr in bodies.flat_map(|body| &body.blocks).flat_map(|block| &block.instrs) {
            let InstrKind::Call { callee, args, .. } = &instr.kind else { continue };
            if *walk::without_casts(callee) != Expr::Function(id) {
                continue;
            }
            for (index, rules) in [(required, &mut described.requires), (set, &mut described.sets)] {
                let Some(index) = index else { continue };
                let Some(Expr::Str(text)) = args.get(index).map(walk::without_casts) else { continue };
                if rules.iter().all(|rule| rule.if_text.as_ref().is_none_or(|test| test.contains != *text)) {
                    let written = text.trim_start_matches("corrlock:").trim_end_matches(';');
                    let at = || format!("{}: in {name}", place(program, instr.loc));
                    rules.push(QualifierUse {
                        object: argument(0),
                        qualifier: qualifier(model, written).with_context(at)?,
                        otherwise: None,
                        if_text: Some(TextTest { argument: index, contains: text.clone() }),
                    });
                }
            }
        }
        model.to_mut().describe(name, described);
    }
    Ok(())
}
