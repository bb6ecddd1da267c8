//! Living within a limit on the address space, as batch systems set.

/// Enough for clang and the lowering to reach the limit on nesting. Only what is touched takes memory.
const STACK_BYTES: u64 = 1 << 30;

fn address_space() -> Option<u64> {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: the pointer is to a live `rlimit`.
    let status = unsafe { libc::getrlimit(libc::RLIMIT_AS, &mut limit) };
    (status == 0 && limit.rlim_cur != libc::RLIM_INFINITY).then_some(limit.rlim_cur)
}

/// For the thread that parses.
pub fn stack_bytes() -> usize {
    address_space().map_or(STACK_BYTES, |limit| STACK_BYTES.min(limit / 16)) as usize
}

/// To append to a failure that a lack of memory can cause. Empty if there is no limit.
pub fn address_space_hint() -> String {
    let Some(limit) = address_space() else { return String::new() };
    format!("; the address space is limited to {} MiB (ulimit -v), which may be the cause", limit >> 20)
}
