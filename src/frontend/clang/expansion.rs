//! The macro expansions that a token has come through.

use super::{Ast, File, Handle, Token, ffi};
use std::mem::MaybeUninit;
use std::ptr::null_mut;

/// One step: a macro's body is put in place of its call, or an argument in place of a parameter.
#[derive(Clone, Copy)]
pub struct Expansion {
    /// The same for all tokens of one expanded body.
    pub id: u32,
    pub is_argument: bool,
    /// The macro's name in its call, or the parameter in the body.
    pub call: Token,
    /// The token before this step.
    pub spelling: Token,
}

impl Ast {
    pub fn expansion(&self, token: Token) -> Option<Expansion> {
        let mut found = MaybeUninit::uninit();
        // SAFETY: the token is of this unit, and the bridge fills in the whole answer if it returns true.
        let found = unsafe {
            if !(token.is_from_macro() && ffi::bridge_expansion(self.root, token.0, found.as_mut_ptr())) {
                return None;
            }
            found.assume_init()
        };
        let ffi::BridgeExpansion { id, is_argument, call, spelling } = found;
        Some(Expansion { id, is_argument, call: Token(call), spelling: Token(spelling) })
    }

    /// The file and offset at which a token's text is written. None for one that `##` has made.
    pub fn spelling(&self, token: Token) -> Option<(File<'_>, usize)> {
        let (mut file, mut offset) = (null_mut(), 0);
        // SAFETY: the token is of this unit.
        unsafe {
            clang_sys::clang_getSpellingLocation(self.location(token), &mut file, null_mut(), null_mut(), &mut offset);
        }
        Some((File(Handle::new(file)?), offset as usize))
    }
}
