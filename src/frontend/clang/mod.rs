//! A safe view of libclang and the bridge. All of the front end's calls into C++ are in this module.

mod ast;

pub use ast::*;
pub use ffi::{AttributeKind, NodeKind, Operator, TypeKind};

use std::ffi::{CStr, CString, OsStr, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::ptr::null_mut;

#[expect(dead_code, non_snake_case, non_upper_case_globals, reason = "generated")]
mod ffi {
    include!(concat!(env!("OUT_DIR"), "/bridge.rs"));
}

/// Holds the compiler's own headers, such as `stddef.h`.
pub const RESOURCE_DIRECTORY: &str = env!("CORRLOCK_CLANG_RESOURCES");

/// A file that exists only in memory, for `-include`.
pub const PRELUDE: &str = "/corrlock-prelude.h";
/// Exists only for the parser, and holds corrlock.h for projects that do not have it on their include path.
pub const BUILT_IN_DIRECTORY: &str = "/corrlock-built-in";
const HEADER_PATH: &CStr = c"/corrlock-built-in/corrlock.h";
const HEADER: &str = include_str!("../../../include/corrlock.h");

const PARSE_INCOMPLETE: u32 = 0x02;
const PARSE_FOR_SERIALIZATION: u32 = 0x10;

fn take_bytes(string: ffi::CXString) -> Vec<u8> {
    // SAFETY: the string comes from libclang, is copied before it is disposed of, and is disposed of once.
    unsafe {
        let text = ffi::clang_getCString(string);
        let bytes = if text.is_null() { Vec::new() } else { CStr::from_ptr(text).to_bytes().to_vec() };
        ffi::clang_disposeString(string);
        bytes
    }
}

fn take_string(string: ffi::CXString) -> String {
    String::from_utf8_lossy(&take_bytes(string)).into_owned()
}

/// The bridge reads clang's data structures, so it works only with the library of its headers.
pub fn check_version() -> Result<(), String> {
    // SAFETY: neither call has a precondition, and the bridge returns a string literal.
    let (library, headers) =
        unsafe { (take_string(ffi::clang_getClangVersion()), CStr::from_ptr(ffi::bridge_clang_version())) };
    let headers = headers.to_string_lossy();
    let release: String = headers.split_inclusive('.').take(2).collect();
    if library.contains(&format!("version {release}")) {
        return Ok(());
    }
    let major = headers.split('.').next().unwrap_or_default();
    Err(format!(
        "corrlock was built for libclang {headers} but has loaded {library}; \
         install the package libclang1-{major}, or build corrlock again"
    ))
}

/// A source file of one translation unit.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct File<'a>(Handle<'a>);

impl File<'_> {
    pub fn path(self) -> PathBuf {
        // SAFETY: the file lives as long as its translation unit.
        let name = take_bytes(unsafe { ffi::clang_getFileName(self.0.pointer().cast_mut()) });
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

pub struct Diagnostic<'a> {
    pub position: Option<Position<'a>>,
    pub message: String,
}

/// A parsed translation unit.
pub struct Ast {
    index: ffi::CXIndex,
    unit: ffi::CXTranslationUnit,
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
    pub fn parse(file: &Path, arguments: &[String], prelude: &str, purpose: Purpose) -> Result<Ast, String> {
        let file = c_string(file.as_os_str())?;
        let arguments = arguments.iter().map(|text| c_string(text.as_ref())).collect::<Result<Vec<_>, _>>()?;
        let pointers: Vec<_> = arguments.iter().map(|argument| argument.as_ptr()).collect();
        let name = c_string(PRELUDE.as_ref())?;
        let mut unsaved = [(HEADER_PATH, HEADER), (name.as_c_str(), prelude)].map(|(name, text)| ffi::CXUnsavedFile {
            Filename: name.as_ptr(),
            Contents: text.as_ptr().cast(),
            Length: text.len() as _,
        });
        let options = if purpose == Purpose::Precompile { PARSE_INCOMPLETE | PARSE_FOR_SERIALIZATION } else { 0 };
        // SAFETY: the strings outlive the call, and `Drop` disposes of both handles.
        let (ast, status) = unsafe {
            let mut ast = Ast { index: ffi::clang_createIndex(1, 0), unit: null_mut() };
            let (arguments, count) = (pointers.as_ptr(), pointers.len() as i32);
            let status = ffi::clang_parseTranslationUnit2(
                ast.index,
                file.as_ptr(),
                arguments,
                count,
                unsaved.as_mut_ptr(),
                1 + u32::from(!prelude.is_empty()),
                options,
                &mut ast.unit,
            );
            (ast, status)
        };
        if status != ffi::CXErrorCode::Success || ast.unit.is_null() {
            return Err("libclang refused the compile command: check its target, language standard and -m flags".into());
        }
        Ok(ast)
    }

    /// Writes it as a precompiled header.
    pub fn save(&self, path: &Path) -> Result<(), String> {
        let name = c_string(path.as_os_str())?;
        // SAFETY: the unit is alive, and the name outlives the call.
        match unsafe { ffi::bridge_save(self.unit, name.as_ptr()) } {
            0 => Ok(()),
            _ => Err(format!("cannot write {}", path.display())),
        }
    }

    pub fn errors(&self) -> Vec<Diagnostic<'_>> {
        // SAFETY: each index is in range, and each diagnostic is disposed of after its last use.
        unsafe {
            let mut errors = Vec::new();
            for index in 0..ffi::clang_getNumDiagnostics(self.unit) {
                let diagnostic = ffi::clang_getDiagnostic(self.unit, index);
                if ffi::clang_getDiagnosticSeverity(diagnostic).0 >= ffi::CXDiagnosticSeverity::Error.0 {
                    errors.push(Diagnostic {
                        position: self.resolve(ffi::clang_getDiagnosticLocation(diagnostic)),
                        message: take_string(ffi::clang_getDiagnosticSpelling(diagnostic)),
                    });
                }
                ffi::clang_disposeDiagnostic(diagnostic);
            }
            errors
        }
    }

    /// The files that were read, without those of a precompiled header.
    pub fn inputs(&self) -> Vec<PathBuf> {
        unsafe extern "C" fn visit(file: ffi::CXFile, _: *mut ffi::CXSourceLocation, _: u32, paths: *mut c_void) {
            // SAFETY: `paths` is the vector below, which nothing else borrows during the visit.
            unsafe { &mut *paths.cast::<Vec<PathBuf>>() }.extend(Handle::new(file).map(|file| File(file).path()));
        }
        let mut paths: Vec<PathBuf> = Vec::new();
        // SAFETY: the unit is alive, and the visitor is only called before this returns.
        unsafe { ffi::clang_getInclusions(self.unit, Some(visit), (&raw mut paths).cast()) };
        paths.retain(|path| !path.starts_with(BUILT_IN_DIRECTORY));
        paths
    }

    fn resolve(&self, location: ffi::CXSourceLocation) -> Option<Position<'_>> {
        let (mut file, mut line, mut column, mut offset) = (null_mut(), 0, 0, 0);
        // SAFETY: the location belongs to this unit.
        unsafe { ffi::clang_getFileLocation(location, &mut file, &mut line, &mut column, &mut offset) };
        Some(Position { file: File(Handle::new(file)?), line, column, offset: offset as usize })
    }

    pub fn position(&self, token: Token) -> Option<Position<'_>> {
        // SAFETY: the unit is alive; tokens are only read from the one unit that is lowered.
        self.resolve(unsafe { ffi::bridge_location(self.unit, token.0) })
    }

    /// Whether the token comes from a macro's body, and not from an argument or from plain code.
    pub fn is_in_macro_body(&self, token: Token) -> bool {
        token.is_from_macro()
            && self.position(token).is_some_and(|position| {
                let (mut file, mut offset) = (null_mut(), 0);
                // SAFETY: as in `position`.
                unsafe {
                    let location = ffi::bridge_location(self.unit, token.0);
                    ffi::clang_getSpellingLocation(location, &mut file, null_mut(), null_mut(), &mut offset);
                }
                Handle::new(file).map(File) != Some(position.file) || offset as usize != position.offset
            })
    }
}

impl Drop for Ast {
    fn drop(&mut self) {
        // SAFETY: every handle into the unit borrows `self`, so none is left. A null unit is ignored.
        unsafe {
            ffi::clang_disposeTranslationUnit(self.unit);
            ffi::clang_disposeIndex(self.index);
        }
    }
}
