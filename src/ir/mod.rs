//! The intermediate representation: C reduced to side-effect-free expressions and a few instructions.
//!
//! One [`Program`] is either a translation unit or a linked module. Ids index its own tables.

mod code;
mod link;
mod print;
mod types;
mod visit;

pub use code::*;
pub use link::{Linkage, is_header, link};
pub use print::print;
pub use types::*;
pub use visit::Visitor;

use serde::{Deserialize, Serialize};

macro_rules! ids {
    ($($name:ident),*) => {$(
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(pub u32);

        impl $name {
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    )*};
}

ids!(FileId, TypeId, RecordId, GlobalId, FuncId, LocalId, BlockId);

/// A place in the source. Code from a macro's body is placed at the outermost macro call;
/// a macro's argument keeps the place where it is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Loc {
    pub file: FileId,
    pub line: u32,
    pub column: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Program {
    /// Absolute, normalised paths.
    pub files: Vec<String>,
    pub types: Vec<Type>,
    pub records: Vec<Record>,
    pub globals: Vec<Global>,
    pub functions: Vec<Function>,
    /// Constructs that could not be lowered.
    pub unsupported: Vec<Unsupported>,
    /// Compiled with `__KERNEL__`.
    pub kernel: bool,
    pub linkage: Linkage,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Unsupported {
    pub construct: String,
    pub loc: Loc,
}

/// A variable with static or thread storage, a function's `static` locals included.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Global {
    pub name: String,
    pub ty: TypeId,
    pub loc: Loc,
    pub is_static: bool,
    pub is_const: bool,
    pub thread_local: bool,
    /// False if it is only declared.
    pub defined: bool,
    pub section: Option<String>,
    /// The scalar leaves of the initialiser that are not zero, each with the offsets that lead to it.
    /// Of an array of bytes, and of one without pointers that is larger than 4 KiB, the numbers are left out.
    pub init: Vec<(Vec<Offset>, Expr)>,
    pub annotations: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Function {
    pub name: String,
    /// A [`Type::Function`].
    pub ty: TypeId,
    pub loc: Loc,
    pub is_static: bool,
    /// Defined in a header. A `.c` file that another includes is no header.
    pub in_header: bool,
    pub noreturn: bool,
    pub section: Option<String>,
    /// For each parameter of the prototype, whether it is `restrict`.
    pub restrict_params: Vec<bool>,
    /// For each parameter of the prototype, whether it points to `const`.
    pub const_params: Vec<bool>,
    /// The text of `annotate` attributes, and of watched macros written between the declarator and the
    /// body, as in `__must_hold(&dev->lock)`. Also `constructor`, `destructor` and `malloc`, for those attributes.
    pub annotations: Vec<String>,
    pub body: Option<Body>,
}

impl Function {
    /// An external one, without a body or attributes.
    pub fn declared(name: &str, ty: TypeId, loc: Loc) -> Function {
        Function {
            name: name.to_owned(),
            ty,
            loc,
            is_static: false,
            in_header: false,
            noreturn: false,
            section: None,
            restrict_params: Vec::new(),
            const_params: Vec::new(),
            annotations: Vec::new(),
            body: None,
        }
    }
}

impl Program {
    pub fn ty(&self, id: TypeId) -> &Type {
        &self.types[id.index()]
    }

    pub fn record(&self, id: RecordId) -> &Record {
        &self.records[id.index()]
    }

    pub fn field(&self, field: FieldRef) -> &Field {
        &self.record(field.record).fields[field.index as usize]
    }

    pub fn global(&self, id: GlobalId) -> &Global {
        &self.globals[id.index()]
    }

    pub fn function(&self, id: FuncId) -> &Function {
        &self.functions[id.index()]
    }

    pub fn function_ids(&self) -> impl Iterator<Item = FuncId> + use<> {
        (0..self.functions.len() as u32).map(FuncId)
    }

    /// The size in bytes, where the type is complete.
    pub fn size_of(&self, id: TypeId) -> Option<u64> {
        match *self.ty(id) {
            Type::Void | Type::Function { .. } => None,
            Type::Bool => Some(1),
            Type::Int { bytes, .. } | Type::Float { bytes } | Type::Pointer { bytes, .. } => Some(bytes.into()),
            Type::Array { element, length } => self.size_of(element)?.checked_mul(length?),
            Type::Record(record) => self.record(record).size,
        }
    }
}
