//! Statements, declarations and types. `c_shims/bridge.h` says what their parts mean.
//!
//! Each handle is made from a pointer that the bridge returned for its kind, and borrows the [`Ast`]
//! that owns the pointer. That is what every `unsafe` call in this file relies on.

use super::{Ast, AttributeKind, NodeKind, Operator, TypeKind, ffi};
use clang_sys::*;
use smallvec::SmallVec;
use std::borrow::Cow;
use std::ffi::c_void;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr::{NonNull, null};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Handle<'a>(NonNull<c_void>, PhantomData<&'a Ast>);

impl Handle<'_> {
    pub(super) fn new(pointer: *const c_void) -> Option<Self> {
        NonNull::new(pointer.cast_mut()).map(|pointer| Handle(pointer, PhantomData))
    }

    pub(super) fn pointer(self) -> *const c_void {
        self.0.as_ptr()
    }
}

/// A statement or an expression.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Stmt<'a>(Handle<'a>);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Decl<'a>(Handle<'a>);

/// A canonical type with its qualifiers.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct CType<'a>(Handle<'a>);

/// A token's location, in clang's encoding.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Token(pub(super) u32);

impl Token {
    pub fn is_from_macro(self) -> bool {
        self.0 >> 31 == 1
    }

    pub fn exists(self) -> bool {
        self.0 != 0
    }
}

/// # Safety
/// The list must be the latest that the bridge returned.
unsafe fn handles<'a, C: FromIterator<Option<Handle<'a>>>>(list: ffi::BridgeList) -> C {
    // SAFETY: the bridge keeps the list until its next call.
    (0..list.length).map(|index| Handle::new(unsafe { *list.data.add(index) })).collect()
}

/// # Safety
/// As for [`handles`].
unsafe fn present<'a, T>(list: ffi::BridgeList, wrap: fn(Handle<'a>) -> T) -> Vec<T> {
    // SAFETY: the caller's promise.
    unsafe { handles::<SmallVec<[_; 8]>>(list) }.into_iter().flatten().map(wrap).collect()
}

/// # Safety
/// The text must live for `'a`.
unsafe fn bytes<'a>(text: ffi::BridgeText) -> &'a [u8] {
    // SAFETY: the caller's promise.
    if text.length == 0 { &[] } else { unsafe { std::slice::from_raw_parts(text.data.cast(), text.length) } }
}

pub struct Node<'a> {
    pub id: Stmt<'a>,
    pub kind: NodeKind,
    pub op: Operator,
    pub token: Token,
    pub end: Token,
    pub ty: Option<CType<'a>>,
    pub operand_type: Option<CType<'a>>,
    pub decl: Option<Decl<'a>>,
    pub value: i64,
    pub text: &'a [u8],
    list: SmallVec<[Option<Handle<'a>>; 4]>,
}

impl<'a> Stmt<'a> {
    pub fn node(self) -> Node<'a> {
        let mut node = MaybeUninit::uninit();
        // SAFETY: see the module's comment; the bridge fills in the whole node.
        unsafe {
            ffi::bridge_node(self.0.pointer(), node.as_mut_ptr());
            let node = node.assume_init();
            Node {
                id: Handle::new(node.id).map_or(self, Stmt),
                kind: node.kind,
                op: node.op,
                token: Token(node.loc),
                end: Token(node.end),
                ty: Handle::new(node.type_).map(CType),
                operand_type: Handle::new(node.operand_type).map(CType),
                decl: Handle::new(node.decl).map(Decl),
                value: node.value,
                text: bytes(node.text),
                list: handles(node.list),
            }
        }
    }
}

impl<'a> Node<'a> {
    fn lists_decls(&self) -> bool {
        matches!(self.kind, NodeKind::Declarations | NodeKind::OffsetOf)
    }

    /// Its children by position, with `None` for one that is left out.
    pub fn slots(&self) -> impl DoubleEndedIterator<Item = Option<Stmt<'a>>> + ExactSizeIterator {
        let list = if self.lists_decls() { &[] } else { &self.list[..] };
        list.iter().map(|handle| handle.map(Stmt))
    }

    pub fn children(&self) -> impl DoubleEndedIterator<Item = Stmt<'a>> {
        self.slots().flatten()
    }

    pub fn optional(&self, index: usize) -> Option<Node<'a>> {
        self.list.get(index).filter(|_| !self.lists_decls())?.map(|handle| Stmt(handle).node())
    }

    /// A child that this kind of node always has.
    pub fn child(&self, index: usize) -> Node<'a> {
        self.optional(index).unwrap_or_else(|| panic!("clang's {:?} node lacks child {index}", self.kind))
    }

    pub fn decls(&self) -> impl DoubleEndedIterator<Item = Decl<'a>> {
        let list = if self.lists_decls() { &self.list[..] } else { &[] };
        list.iter().flatten().copied().map(Decl)
    }
}

