//! Formulas over 64-bit words, shared and simplified as they are built, so that most questions never reach the solver.

use rustc_hash::{FxHashMap, FxHashSet};

/// A word or a truth value. Operands have lower ids than what is made of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(u32);

pub const TRUE: Id = Id(0);
pub const FALSE: Id = Id(1);
pub const ZERO: Id = Id(2);
pub const ONE: Id = Id(3);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    Truth(bool),
    Int(i64),
    /// Any word.
    Free(u32),
    /// Any truth value.
    Choice(u32),
    Arithmetic(Arithmetic, Id, Id),
    /// The low bits, extended to a word again.
    Narrow(Id, Width),
    Equal(Id, Id),
    Less(Id, Id),
    UnsignedLess(Id, Id),
    Not(Id),
    And(Id, Id),
    /// Of words.
    If(Id, Id, Id),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Arithmetic {
    Add,
    Sub,
    Mul,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
    UnsignedShiftRight,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Width {
    pub bits: u32,
    pub signed: bool,
}

/// Names an unknown word together with two operands. The solver is told nothing of those, which keeps addresses and
/// costly arithmetic out of its formula.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Symbol {
    /// What a version of memory holds, by first bit and number of bits.
    Content(u32, u32, u32),
    /// The result of a function that depends on its arguments alone.
    Result(u32),
    Arithmetic(Arithmetic),
    Quotient,
    Remainder,
    /// Whether an operation of unknown width wraps around.
    Wraps,
}

const SMALL: i64 = 1 << 16;
const ANY: (i64, i64) = (i64::MIN, i64::MAX);

pub struct Formula {
    nodes: Vec<Node>,
    /// By id: the least and the greatest value of a word.
    bounds: Vec<(i64, i64)>,
    ids: FxHashMap<Node, Id>,
    symbols: FxHashMap<(Symbol, Id, Id), Id>,
    not_null: FxHashSet<Id>,
}

impl Id {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl Width {
    pub const WORD: Width = Width { bits: 64, signed: false };

    fn bounds(self) -> (i64, i64) {
        match self {
            Width { bits: 64.., .. } => ANY,
            Width { bits, signed: true } => (-1 << (bits - 1), (1 << (bits - 1)) - 1),
            Width { bits, signed: false } => (0, i64::MAX >> (63 - bits)),
        }
    }

    pub fn wrap(self, value: i64) -> i64 {
        let unused = 64 - self.bits;
        if self.signed { value << unused >> unused } else { ((value as u64) << unused >> unused) as i64 }
    }
}

impl Arithmetic {
    pub fn compute(self, a: i64, b: i64) -> i64 {
        let is_too_far = b as u64 >= 64;
        match self {
            Arithmetic::Add => a.wrapping_add(b),
            Arithmetic::Sub => a.wrapping_sub(b),
            Arithmetic::Mul => a.wrapping_mul(b),
            Arithmetic::And => a & b,
            Arithmetic::Or => a | b,
            Arithmetic::Xor => a ^ b,
            Arithmetic::ShiftRight => a >> if is_too_far { 63 } else { b },
            Arithmetic::ShiftLeft | Arithmetic::UnsignedShiftRight if is_too_far => 0,
            Arithmetic::ShiftLeft => a << b,
            Arithmetic::UnsignedShiftRight => (a as u64 >> b) as i64,
        }
    }
}

impl Node {
    pub fn operands(self) -> impl Iterator<Item = Id> {
        let operands = match self {
            Node::Truth(_) | Node::Int(_) | Node::Free(_) | Node::Choice(_) => [None; 3],
            Node::Narrow(a, _) | Node::Not(a) => [Some(a), None, None],
            Node::Arithmetic(_, a, b)
            | Node::Equal(a, b)
            | Node::Less(a, b)
            | Node::UnsignedLess(a, b)
            | Node::And(a, b) => [Some(a), Some(b), None],
            Node::If(test, a, b) => [Some(test), Some(a), Some(b)],
        };
        operands.into_iter().flatten()
    }
}

impl Formula {
    pub fn new() -> Formula {
        let (ids, symbols, not_null) = Default::default();
        let mut formula = Formula { nodes: Vec::new(), bounds: Vec::new(), ids, symbols, not_null };
        for node in [Node::Truth(true), Node::Truth(false), Node::Int(0), Node::Int(1)] {
            formula.intern(node);
        }
        formula
    }

    pub fn node(&self, id: Id) -> Node {
        self.nodes[id.index()]
    }

