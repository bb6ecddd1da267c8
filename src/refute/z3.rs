//! Asks Z3 whether a formula can be true.
//!
//! The library is loaded when the first question comes, as libclang is: linking it, as the `z3` crate does, would
//! slow every `corrlock cc`. Each question has a context of its own, so that no answer depends on an earlier one.

use super::formula::{Arithmetic, Formula, Id, Node};
use libloading::Library;
use rustc_hash::FxHashMap;
use std::ffi::{c_char, c_int, c_uint, c_void};
use std::sync::OnceLock;

/// In Z3's own count of steps, which unlike time is the same in every run.
const RESOURCE_LIMIT: c_uint = 400_000;
const FILE_NAMES: [&str; 2] = ["libz3.so.4", "libz3.so"];

/// Any of Z3's objects. All live as long as their context.
type Handle = *mut c_void;

macro_rules! api {
    ($($name:ident($($param:ty),*) $(-> $result:ty)?;)*) => {
        struct Api {
            $($name: unsafe extern "C" fn($($param),*) $(-> $result)?,)*
            _library: Library,
        }

        impl Api {
            fn load(file: &str) -> Result<Api, libloading::Error> {
                // SAFETY: the signatures are those of z3_api.h, and the library is kept with the pointers into it.
                unsafe {
                    let library = Library::new(file)?;
                    Ok(Api {
                        $($name: *library.get(concat!("Z3_", stringify!($name)).as_bytes())?,)*
                        _library: library,
                    })
                }
            }
        }
    };
}

api! {
    mk_context(Handle) -> Handle;
    del_context(Handle);
    mk_string_symbol(Handle, *const c_char) -> Handle;
    mk_int_symbol(Handle, c_int) -> Handle;
    mk_bool_sort(Handle) -> Handle;
    mk_bv_sort(Handle, c_uint) -> Handle;
    mk_true(Handle) -> Handle;
    mk_false(Handle) -> Handle;
    mk_unsigned_int64(Handle, u64, Handle) -> Handle;
    mk_const(Handle, Handle, Handle) -> Handle;
    mk_bvadd(Handle, Handle, Handle) -> Handle;
    mk_bvsub(Handle, Handle, Handle) -> Handle;
    mk_bvmul(Handle, Handle, Handle) -> Handle;
    mk_bvand(Handle, Handle, Handle) -> Handle;
    mk_bvor(Handle, Handle, Handle) -> Handle;
    mk_bvxor(Handle, Handle, Handle) -> Handle;
    mk_bvshl(Handle, Handle, Handle) -> Handle;
    mk_bvashr(Handle, Handle, Handle) -> Handle;
    mk_bvlshr(Handle, Handle, Handle) -> Handle;
    mk_extract(Handle, c_uint, c_uint, Handle) -> Handle;
    mk_sign_ext(Handle, c_uint, Handle) -> Handle;
    mk_zero_ext(Handle, c_uint, Handle) -> Handle;
    mk_eq(Handle, Handle, Handle) -> Handle;
    mk_bvslt(Handle, Handle, Handle) -> Handle;
    mk_bvult(Handle, Handle, Handle) -> Handle;
    mk_not(Handle, Handle) -> Handle;
    mk_and(Handle, c_uint, *const Handle) -> Handle;
    mk_ite(Handle, Handle, Handle, Handle) -> Handle;
    mk_params(Handle) -> Handle;
    params_inc_ref(Handle, Handle);
    params_dec_ref(Handle, Handle);
    params_set_uint(Handle, Handle, Handle, c_uint);
    mk_solver_for_logic(Handle, Handle) -> Handle;
    solver_inc_ref(Handle, Handle);
    solver_dec_ref(Handle, Handle);
    solver_set_params(Handle, Handle, Handle);
    solver_assert(Handle, Handle, Handle);
    solver_check(Handle, Handle) -> c_int;
    solver_get_model(Handle, Handle) -> Handle;
    model_inc_ref(Handle, Handle);
    model_dec_ref(Handle, Handle);
    model_eval(Handle, Handle, Handle, bool, *mut Handle) -> bool;
    get_bool_value(Handle, Handle) -> c_int;
}