pub struct TypeInfo<'a> {
    pub kind: TypeKind,
    pub is_const: bool,
    pub is_volatile: bool,
    pub is_restrict: bool,
    pub is_atomic: bool,
    pub variadic: bool,
    pub noreturn: bool,
    pub inner: Option<CType<'a>>,
    pub decl: Option<Decl<'a>>,
    pub length: Option<u64>,
    pub length_expr: Option<Stmt<'a>>,
    pub params: Vec<CType<'a>>,
}

impl<'a> CType<'a> {
    pub fn info(self) -> TypeInfo<'a> {
        let mut info = MaybeUninit::uninit();
        // SAFETY: see the module's comment; the bridge fills in the whole description.
        unsafe {
            ffi::bridge_type(self.0.pointer(), info.as_mut_ptr());
            let info = info.assume_init();
            TypeInfo {
                kind: info.kind,
                is_const: info.is_const,
                is_volatile: info.is_volatile,
                is_restrict: info.is_restrict,
                is_atomic: info.is_atomic,
                variadic: info.variadic,
                noreturn: info.noreturn,
                inner: Handle::new(info.inner).map(CType),
                decl: Handle::new(info.decl).map(Decl),
                length: info.length.try_into().ok(),
                length_expr: Handle::new(info.length_expr).map(Stmt),
                params: present(info.params, CType),
            }
        }
    }
}

pub struct DeclInfo<'a> {
    pub id: Decl<'a>,
    pub name: Cow<'a, str>,
    pub token: Token,
    pub ty: Option<CType<'a>>,
    /// The first declaration of the same entity, which identifies it.
    pub first: Decl<'a>,
    previous: Option<Decl<'a>>,
    latest: Decl<'a>,
    pub init: Option<Stmt<'a>>,
    pub is_function: bool,
    pub is_automatic: bool,
    pub is_static: bool,
    pub is_extern: bool,
    pub is_inline: bool,
    pub is_thread_local: bool,
    pub is_union: bool,
    /// A record with its fields, or a function with its body.
    pub is_complete: bool,
    pub bit_width: Option<u32>,
    pub members: Vec<Decl<'a>>,
}

pub struct Attribute<'a> {
    pub kind: AttributeKind,
    pub text: Cow<'a, str>,
    pub function: Option<Decl<'a>>,
}

impl Ast {
    /// A record's fields are complete only after [`Ast::size_of`] its type.
    pub fn decl<'a>(&'a self, decl: Decl<'a>) -> DeclInfo<'a> {
        let mut info = MaybeUninit::uninit();
        // SAFETY: see the module's comment; the bridge fills in the whole description.
        unsafe {
            ffi::bridge_decl(decl.0.pointer(), info.as_mut_ptr());
            let info = info.assume_init();
            let cursor = |kind| CXCursor { kind, xdata: 0, data: [decl.0.pointer(), null(), self.unit.cast_const()] };
            let init = info.has_init.then(|| clang_Cursor_getVarDeclInitializer(cursor(CXCursor_VarDecl)).data[1]);
            let bit_width = info.is_bit_field.then(|| clang_getFieldDeclBitWidth(cursor(CXCursor_FieldDecl)));
            DeclInfo {
                id: decl,
                name: String::from_utf8_lossy(bytes(info.name)),
                token: Token(info.loc),
                ty: Handle::new(info.type_).map(CType),
                first: Handle::new(info.first).map_or(decl, Decl),
                previous: Handle::new(info.previous).map(Decl),
                latest: Handle::new(info.latest).map_or(decl, Decl),
                init: init.and_then(Handle::new).map(Stmt),
                is_function: info.is_function,
                is_automatic: info.is_automatic,
                is_static: info.is_static,
                is_extern: info.is_extern,
                is_inline: info.is_inline,
                is_thread_local: info.is_thread_local,
                is_union: info.is_union,
                is_complete: info.is_complete,
                bit_width: bit_width.and_then(|width| width.try_into().ok()),
                members: present(info.members, Decl),
            }
        }
    }