    /// A node and all that it is made of, operands first.
    pub fn parts(&self, roots: &[Id]) -> Vec<Id> {
        let mut seen = FxHashSet::default();
        let mut pending = roots.to_vec();
        while let Some(id) = pending.pop() {
            if seen.insert(id) {
                pending.extend(self.node(id).operands());
            }
        }
        let mut parts: Vec<Id> = seen.into_iter().collect();
        parts.sort_unstable();
        parts
    }

    fn intern(&mut self, node: Node) -> Id {
        if let Some(id) = self.ids.get(&node) {
            return *id;
        }
        let bounds = match node {
            Node::Int(value) => (value, value),
            Node::Narrow(_, width) => width.bounds(),
            Node::If(_, a, b) => {
                let (a, b) = (self.bounds[a.index()], self.bounds[b.index()]);
                (a.0.min(b.0), a.1.max(b.1))
            }
            Node::Arithmetic(Arithmetic::And, _, mask) if self.bounds[mask.index()].0 >= 0 => {
                (0, self.bounds[mask.index()].1)
            }
            Node::Arithmetic(op @ (Arithmetic::Add | Arithmetic::Mul), a, b)
                if self.is_small(a) && self.is_small(b) =>
            {
                let (a, b) = (self.bounds[a.index()], self.bounds[b.index()]);
                let corners = [(a.0, b.0), (a.0, b.1), (a.1, b.0), (a.1, b.1)].map(|(a, b)| op.compute(a, b));
                corners.iter().fold((i64::MAX, i64::MIN), |(least, most), it| (least.min(*it), most.max(*it)))
            }
            _ => ANY,
        };
        let id = Id(self.nodes.len() as u32);
        self.nodes.push(node);
        self.bounds.push(bounds);
        self.ids.insert(node, id);
        id
    }

    pub fn int(&mut self, value: i64) -> Id {
        self.intern(Node::Int(value))
    }

    pub fn as_int(&self, id: Id) -> Option<i64> {
        if let Node::Int(value) = self.node(id) { Some(value) } else { None }
    }

    pub fn free(&mut self) -> Id {
        self.intern(Node::Free(self.nodes.len() as u32))
    }

    pub fn choice(&mut self) -> Id {
        self.intern(Node::Choice(self.nodes.len() as u32))
    }

    pub fn apply(&mut self, symbol: Symbol, a: Id, b: Id) -> Id {
        if let Some(known) = self.symbols.get(&(symbol, a, b)) {
            return *known;
        }
        let word = self.free();
        self.symbols.insert((symbol, a, b), word);
        word
    }

    fn is_small(&self, word: Id) -> bool {
        let (least, greatest) = self.bounds[word.index()];
        -SMALL <= least && greatest <= SMALL
    }

    /// An operation that is followed only for small operands.
    fn costly(&mut self, op: Arithmetic, a: Id, b: Id) -> Id {
        if self.is_small(a) && self.is_small(b) {
            self.intern(Node::Arithmetic(op, a, b))
        } else {
            self.apply(Symbol::Arithmetic(op), a, b)
        }
    }

    pub fn assume_not_null(&mut self, address: Id) {
        self.not_null.insert(address);
    }

    /// A word as a variable part plus a constant.
    pub fn split(&self, id: Id) -> (Id, i64) {
        match self.node(id) {
            Node::Int(value) => (ZERO, value),
            Node::Arithmetic(Arithmetic::Add, base, offset) => self.as_int(offset).map_or((id, 0), |it| (base, it)),
            _ => (id, 0),
        }
    }

    pub fn offset(&mut self, base: Id, bytes: i64) -> Id {
        let bytes = self.int(bytes);
        self.add(base, bytes)
    }

    /// The constants of both sides gather at the outside, so that two spellings of one address are one node.
    pub fn add(&mut self, a: Id, b: Id) -> Id {
        let ((a, m), (b, n)) = (self.split(a), self.split(b));
        let base = match (a, b) {
            (ZERO, other) | (other, ZERO) => other,
            _ => self.costly(Arithmetic::Add, a.min(b), a.max(b)),
        };
        match (base, self.int(m.wrapping_add(n))) {
            (ZERO, other) | (other, ZERO) => other,
            (base, constant) => self.intern(Node::Arithmetic(Arithmetic::Add, base, constant)),
        }
    }

    pub fn arithmetic(&mut self, op: Arithmetic, a: Id, b: Id) -> Id {
        use Arithmetic::*;
        match (op, self.as_int(a), self.as_int(b)) {
            (_, Some(a), Some(b)) => self.int(op.compute(a, b)),
            (Add, ..) => self.add(a, b),
            (Sub, _, Some(constant)) => self.offset(a, constant.wrapping_neg()),
            (Mul | And | Or | Xor, Some(_), _) => self.arithmetic(op, b, a),
            (Mul | And, _, Some(0)) => ZERO,
            (Mul, _, Some(1)) | (And, _, Some(-1)) | (_, _, Some(0)) => a,
            (Mul | Sub, ..) | (ShiftLeft | ShiftRight | UnsignedShiftRight, _, None) => self.costly(op, a, b),
            _ => self.intern(Node::Arithmetic(op, a, b)),
        }
    }

