//! What a compiler's file name says: `aarch64-linux-gnu-gcc-12`.

/// For a gcc whose name has no version: any that is in use is nearer to this than to clang's claim of 4.2.
const LIKELY_GCC: u32 = 12;

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Name<'a> {
    /// `gcc`, `clang` or `cc`, and empty for any other program.
    driver: &'a str,
    pub triple: Option<&'a str>,
    major: Option<u32>,
}

impl<'a> Name<'a> {
    pub fn of(compiler: &'a str) -> Self {
        let file = compiler.rsplit('/').next().unwrap_or(compiler);
        let file = file.strip_suffix(".exe").unwrap_or(file);
        let file = ["-posix", "-win32"].iter().find_map(|threads| file.strip_suffix(threads)).unwrap_or(file);
        let stem = file.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.');
        let major = file[stem.len()..].split('.').next().and_then(|digits| digits.parse().ok());
        let stem = stem.trim_end_matches('-');
        let (prefix, driver) = stem.rsplit_once('-').unwrap_or(("", stem));
        if !["gcc", "clang", "cc"].contains(&driver) {
            return Name::default();
        }
        Name { driver, triple: Some(prefix).filter(|prefix| super::target::is_triple(prefix)), major }
    }

    pub fn is_compiler(&self) -> bool {
        !self.driver.is_empty()
    }

    pub fn is_clang(&self) -> bool {
        self.driver == "clang"
    }

    pub fn gcc_version(&self) -> Option<u32> {
        (self.driver == "gcc").then(|| self.major.unwrap_or(LIKELY_GCC))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_driver_target_and_version() {
        let arm = Name::of("/x/arm-none-eabi-gcc-13.2.1");
        assert_eq!((arm.triple, arm.gcc_version()), (Some("arm-none-eabi"), Some(13)));
        assert_eq!(Name::of("musl-gcc").triple, None);
        assert_eq!(Name::of("avr-gcc").triple, Some("avr"));
        assert!(Name::of("clang-19").is_clang());
        assert!(["rm", "gcc-ar", "yacc", "gcc.sh", ""].iter().all(|other| !Name::of(other).is_compiler()));
    }
}
