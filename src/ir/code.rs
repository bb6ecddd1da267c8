//! Expressions, instructions and control-flow graphs.

use super::{BlockId, FieldRef, FuncId, GlobalId, Loc, LocalId, TypeId};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Body {
    /// The parameters come first.
    pub locals: Vec<Local>,
    pub param_count: u32,
    /// Block 0 is the entry and has no predecessor. Every block is reachable.
    pub blocks: Vec<Block>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Local {
    pub name: String,
    pub ty: TypeId,
    pub loc: Loc,
    /// Made by the lowering, or declared in a macro's body: not a name that the user wrote.
    pub temporary: bool,
    pub is_restrict: bool,
    /// Where the block that declares it ends.
    pub scope_end: Loc,
    pub annotations: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Block {
    pub instrs: Vec<Instr>,
    pub exit: Exit,
    pub exit_loc: Loc,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Exit {
    Goto(BlockId),
    /// Taken to `then` if `condition` is not zero. Never on a constant.
    Branch {
        condition: Expr,
        then: BlockId,
        otherwise: BlockId,
    },
    Switch {
        value: Expr,
        cases: Vec<Case>,
        default: BlockId,
    },
    /// To any of the blocks: a computed goto or an asm goto.
    Any(Vec<BlockId>),
    Return(Option<Expr>),
    /// After a call that does not return.
    Unreachable,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Case {
    pub low: i64,
    pub high: i64,
    pub target: BlockId,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Instr {
    pub kind: InstrKind,
    pub loc: Loc,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum InstrKind {
    /// Records are assigned whole. An initialiser list is an assignment of [`Expr::Zero`], then one
    /// assignment for each leaf that it gives. An atomic builtin is loads and assignments of
    /// [`AccessMode::Atomic`] lvalues. A value that is read and discarded is assigned to a temporary.
    Assign { target: Lval, value: Expr },
    /// A direct call has an [`Expr::Function`] as `callee`. A builtin is a function without a body.
    Call { result: Option<LocalId>, callee: Expr, args: Vec<Expr> },
    /// An output that is also read stands in both lists.
    Asm { outputs: Vec<Lval>, inputs: Vec<Expr> },
}

/// A place in memory: a host, then offsets into it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Lval {
    pub host: Host,
    pub offsets: Vec<Offset>,
    /// The type of the place itself, after all offsets.
    pub ty: TypeId,
    pub mode: AccessMode,
    pub loc: Loc,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum AccessMode {
    Plain,
    Volatile,
    /// Atomic, and it orders the accesses around it.
    Atomic,
    /// The same, as the write of an exchange or of a compare-and-swap.
    Swap,
    /// Atomic, but it orders nothing.
    Relaxed,
}

impl AccessMode {
    pub fn is_atomic(self) -> bool {
        self.orders() || self == AccessMode::Relaxed
    }

    pub fn orders(self) -> bool {
        matches!(self, AccessMode::Atomic | AccessMode::Swap)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Host {
    Local(LocalId),
    Global(GlobalId),
    /// `p[i]` on a pointer is the `Deref` of an [`Expr::PointerAdd`].
    Deref(Box<Expr>),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Offset {
    Field(FieldRef),
    /// Into an array whose elements have `stride` bytes.
    Index {
        index: Expr,
        stride: u64,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Expr {
    /// Any integer constant or null. A 64-bit unsigned value wraps into `i64`.
    Int(i64),
    /// The address of a string literal; its text is cut after 32 bytes.
    Str(String),
    /// An aggregate of zeros.
    Zero,
    /// A value that is not followed: a float constant, a label's address, a `va_arg`.
    Opaque,
    Load(Box<Lval>),
    /// Also an array that decays to a pointer.
    AddressOf(Box<Lval>),
    Function(FuncId),
    Unary(UnaryOp, Box<Expr>),
    Binary(BinaryOp, Box<Expr>, Box<Expr>),
    /// `base + index`, where `base` points to elements of `stride` bytes.
    PointerAdd {
        base: Box<Expr>,
        index: Box<Expr>,
        stride: u64,
    },
    /// The record of which `member` points to the given field: `(T *)((char *)member - offsetof(T, f))`.
    /// A nested member is several of these, the innermost field first.
    ContainerOf {
        member: Box<Expr>,
        field: FieldRef,
    },
    Cast(TypeId, Box<Expr>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum UnaryOp {
    Negate,
    Complement,
    Not,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum BinaryOp {
    Add,
    Sub,
    Mul,
    Div,
    Rem,
    Shl,
    Shr,
    And,
    Or,
    Xor,
    Eq,
    Ne,
    /// `a > b` is `b < a`, and `a >= b` is `b <= a`.
    Lt,
    Le,
    /// Of unsigned integers and pointers.
    UnsignedLt,
    UnsignedLe,
}

impl Exit {
    pub fn successors(&self) -> Vec<BlockId> {
        match self {
            Exit::Goto(target) => vec![*target],
            Exit::Branch { then, otherwise, .. } => vec![*then, *otherwise],
            Exit::Switch { cases, default, .. } => cases.iter().map(|case| case.target).chain([*default]).collect(),
            Exit::Any(targets) => targets.clone(),
            Exit::Return(_) | Exit::Unreachable => Vec::new(),
        }
    }
}