    /// All declarations of the entity, the latest first.
    pub fn redeclarations<'a>(&'a self, decl: Decl<'a>) -> Vec<DeclInfo<'a>> {
        let latest = self.decl(self.decl(decl).latest);
        std::iter::successors(Some(latest), |info| info.previous.map(|decl| self.decl(decl))).collect()
    }

    pub fn body<'a>(&'a self, function: Decl<'a>) -> Option<Stmt<'a>> {
        // SAFETY: see the module's comment.
        Handle::new(unsafe { ffi::bridge_body(function.0.pointer()) }).map(Stmt)
    }

    pub fn attributes<'a>(&'a self, decl: Decl<'a>) -> Vec<Attribute<'a>> {
        // SAFETY: see the module's comment; the bridge fills in the whole attribute.
        unsafe {
            let all = present(ffi::bridge_attributes(self.root, decl.0.pointer()), |handle| {
                let mut attribute = MaybeUninit::uninit();
                ffi::bridge_attribute(handle.pointer(), attribute.as_mut_ptr());
                attribute.assume_init()
            });
            (all.into_iter().filter(|attribute| attribute.kind != AttributeKind::Other))
                .map(|attribute| Attribute {
                    kind: attribute.kind,
                    text: String::from_utf8_lossy(bytes(attribute.text)),
                    function: Handle::new(attribute.function).map(Decl),
                })
                .collect()
        }
    }

    /// The functions and variables at file scope, without those of a precompiled header.
    pub fn top_level(&self) -> Vec<Decl<'_>> {
        // SAFETY: the unit is alive.
        unsafe { present(ffi::bridge_top_level(self.root), Decl) }
    }

    pub fn size_of(&self, ty: CType) -> Option<u64> {
        let ty = CXType { kind: CXType_Unexposed, data: [ty.0.pointer().cast_mut(), self.unit] };
        // SAFETY: see the module's comment.
        unsafe { clang_Type_getSizeOf(ty) }.try_into().ok()
    }

    /// In bits. Known only after [`Ast::size_of`] the record's type.
    pub fn field_offset(&self, record: Decl, index: usize) -> u64 {
        // SAFETY: see the module's comment; the bridge checks the index.
        unsafe { ffi::bridge_field_offset(self.root, record.0.pointer(), index as u32) }
    }

    /// The value of an integer constant. Side effects are ignored.
    pub fn evaluate(&self, expr: &Node) -> Option<i64> {
        // Only expressions have a type.
        expr.ty?;
        let data = [null(), expr.id.0.pointer(), self.unit.cast_const()];
        // SAFETY: see the module's comment; the result is disposed of after its last use.
        unsafe {
            let result =
                NonNull::new(clang_Cursor_Evaluate(CXCursor { kind: CXCursor_UnexposedExpr, xdata: 0, data }))?;
            let result = result.as_ptr();
            let value =
                (clang_EvalResult_getKind(result) == CXEval_Int).then(|| clang_EvalResult_getAsLongLong(result));
            clang_EvalResult_dispose(result);
            value
        }
    }
}

/// What an OpenMP directive says besides its kind and its body.
pub struct Directive<'a> {
    /// Of a `critical` section.
    pub name: Cow<'a, str>,
    /// What an `atomic` directive accesses.
    pub object: Option<Stmt<'a>>,
    /// Those that the rules imply are among them.
    pub clauses: Vec<Clause<'a>>,
}

impl<'a> Directive<'a> {
    pub fn clause(&self, name: &str) -> Option<&Clause<'a>> {
        self.clauses.iter().find(|clause| clause.name == name)
    }
}

pub struct Clause<'a> {
    pub name: Cow<'a, str>,
    pub operands: Vec<Stmt<'a>>,
}

impl<'a> Node<'a> {
    pub fn directive(&self) -> Directive<'a> {
        assert_eq!(self.kind, NodeKind::Directive);
        let mut directive = MaybeUninit::uninit();
        // SAFETY: see the module's comment; the bridge fills in whole descriptions, and each list is copied at once.
        unsafe {
            ffi::bridge_directive(self.id.0.pointer(), directive.as_mut_ptr());
            let directive = directive.assume_init();
            let clauses = present(directive.clauses, |handle| {
                let mut clause = MaybeUninit::uninit();
                ffi::bridge_clause(handle.pointer(), clause.as_mut_ptr());
                let clause = clause.assume_init();
                Clause { name: String::from_utf8_lossy(bytes(clause.name)), operands: present(clause.operands, Stmt) }
            });
            let name = String::from_utf8_lossy(bytes(directive.name));
            Directive { name, object: Handle::new(directive.object).map(Stmt), clauses }
        }
    }
}
