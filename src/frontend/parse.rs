//! Parses a unit, and tries again where clang refuses what the unit's own compiler takes.

use super::clang::{self, Ast, Diagnostic, Purpose};
use super::dialect::{self, Repairs};
use super::protocol::Request;
use super::{Failure, ParseError, address_space_hint, machine, normalise};
use crate::project::Unit;

const COMMON_FLAGS: &[&str] = &[
    "-resource-dir",
    clang::RESOURCE_DIRECTORY,
    "-D__CORRLOCK__=1",
    "-idirafter",
    clang::BUILT_IN_DIRECTORY,
    "-Wno-everything",
    "-ferror-limit=1000",
    "-fbracket-depth=10000",
    "-fno-spell-checking",
];

/// These show that the headers of a prefix lean on something that comes before them in the units.
const PRECOMPILE_FLAGS: &[&str] =
    &["-Werror=visibility", "-Werror=implicit-function-declaration", "-Werror=implicit-int", "-xc-header"];

/// One repair may uncover the need for another.
const MAX_REPAIR_ROUNDS: usize = 3;

type Attempt = Result<Ast, Vec<Diagnostic>>;

/// The tree, with notes on where it is not what the unit's compiler sees.
pub fn parse(request: &Request, purpose: Purpose) -> Result<(Ast, Vec<String>), Failure> {
    let Unit { file, directory, .. } = &request.unit;
    clang::load().map_err(|cause| Failure::new(cause + &address_space_hint()))?;
    std::env::set_current_dir(directory)
        .map_err(|error| Failure::new(format!("cannot enter its build directory {}: {error}", directory.display())))?;
    if !request.replaced.iter().any(|(path, _)| path == file) {
        std::fs::File::open(file).map_err(|error| Failure::new(format!("cannot read {}: {error}", file.display())))?;
    }

    let (mut arguments, mut notes) = (arguments(request, purpose), Vec::new());
    let mut outcome = attempt(request, &arguments, "", purpose);
    if outcome.as_ref().is_err_and(|errors| errors[0].place.is_none()) {
        notes = machine::negotiate(&mut arguments);
        if !notes.is_empty() {
            outcome = attempt(request, &arguments, "", purpose);
        }
    }
    if request.prefix.is_some() || purpose == Purpose::Precompile {
        return Ok((outcome.map_err(|errors| describe(&errors))?, notes));
    }
    let failure = match outcome.or_else(|errors| repair(request, &arguments, errors)) {
        Ok(ast) => return Ok((ast, notes)),
        Err(errors) => describe(&errors),
    };
    // Code that uses what only its own compiler has often has a branch for the others.
    if arguments.extract_if(.., |flag| dialect::is_disguise(flag)).count() > 0
        && let Ok(ast) = attempt(request, &arguments, "", purpose).or_else(|errors| repair(request, &arguments, errors))
    {
        notes.push(format!("the code for clang is analysed in place of that for the build's compiler, at {failure}"));
        return Ok((ast, notes));
    }
    Err(failure)
}

fn arguments(Request { unit, prefix, .. }: &Request, purpose: Purpose) -> Vec<String> {
    let mut arguments = unit.flags.clone();
    arguments.extend(COMMON_FLAGS.iter().map(|flag| flag.to_string()));
    if purpose == Purpose::Precompile {
        arguments.extend(PRECOMPILE_FLAGS.iter().map(|flag| flag.to_string()));
    }
    if let Some(prefix) = prefix {
        // The pool has checked that the prefix fits; clang's check would refuse a differing `-I`.
        let flags = ["-Xclang", "-fno-validate-pch", "-include-pch", &prefix.to_string_lossy()].map(str::to_owned);
        arguments.extend(flags);
    }
    arguments
}

/// The list of errors is never empty.
fn attempt(request: &Request, arguments: &[String], prelude: &str, purpose: Purpose) -> Attempt {
    let ast = Ast::parse(&request.unit.file, arguments, prelude, &request.replaced, purpose);
    let ast = ast.map_err(|message| [Diagnostic { place: None, message }])?;
    let mut errors = ast.errors();
    errors.retain(|error| !dialect::is_harmless(error));
    if errors.is_empty() { Ok(ast) } else { Err(errors) }
}

fn repair(request: &Request, arguments: &[String], mut errors: Vec<Diagnostic>) -> Attempt {
    let mut repairs = Repairs::default();
    let mut remaining: Option<Vec<Diagnostic>> = None;
    for _ in 0..MAX_REPAIR_ROUNDS {
        let before = repairs.clone();
        repairs.add_for(remaining.as_ref().unwrap_or(&errors));
        if repairs == before {
            break;
        }
        let prelude: String = repairs.prelude.iter().map(String::as_str).collect();
        let mut arguments: Vec<String> = arguments.iter().chain(&repairs.flags).cloned().collect();
        if !prelude.is_empty() {
            arguments.extend(["-include", clang::PRELUDE].map(str::to_owned));
        }
        match attempt(request, &arguments, &prelude, Purpose::Lower) {
            Ok(ast) => return Ok(ast),
            Err(errors) => remaining = Some(errors),
        }
    }
    // A repair may cause errors of its own, so only the unit's first ones are told.
    let remains = |error: &Diagnostic| remaining.iter().flatten().any(|other| other.message == error.message);
    if errors.iter().any(remains) {
        errors.retain(remains);
    }
    Err(errors)
}

/// The first error, unless a header is missing, which explains all others.
fn describe(errors: &[Diagnostic]) -> Failure {
    let missing = errors.iter().find_map(|error| Some((error, error.message.split_once(" file not found")?.0)));
    let error = missing.map_or(&errors[0], |(error, _)| error);
    let message = match (missing, errors.len() - 1) {
        (Some((_, header)), _) => format!(
            "the header {header} was not found; if it is generated, run the build first, \
             and otherwise install it or add its directory with -I or --sysroot"
        ),
        (None, 0) => error.message.clone(),
        (None, 1) => format!("{} (and 1 more error)", error.message),
        (None, more) => format!("{} (and {more} more errors)", error.message),
    };
    match &error.place {
        Some((file, line, column)) => {
            ParseError { file: normalise(file), line: *line, column: *column, message }.into()
        }
        None => Failure::new(message),
    }
}
