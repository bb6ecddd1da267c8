//! What a function's annotations say: the qualifiers that it requires and sets, and the memory that it affects.

use super::Note;
use super::protocols::{argument, qualifier};
use crate::ir::{FuncId, Function, Program, Type};
use crate::model::{FunctionModel, Model, Path, QualifierUse, Returned, Root};
use anyhow::{Context, Result, bail};

/// One place of an `affects` or `reads` clause.
pub struct DeclaredEffect {
    /// The place's address.
    pub path: Path,
    pub write: bool,
}

impl Note<'_> {
    fn path(&self, text: &str) -> Option<Path> {
        let mut path = Path::parse(text)?;
        let named = |name: &str| matches!(&path.root, Root::Name(root) if root == name);
        if let Some(index) = self.parameters.split(',').position(named) {
            path.root = Root::Argument(index);
        }
        Some(path)
    }

    fn address_of(&self, place: &str) -> Result<Path> {
        let path = match place.strip_prefix('*') {
            Some(pointer) => self.path(pointer),
            None => self.path(&format!("&{place}")),
        };
        let path =
            path.with_context(|| format!("`{place}` is not a place like `*p`, `**p`, `p->field` or `global`"))?;
        if path.address && path.steps.is_empty() && matches!(path.root, Root::Argument(_)) {
            bail!("the parameter `{place}` is the function's own; for its target, write `*{place}`");
        }
        Ok(path)
    }

    fn rule(&self, model: &Model) -> Result<QualifierUse> {
        let [object, name] = self.pair()?;
        let object = self.path(object).context("name the object like `p`, `&p->field`, `*p`, `&global` or `return`")?;
        Ok(QualifierUse { object, qualifier: qualifier(model, name)?, otherwise: None, if_text: None })
    }
}

/// `None` if the function has no clause. An empty clause promises that it has no effect.
pub fn declared_effects(program: &Program, function: &Function) -> Result<Option<Vec<DeclaredEffect>>> {
    let mut declared = None;
    for note in Note::all(&function.annotations).filter(|note| matches!(note.name, "affects" | "reads")) {
        let effects: &mut Vec<_> = declared.get_or_insert_default();
        for place in note.arguments() {
            let path = note.address_of(place).with_context(|| note.at(program, function.loc))?;
            effects.push(DeclaredEffect { path, write: note.name == "affects" });
        }
    }
    Ok(declared)
}

/// Adds the qualifiers that a function requires and sets.
pub fn states(program: &Program, model: &Model, id: FuncId, mut described: FunctionModel) -> Result<FunctionModel> {
    let function = program.function(id);
    declared_effects(program, function)?;
    let (last, first): (Vec<_>, Vec<_>) = Note::all(&function.annotations).partition(|note| note.name == "otherwise");
    for note in first.iter().chain(&last) {
        add(&mut described, note, model).with_context(|| note.at(program, function.loc))?;
    }
    Ok(described)
}

fn add(described: &mut FunctionModel, note: &Note, model: &Model) -> Result<()> {
    match note.name {
        "requires" => described.requires.push(note.rule(model)?),
        "sets" => described.sets.push(note.rule(model)?),
        "when" => described.when = Some(returned(note.text)?),
        "otherwise" => {
            let rule = note.rule(model)?;
            let set = described.sets.iter_mut().find(|set| set.object == rule.object && described.when.is_some());
            set.context("it needs CORRLOCK_WHEN, and CORRLOCK_SETS of the same object")?.otherwise =
                Some(rule.qualifier);
        }
        "affects" | "reads" => {}
        _ => bail!("it does not belong to a function"),
    }
    Ok(())
}

fn returned(text: &str) -> Result<Returned> {
    Ok(match text {
        "zero" => Returned::Zero,
        "nonzero" => Returned::Nonzero,
        "negative" => Returned::Negative,
        "not_negative" => Returned::NotNegative,
        "valid" => Returned::Valid,
        _ => bail!("a result is one of zero, nonzero, negative, not_negative and valid"),
    })
}

/// The model of a function of which no body is looked at.
pub fn whole(program: &Program, model: &Model, id: FuncId) -> Result<FunctionModel> {
    let function = program.function(id);
    let known = model.function(&function.name);
    let mut described = states(program, model, id, known.cloned().unwrap_or_default())?;
    match declared_effects(program, function)? {
        Some(effects) => effects.into_iter().for_each(|DeclaredEffect { path, write }| {
            if write { &mut described.writes } else { &mut described.reads }.push(path)
        }),
        None if known.is_none() => described.writes.extend(outputs(program, function).map(argument)),
        None => {}
    }
    Ok(described)
}

/// Parameters that point to numbers or pointers and are not `const`: results come back through these.
fn outputs<'p>(program: &'p Program, function: &'p Function) -> impl Iterator<Item = usize> + 'p {
    let params = if let Type::Function { params, .. } = program.ty(function.ty) { params.as_slice() } else { &[] };
    (0..params.len()).filter(move |&index| {
        let Type::Pointer { target, .. } = program.ty(params[index]) else { return false };
        let is_scalar = !matches!(program.ty(*target), Type::Record(_) | Type::Void | Type::Function { .. });
        is_scalar && function.const_params.get(index) != Some(&true)
    })
}