#[derive(Debug, PartialEq)]
pub enum Answer {
    /// With the value of each test that was asked about.
    Satisfiable(Vec<bool>),
    Unsatisfiable,
    OverLimit,
    NoSolver,
}

fn api() -> Option<&'static Api> {
    static API: OnceLock<Option<Api>> = OnceLock::new();
    let load = || match std::env::var("CORRLOCK_Z3") {
        Ok(file) => Api::load(&file).ok(),
        Err(_) => FILE_NAMES.iter().find_map(|file| Api::load(file).ok()),
    };
    API.get_or_init(load).as_ref()
}

pub fn has_solver() -> bool {
    api().is_some()
}

pub fn solve(formula: &Formula, goal: Id, tests: &[Id]) -> Answer {
    let Some(api) = api() else { return Answer::NoSolver };
    // SAFETY: each handle comes from this context, which only this thread uses and which is deleted last. Solvers,
    // parameters and models are counted references; terms live as long as the context.
    unsafe {
        let context = (api.mk_context)(std::ptr::null_mut());
        let word = (api.mk_bv_sort)(context, 64);
        let mut session = Session { api, context, word, terms: FxHashMap::default() };
        session.translate(formula, &[goal]);
        let solver = session.limited_solver();
        (api.solver_assert)(context, solver, session.terms[&goal]);
        let answer = match (api.solver_check)(context, solver) {
            1 => {
                session.translate(formula, tests);
                Answer::Satisfiable(session.evaluate(solver, tests))
            }
            -1 => Answer::Unsatisfiable,
            _ => Answer::OverLimit,
        };
        (api.solver_dec_ref)(context, solver);
        (api.del_context)(context);
        answer
    }
}

/// Its methods are safe to call while `context` lives.
struct Session {
    api: &'static Api,
    context: Handle,
    word: Handle,
    terms: FxHashMap<Id, Handle>,
}

impl Session {
    unsafe fn limited_solver(&self) -> Handle {
        let Session { api, context, .. } = *self;
        // SAFETY: see `solve`.
        unsafe {
            let solver = (api.mk_solver_for_logic)(context, (api.mk_string_symbol)(context, c"QF_BV".as_ptr()));
            (api.solver_inc_ref)(context, solver);
            let params = (api.mk_params)(context);
            (api.params_inc_ref)(context, params);
            (api.params_set_uint)(context, params, (api.mk_string_symbol)(context, c"rlimit".as_ptr()), RESOURCE_LIMIT);
            (api.solver_set_params)(context, solver, params);
            (api.params_dec_ref)(context, params);
            solver
        }
    }

    unsafe fn evaluate(&self, solver: Handle, tests: &[Id]) -> Vec<bool> {
        let Session { api, context, .. } = *self;
        // SAFETY: see `solve`. The solver has just found a model.
        unsafe {
            let model = (api.solver_get_model)(context, solver);
            (api.model_inc_ref)(context, model);
            let holds = |test: &Id| {
                let mut value = std::ptr::null_mut();
                (api.model_eval)(context, model, self.terms[test], true, &mut value)
                    && (api.get_bool_value)(context, value) == 1
            };
            let values = tests.iter().map(holds).collect();
            (api.model_dec_ref)(context, model);
            values
        }
    }

    unsafe fn translate(&mut self, formula: &Formula, roots: &[Id]) {
        for id in formula.parts(roots) {
            if !self.terms.contains_key(&id) {
                // SAFETY: see `solve`. Operands come first.
                self.terms.insert(id, unsafe { self.term(formula.node(id)) });
            }
        }
    }

