//! Turns the annotations of corrlock.h into models, before the analysis.

mod functions;
mod instrument;
pub mod packs;
mod protocols;
mod statics;

pub use functions::{DeclaredEffect, declared_effects};

use crate::analysis::concurrency::lock_hooks;
use crate::ir::{Loc, Program};
use crate::model::{Model, Path};
use anyhow::{Context, Result, bail};
use std::borrow::Cow;

/// One annotation. The front end writes it `corrlock_name(argument,...)`, and for a function adds
/// `;parameter,...` with the names that the annotated declaration uses.
pub struct Note<'n> {
    pub name: &'n str,
    pub text: &'n str,
    parameters: &'n str,
}

impl<'n> Note<'n> {
    pub fn all(annotations: &'n [String]) -> impl Iterator<Item = Note<'n>> {
        annotations.iter().filter_map(|annotation| {
            let (name, rest) = annotation.strip_prefix("corrlock_")?.split_once('(')?;
            let (text, parameters) = rest.rsplit_once(')')?;
            Some(Note { name, text, parameters: parameters.trim_start_matches(';') })
        })
    }

    /// The text of the first annotation of this name.
    pub fn find(annotations: &'n [String], name: &str) -> Option<&'n str> {
        Note::all(annotations).find(|note| note.name == name).map(|note| note.text)
    }

    fn arguments(&self) -> impl Iterator<Item = &'n str> + use<'n> {
        self.text.split(',').map(str::trim).filter(|argument| !argument.is_empty())
    }

    fn pair(&self) -> Result<[&'n str; 2]> {
        self.arguments().collect::<Vec<_>>().try_into().ok().context("it takes two arguments")
    }

    fn at(&self, program: &Program, loc: Loc) -> String {
        format!("{}: in CORRLOCK_{}({})", place(program, loc), self.name.to_uppercase(), self.text)
    }
}

fn place(program: &Program, loc: Loc) -> String {
    format!("{}:{}", program.files[loc.file.index()], loc.line)
}

/// The model with what the program's annotations add. Calls of annotated functions that have a body
/// are rewritten, so that both the body and the annotations count.
pub fn apply<'m>(program: &mut Program, model: &'m Model) -> Result<Cow<'m, Model>> {
    let mut model = Cow::Borrowed(model);
    check_guards(program)?;
    protocols::declare(program, &mut model)?;
    protocols::describe_statements(program, &mut model)?;
    let mut defined = Vec::new();
    for id in program.function_ids() {
        let function = program.function(id);
        if Note::all(&function.annotations).next().is_none() {
            continue;
        }
        if function.body.is_some() {
            defined.push((id, functions::states(program, &model, id, Default::default())?));
        } else {
            let described = functions::whole(program, &model, id)?;
            model.to_mut().describe(&function.name, described);
        }
    }
    instrument::around_calls(program, &mut model, defined);
    statics::add_constructor(program, &model);
    lock_hooks::describe(program, &mut model);
    Ok(model)
}

fn check_guards(program: &Program) -> Result<()> {
    let globals = program.globals.iter().map(|global| (&global.annotations, global.loc));
    let fields = program.records.iter().flat_map(|record| record.fields.iter().map(|it| (&it.annotations, record.loc)));
    for (annotations, loc) in globals.chain(fields) {
        for note in Note::all(annotations).filter(|note| note.name.ends_with("guarded_by")) {
            if Path::parse(note.text).is_none() {
                bail!("{}: name a field or a global, as in `lock` or `owner->lock`", note.at(program, loc));
            }
        }
    }
    Ok(())
}