    pub fn narrow(&mut self, word: Id, width: Width) -> Id {
        let (have, allowed) = (self.bounds[word.index()], width.bounds());
        if allowed.0 <= have.0 && have.1 <= allowed.1 {
            return word;
        }
        match self.as_int(word) {
            Some(value) => self.int(width.wrap(value)),
            None => self.intern(Node::Narrow(word, width)),
        }
    }

    pub fn equal(&mut self, a: Id, b: Id) -> Id {
        let ((a_base, m), (b_base, n)) = (self.split(a), self.split(b));
        let (x, y) = (self.bounds[a.index()], self.bounds[b.index()]);
        if a_base == b_base {
            return if m == n { TRUE } else { FALSE };
        }
        if a_base == ZERO {
            return self.equal(b, a);
        }
        if x.1 < y.0 || y.1 < x.0 || (b == ZERO && self.not_null.contains(&a)) {
            return FALSE;
        }
        if m != 0 {
            let b = self.offset(b, m.wrapping_neg());
            return self.equal(a_base, b);
        }
        // One arm at most is followed further, which keeps this linear.
        if let Node::If(test, then, otherwise) = self.node(a)
            && b_base == ZERO
            && (self.as_int(then).is_some() || self.as_int(otherwise).is_some())
        {
            let (then, otherwise, fails) = (self.equal(then, b), self.equal(otherwise, b), self.not(test));
            let (then, otherwise) = (self.and(test, then), self.and(fails, otherwise));
            return self.or(then, otherwise);
        }
        self.intern(Node::Equal(a.min(b), a.max(b)))
    }

    pub fn less(&mut self, a: Id, b: Id, signed: bool) -> Id {
        let (x, y) = (self.bounds[a.index()], self.bounds[b.index()]);
        if let (Some(a), Some(b), false) = (self.as_int(a), self.as_int(b), signed) {
            return if (a as u64) < b as u64 { TRUE } else { FALSE };
        }
        if !signed && (x.0 < 0 || y.0 < 0) {
            return self.intern(Node::UnsignedLess(a, b));
        }
        if x.1 < y.0 {
            TRUE
        } else if a == b || y.1 <= x.0 {
            FALSE
        } else {
            self.intern(Node::Less(a, b))
        }
    }

    pub fn within(&mut self, word: Id, low: i64, high: i64) -> Id {
        let (low, high) = (self.int(low), self.int(high));
        if low == high {
            return self.equal(word, low);
        }
        let (below, above) = (self.less(word, low, true), self.less(high, word, true));
        let outside = self.or(below, above);
        self.not(outside)
    }

    pub fn is_nonzero(&mut self, word: Id) -> Id {
        let is_zero = self.equal(word, ZERO);
        self.not(is_zero)
    }

    pub fn without_not(&self, test: Id) -> Id {
        if let Node::Not(inner) = self.node(test) { inner } else { test }
    }

    pub fn not(&mut self, test: Id) -> Id {
        match self.node(test) {
            Node::Truth(true) => FALSE,
            Node::Truth(false) => TRUE,
            Node::Not(inner) => inner,
            _ => self.intern(Node::Not(test)),
        }
    }

    pub fn and(&mut self, a: Id, b: Id) -> Id {
        for (one, other) in [(a, b), (b, a)] {
            if one == TRUE || one == other {
                return other;
            }
            if one == FALSE || self.node(other) == Node::Not(one) {
                return FALSE;
            }
            // What the paths through `if (x || y)` give when they meet again.
            if let Node::Not(inner) = self.node(other)
                && let Node::And(left, right) = self.node(inner)
                && (left == one || right == one)
            {
                let rest = self.not(if left == one { right } else { left });
                return self.and(one, rest);
            }
        }
        self.intern(Node::And(a.min(b), a.max(b)))
    }

    pub fn all(&mut self, tests: &[Id]) -> Id {
        tests.iter().rfold(TRUE, |rest, test| self.and(*test, rest))
    }

    pub fn or(&mut self, a: Id, b: Id) -> Id {
        let (a, b) = (self.not(a), self.not(b));
        let neither = self.and(a, b);
        self.not(neither)
    }

    pub fn choose(&mut self, test: Id, then: Id, otherwise: Id) -> Id {
        match test {
            TRUE => then,
            FALSE => otherwise,
            _ if then == otherwise => then,
            _ => self.intern(Node::If(test, then, otherwise)),
        }
    }
}
