//! Functions and variables with static storage: which are roots, and their declarations.

use super::Lowerer;
use super::macros::Declarator;
use super::source::Sources;
use crate::frontend::clang::{Ast, Attribute, AttributeKind, CType, Decl, DeclInfo, Stmt};
use crate::ir::*;
use std::path::Path;

/// A definition that has been reached but not yet lowered.
pub enum Pending<'a> {
    Body(FuncId, Decl<'a>),
    Initialiser(GlobalId, Stmt<'a>),
}

fn find<'b, 'a>(attributes: &'b [Attribute<'a>], kind: AttributeKind) -> Option<&'b Attribute<'a>> {
    attributes.iter().find(|attribute| attribute.kind == kind)
}

fn section(attributes: &[Attribute]) -> Option<String> {
    find(attributes, AttributeKind::Section).map(|section| section.text.to_string())
}

fn is_definition(info: &DeclInfo) -> bool {
    if info.is_function { info.is_complete } else { info.init.is_some() || !info.is_extern }
}

/// Definitions in `.c` files, and those in headers that the linker or the loader would see.
fn roots<'a>(ast: &'a Ast, sources: &mut Sources<'a>) -> Vec<DeclInfo<'a>> {
    let mut is_root = |info: &DeclInfo<'a>| {
        let attributes = ast.attributes(info.id);
        let has = |kind| find(&attributes, kind).is_some();
        let is_visible = || !info.is_inline && !info.is_static && !ast.decl(info.first).is_static;
        (is_definition(info) || has(AttributeKind::Alias))
            && (is_visible()
                || has(AttributeKind::Constructor)
                || has(AttributeKind::Destructor)
                || !sources.is_in_header(info.token))
    };
    ast.top_level().into_iter().map(|decl| ast.decl(decl)).filter(|info| is_root(info)).collect()
}

/// Roots are not looked for in precompiled headers, so these must have none.
pub fn has_roots(ast: &Ast, main_file: &Path) -> bool {
    !roots(ast, &mut Sources::new(ast, main_file)).is_empty()
}

/// Drops the number that `__COUNTER__` put on a made-up name, since it depends on the order of headers.
pub fn stable_name(name: &str) -> String {
    let is_counted = name.starts_with("__UNIQUE_ID_") || name.starts_with("__compiletime_assert_");
    if is_counted { name.trim_end_matches(|c: char| c.is_ascii_digit()) } else { name }.to_owned()
}

/// What all declarations of one function or variable say together.
struct Entity<'a> {
    /// The latest first.
    declarations: Vec<DeclInfo<'a>>,
    attributes: Vec<Attribute<'a>>,
    is_static: bool,
}

impl<'a> Entity<'a> {
    fn new(ast: &'a Ast, decl: Decl<'a>) -> Self {
        let declarations = ast.redeclarations(decl);
        let attributes = declarations.iter().flat_map(|info| ast.attributes(info.id)).collect();
        let is_static = declarations.iter().any(|info| info.is_static);
        Entity { declarations, attributes, is_static }
    }

    fn has(&self, kind: AttributeKind) -> bool {
        find(&self.attributes, kind).is_some()
    }

    fn definition(&self) -> Option<&DeclInfo<'a>> {
        let initialised = self.declarations.iter().find(|info| info.init.is_some());
        initialised.or_else(|| self.declarations.iter().find(|info| is_definition(info)))
    }

    fn main_declaration(&self) -> &DeclInfo<'a> {
        self.definition().unwrap_or(&self.declarations[0])
    }
}

impl<'a> Lowerer<'a> {
    pub(super) fn lower_roots(&mut self) {
        let roots = roots(self.ast, &mut self.sources);
        self.roots = roots.iter().map(|info| (info.name.clone(), info.id)).collect();
        for root in roots {
            self.lower_root(root);
        }
        while let Some(pending) = self.pending.pop_front() {
            match pending {
                Pending::Body(id, decl) => self.program.functions[id.index()].body = self.body(id, decl),
                Pending::Initialiser(id, init) => self.static_initialiser(id, &init.node()),
            }
        }
    }

    fn lower_root(&mut self, root: DeclInfo<'a>) {
        let entity = Entity::new(self.ast, root.id);
        let exported_alias = self.alias_target(&entity).filter(|_| !entity.is_static);
        let name = root.name.into_owned();
        if root.is_function {
            self.function(root.id);
            let alias = exported_alias.map(|target| (name, self.function(target)));
            self.program.linkage.function_aliases.extend(alias);
        } else {
            self.global(root.id);
            let alias = exported_alias.map(|target| (name, self.global(target)));
            self.program.linkage.global_aliases.extend(alias);
        }
    }

