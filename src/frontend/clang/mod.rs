//! A safe view of libclang and the bridge. All of the front end's calls into C++ are in this module.

mod ast;
mod expansion;

pub use ast::*;
pub use expansion::Expansion;
pub use ffi::{AttributeKind, NodeKind, Operator, TypeKind};

use super::Replaced;
use clang_sys::*;
use std::ffi::{CStr, CString, OsStr, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::ptr::{null, null_mut};

#[expect(dead_code, reason = "generated")]
mod ffi {
    include!(concat!(env!("OUT_DIR"), "/bridge.rs"));
}

/// Holds the compiler's own headers, such as `stddef.h`.
pub const RESOURCE_DIRECTORY: &str = env!("CORRLOCK_CLANG_RESOURCES");
/// The library that the bridge was built for.
pub const LIBRARY: &str = env!("CORRLOCK_CLANG_LIBRARY");
pub const CLANG_MAJOR: &str = env!("CORRLOCK_CLANG_MAJOR");

/// A file that exists only in memory, for `-include`.
pub const PRELUDE: &str = "/corrlock-prelude.h";
/// Exists only for the parser, and holds corrlock.h for projects that do not have it on their include path.
pub const BUILT_IN_DIRECTORY: &str = "/corrlock-built-in";
/// The same, for headers that go before the system's and fit them to libclang.
pub const ADAPTER_DIRECTORY: &str = "/corrlock-built-in/adapters";
const BUILT_IN_HEADERS: [(&CStr, &str); 3] = [
    (c"/corrlock-built-in/corrlock.h", include_str!("../../../include/corrlock.h")),
    (c"/corrlock-built-in/adapters/stdatomic.h", include_str!("../headers/stdatomic.h")),
    (c"/corrlock-built-in/adapters/bits/floatn.h", include_str!("../headers/bits/floatn.h")),
];

fn take_bytes(string: CXString) -> Vec<u8> {
    // SAFETY: the string comes from libclang, is copied before it is disposed of, and is disposed of once.
    unsafe {
        let text = clang_getCString(string);
        let bytes = if text.is_null() { Vec::new() } else { CStr::from_ptr(text).to_bytes().to_vec() };
        clang_disposeString(string);
        bytes
    }
}

fn take_string(string: CXString) -> String {
    String::from_utf8_lossy(&take_bytes(string)).into_owned()
}

/// Loads libclang for this thread, from where `LIBCLANG_PATH` says.
pub fn load() -> Result<(), String> {
    if !clang_sys::is_loaded() {
        clang_sys::load().map_err(|error| {
            let cause = if Path::new(LIBRARY).exists() { error } else { format!("{LIBRARY} is missing") };
            format!("{cause}; install the package libclang1-{CLANG_MAJOR}, or build corrlock again")
        })?;
    }
    check_version()
}

/// The bridge reads clang's data structures, so it works only with the library of its headers.
fn check_version() -> Result<(), String> {
    // SAFETY: neither call has a precondition, and the bridge returns a string literal.
    let (library, headers) =
        unsafe { (take_string(clang_getClangVersion()), CStr::from_ptr(ffi::bridge_clang_version())) };
    let headers = headers.to_string_lossy();
    let release: String = headers.split_inclusive('.').take(2).collect();
    if library.contains(&format!("version {release}")) {
        return Ok(());
    }
    Err(format!(
        "corrlock was built for libclang {headers} but has loaded {library}; \
         install the package libclang1-{CLANG_MAJOR}, or build corrlock again"
    ))
}

/// A source file of one translation unit.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct File<'a>(Handle<'a>);

impl File<'_> {
    pub fn path(self) -> PathBuf {
        // SAFETY: the file lives as long as its translation unit.
        let name = take_bytes(unsafe { clang_getFileName(self.0.pointer().cast_mut()) });
        OsStr::from_bytes(&name).into()
    }
}

/// Where a token is written: a macro's body counts as the outermost macro call.
#[derive(Clone, Copy)]
pub struct Position<'a> {
    pub file: File<'a>,
    pub line: u32,
    pub column: u32,
    pub offset: usize,
}

pub struct Diagnostic {
    /// The file as clang names it, the line and the column. An error in the flags has none.
    pub place: Option<(PathBuf, u32, u32)>,
    pub message: String,
}

/// A parsed translation unit.
pub struct Ast {
    index: CXIndex,
    unit: CXTranslationUnit,
    /// The unit's own declaration.
    root: *const c_void,
    replaced: Replaced,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Lower,
    Precompile,
}

fn c_string(text: &OsStr) -> Result<CString, String> {
    CString::new(text.as_bytes()).map_err(|_| format!("{text:?} holds a NUL character"))
}