    unsafe fn term(&self, node: Node) -> Handle {
        let Session { api, context, word, .. } = *self;
        let of = |id: Id| self.terms[&id];
        // SAFETY: see `solve`. Formulas are well sorted by construction.
        unsafe {
            let name = |number: u32| (api.mk_int_symbol)(context, number as c_int);
            match node {
                Node::Truth(true) => (api.mk_true)(context),
                Node::Truth(false) => (api.mk_false)(context),
                Node::Int(value) => (api.mk_unsigned_int64)(context, value as u64, word),
                Node::Free(number) => (api.mk_const)(context, name(number), word),
                Node::Choice(number) => (api.mk_const)(context, name(number), (api.mk_bool_sort)(context)),
                Node::Arithmetic(op, a, b) => {
                    let make = match op {
                        Arithmetic::Add => api.mk_bvadd,
                        Arithmetic::Sub => api.mk_bvsub,
                        Arithmetic::Mul => api.mk_bvmul,
                        Arithmetic::And => api.mk_bvand,
                        Arithmetic::Or => api.mk_bvor,
                        Arithmetic::Xor => api.mk_bvxor,
                        Arithmetic::ShiftLeft => api.mk_bvshl,
                        Arithmetic::ShiftRight => api.mk_bvashr,
                        Arithmetic::UnsignedShiftRight => api.mk_bvlshr,
                    };
                    make(context, of(a), of(b))
                }
                Node::Narrow(a, width) => {
                    let extend = if width.signed { api.mk_sign_ext } else { api.mk_zero_ext };
                    extend(context, 64 - width.bits, (api.mk_extract)(context, width.bits - 1, 0, of(a)))
                }
                Node::Equal(a, b) => (api.mk_eq)(context, of(a), of(b)),
                Node::Less(a, b) => (api.mk_bvslt)(context, of(a), of(b)),
                Node::UnsignedLess(a, b) => (api.mk_bvult)(context, of(a), of(b)),
                Node::Not(a) => (api.mk_not)(context, of(a)),
                Node::And(a, b) => (api.mk_and)(context, 2, [of(a), of(b)].as_ptr()),
                Node::If(test, a, b) => (api.mk_ite)(context, of(test), of(a), of(b)),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::formula::Width;
    use super::*;
    use proptest::prelude::*;

    /// A test of `x`, built of each kind of node.
    fn test_of(formula: &mut Formula, x: Id, op: Arithmetic, operand: i64, width: Width, bound: i64) -> Id {
        let (operand, bound) = (formula.int(operand), formula.int(bound));
        let value = formula.arithmetic(op, x, operand);
        let value = formula.narrow(value, width);
        let is_less = formula.less(value, bound, width.signed);
        let chosen = formula.choose(is_less, operand, value);
        let is_equal = formula.equal(chosen, bound);
        formula.or(is_less, is_equal)
    }

    fn operators() -> impl Strategy<Value = Arithmetic> {
        use Arithmetic::*;
        prop::sample::select(vec![Add, Sub, Mul, And, Or, Xor, ShiftLeft, ShiftRight, UnsignedShiftRight])
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, ..crate::analysis::testing::seeded() })]

        #[test]
        fn simplifying_agrees_with_the_solver(
            value in -300i64..300, op in operators(), operand in -3i64..70, bound in -300i64..300,
            bits in 1u32..=64, signed: bool,
        ) {
            let (mut formula, width) = (Formula::new(), Width { bits, signed });
            let (constant, variable) = (formula.int(value), formula.free());
            let variable = formula.narrow(variable, Width { bits: 12, signed: true });
            let folded = test_of(&mut formula, constant, op, operand, width, bound);
            let open = test_of(&mut formula, variable, op, operand, width, bound);
            let goal = formula.equal(variable, constant);
            let Node::Truth(expected) = formula.node(folded) else { panic!("constants are not folded") };
            prop_assert_eq!(solve(&formula, goal, &[open]), Answer::Satisfiable(vec![expected]));
        }
    }
}