    fn alias_target(&self, entity: &Entity<'a>) -> Option<Decl<'a>> {
        let target = *self.roots.get(&find(&entity.attributes, AttributeKind::Alias)?.text)?;
        (self.ast.decl(target).is_function == entity.declarations[0].is_function).then_some(target)
    }

    /// The end of a chain of aliases. A weak alias is left to the linker, since a definition may override it.
    fn resolve_aliases(&self, decl: Decl<'a>) -> Entity<'a> {
        let mut entity = Entity::new(self.ast, decl);
        // The bound ends a cycle.
        for _ in 0..self.roots.len() {
            match self.alias_target(&entity) {
                Some(target) if entity.is_static || !entity.has(AttributeKind::Weak) => {
                    entity = Entity::new(self.ast, target)
                }
                _ => break,
            }
        }
        entity
    }

    pub(super) fn function(&mut self, decl: Decl<'a>) -> FuncId {
        if let Some(&id) = self.function_ids.get(&decl) {
            return id;
        }
        let entity = self.resolve_aliases(decl);
        let first = entity.declarations[0].first;
        let id = self.function_ids.get(&first).copied().unwrap_or_else(|| self.add_function(&entity));
        self.function_ids.extend([(first, id), (decl, id)]);
        id
    }

    fn add_function(&mut self, entity: &Entity<'a>) -> FuncId {
        let id = FuncId(self.program.functions.len() as u32);
        let info = entity.main_declaration();
        let in_header = info.is_complete && self.sources.is_in_header(info.token);
        let is_modelled = self.settings.opaque_functions.contains(&*info.name);
        let params: Vec<_> =
            info.members.iter().filter_map(|&param| self.ast.decl(param).ty).map(CType::info).collect();
        let mut annotations = self.annotations(&entity.declarations, Declarator::Function);
        annotations.extend(entity.has(AttributeKind::Constructor).then(|| "constructor".into()));
        annotations.extend(entity.has(AttributeKind::Destructor).then(|| "destructor".into()));
        annotations.extend(entity.has(AttributeKind::Malloc).then(|| "malloc".into()));
        let is_annotated = annotations.iter().any(|text| text.starts_with("corrlock_"));
        let function = Function {
            name: stable_name(&info.name),
            ty: self.ty(info.ty),
            loc: self.loc(info.token),
            is_static: entity.is_static,
            in_header,
            noreturn: entity.has(AttributeKind::NoReturn)
                || entity.declarations.iter().filter_map(|info| info.ty).any(|ty| ty.info().noreturn),
            section: section(&entity.attributes),
            restrict_params: params.iter().map(|param| param.is_restrict).collect(),
            const_params: params.iter().map(|param| param.inner.is_some_and(|inner| inner.info().is_const)).collect(),
            annotations,
            body: None,
        };
        self.program.functions.push(function);
        if is_modelled || is_annotated {
            // Models name fields of what the arguments point to.
            for param in &params {
                self.held_type(param.inner);
            }
        }
        if info.is_complete && !(is_modelled && in_header) {
            self.pending.push_back(Pending::Body(id, info.id));
            self.program.linkage.weak_functions.extend(entity.has(AttributeKind::Weak).then_some(id));
        }
        id
    }

    pub(super) fn global(&mut self, decl: Decl<'a>) -> GlobalId {
        if let Some(&id) = self.global_ids.get(&decl) {
            return id;
        }
        let entity = self.resolve_aliases(decl);
        let first = entity.declarations[0].first;
        let id = self.global_ids.get(&first).copied().unwrap_or_else(|| self.add_global(&entity));
        self.global_ids.extend([(first, id), (decl, id)]);
        id
    }

    fn add_global(&mut self, entity: &Entity<'a>) -> GlobalId {
        let id = GlobalId(self.program.globals.len() as u32);
        let info = entity.main_declaration();
        let global = Global {
            name: stable_name(&info.name),
            ty: self.held_type(info.ty),
            loc: self.loc(info.token),
            is_static: entity.is_static,
            is_const: info.ty.is_some_and(|ty| ty.info().is_const),
            thread_local: info.is_thread_local || entity.has(AttributeKind::ThreadPrivate),
            defined: entity.definition().is_some(),
            section: section(&entity.attributes),
            init: Vec::new(),
            annotations: self.annotations(&entity.declarations, Declarator::Object),
        };
        self.program.linkage.weak_globals.extend((global.defined && entity.has(AttributeKind::Weak)).then_some(id));
        self.program.globals.push(global);
        self.pending.extend(info.init.map(|init| Pending::Initialiser(id, init)));
        id
    }
}