impl Ast {
    /// `prelude` is the text of the file [`PRELUDE`].
    pub fn parse(
        file: &Path,
        arguments: &[String],
        prelude: &str,
        replaced: &Replaced,
        purpose: Purpose,
    ) -> Result<Ast, String> {
        let file = c_string(file.as_os_str())?;
        let arguments = arguments.iter().map(|text| c_string(text.as_ref())).collect::<Result<Vec<_>, _>>()?;
        let pointers: Vec<_> = arguments.iter().map(|argument| argument.as_ptr()).collect();
        let name = c_string(PRELUDE.as_ref())?;
        let texts = BUILT_IN_HEADERS.into_iter().chain((!prelude.is_empty()).then_some((name.as_c_str(), prelude)));
        let paths = replaced.iter().map(|(path, _)| c_string(path.as_os_str())).collect::<Result<Vec<_>, _>>()?;
        let others = paths.iter().zip(replaced.iter()).map(|(path, (_, text))| (path.as_c_str(), text.as_slice()));
        let texts = texts.map(|(name, text)| (name, text.as_bytes())).chain(others);
        let in_memory = |(name, text): (&CStr, &[u8])| CXUnsavedFile {
            Filename: name.as_ptr(),
            Contents: text.as_ptr().cast(),
            Length: text.len() as _,
        };
        let mut unsaved: Vec<_> = texts.map(in_memory).collect();
        let options = match purpose {
            Purpose::Precompile => CXTranslationUnit_Incomplete | CXTranslationUnit_ForSerialization,
            Purpose::Lower => CXTranslationUnit_None,
        };
        // SAFETY: the strings outlive the call, and `Drop` disposes of both handles.
        let (mut ast, status) = unsafe {
            let mut ast =
                Ast { index: clang_createIndex(1, 0), unit: null_mut(), root: null(), replaced: replaced.clone() };
            let (arguments, count) = (pointers.as_ptr(), pointers.len() as i32);
            let status = clang_parseTranslationUnit2(
                ast.index,
                file.as_ptr(),
                arguments,
                count,
                unsaved.as_mut_ptr(),
                unsaved.len() as u32,
                options,
                &mut ast.unit,
            );
            (ast, status)
        };
        if status != CXError_Success || ast.unit.is_null() {
            return Err("libclang refused the compile command: check its target, language standard and -m flags".into());
        }
        // SAFETY: the unit is alive.
        ast.root = unsafe { clang_getTranslationUnitCursor(ast.unit) }.data[0];
        Ok(ast)
    }

    /// The text that was parsed for a normalised path.
    pub fn read(&self, path: &Path) -> Vec<u8> {
        match self.replaced.iter().find(|(replaced, _)| replaced == path) {
            Some((_, text)) => text.clone(),
            None => std::fs::read(path).unwrap_or_default(),
        }
    }

    /// Writes it as a precompiled header.
    pub fn save(&self, path: &Path) -> Result<(), String> {
        let name = c_string(path.as_os_str())?;
        // SAFETY: the unit is alive, and the name outlives the call.
        let status = unsafe {
            ffi::bridge_prepare_to_save(self.root);
            clang_saveTranslationUnit(self.unit, name.as_ptr(), CXSaveTranslationUnit_None)
        };
        if status == CXSaveError_None { Ok(()) } else { Err(format!("cannot write {}", path.display())) }
    }

    pub fn errors(&self) -> Vec<Diagnostic> {
        // SAFETY: each index is in range, and each diagnostic is disposed of after its last use.
        unsafe {
            let mut errors = Vec::new();
            for index in 0..clang_getNumDiagnostics(self.unit) {
                let diagnostic = clang_getDiagnostic(self.unit, index);
                if clang_getDiagnosticSeverity(diagnostic) >= CXDiagnostic_Error {
                    let position = self.resolve(clang_getDiagnosticLocation(diagnostic));
                    errors.push(Diagnostic {
                        place: position.map(|at| (at.file.path(), at.line, at.column)),
                        message: take_string(clang_getDiagnosticSpelling(diagnostic)),
                    });
                }
                clang_disposeDiagnostic(diagnostic);
            }
            errors
        }
    }

    /// The files that were read, without those of a precompiled header.
    pub fn inputs(&self) -> Vec<PathBuf> {
        extern "C" fn visit(file: CXFile, _: *mut CXSourceLocation, _: u32, paths: *mut c_void) {
            // SAFETY: `paths` is the vector below, which nothing else borrows during the visit.
            unsafe { &mut *paths.cast::<Vec<PathBuf>>() }.extend(Handle::new(file).map(|file| File(file).path()));
        }
        let mut paths: Vec<PathBuf> = Vec::new();
        // SAFETY: the unit is alive, and the visitor is only called before this returns.
        unsafe { clang_getInclusions(self.unit, visit, (&raw mut paths).cast()) };
        paths.retain(|path| !path.starts_with(BUILT_IN_DIRECTORY));
        paths
    }

    fn resolve(&self, location: CXSourceLocation) -> Option<Position<'_>> {
        let (mut file, mut line, mut column, mut offset) = (null_mut(), 0, 0, 0);
        // SAFETY: the location belongs to this unit.
        unsafe { clang_getFileLocation(location, &mut file, &mut line, &mut column, &mut offset) };
        Some(Position { file: File(Handle::new(file)?), line, column, offset: offset as usize })
    }

    pub fn position(&self, token: Token) -> Option<Position<'_>> {
        self.resolve(self.location(token))
    }

    /// Tokens are only read from the one unit that is lowered.
    fn location(&self, token: Token) -> CXSourceLocation {
        // SAFETY: the unit is alive.
        let sources = unsafe { ffi::bridge_sources(self.root) };
        CXSourceLocation { ptr_data: [sources.manager, sources.language], int_data: token.0 }
    }

    /// Whether the token comes from a macro's body, and not from an argument or from plain code.
    pub fn is_in_macro_body(&self, token: Token) -> bool {
        token.is_from_macro()
            && self.position(token).is_some_and(|position| {
                let (mut file, mut offset) = (null_mut(), 0);
                // SAFETY: the location belongs to this unit.
                unsafe {
                    clang_getSpellingLocation(self.location(token), &mut file, null_mut(), null_mut(), &mut offset)
                };
                Handle::new(file).map(File) != Some(position.file) || offset as usize != position.offset
            })
    }
}

impl Drop for Ast {
    fn drop(&mut self) {
        // SAFETY: every handle into the unit borrows `self`, so none is left. A null unit is ignored.
        unsafe {
            clang_disposeTranslationUnit(self.unit);
            clang_disposeIndex(self.index);
        }
    }
}
