//! The named reasons why a fault that cannot be ruled out may still not happen.

/// Declares a set of named reasons, each with the sentence that a report prints for it.
macro_rules! reasons {
    ($(#[$meta:meta])* $one:ident, $set:ident { $($reasons:tt)* }) => {
        $crate::analysis::domain::doubt::reasons! { $(#[$meta])* $one, $set: u64 { $($reasons)* } }
    };
    ($(#[$meta:meta])* $one:ident, $set:ident: $bits:ty { $($name:ident => $sentence:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
        #[serde(rename_all = "kebab-case")]
        pub enum $one {
            $($name,)*
        }

        impl $one {
            pub const ALL: &[$one] = &[$($one::$name,)*];

            pub fn sentence(self) -> &'static str {
                match self {
                    $($one::$name => $sentence,)*
                }
            }
        }

        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $set($bits);

        const _: () = assert!($one::ALL.len() <= <$bits>::BITS as usize);

        impl $set {
            pub const NONE: $set = $set(0);

            pub fn contains(self, reason: $one) -> bool {
                self.0 & $set::from(reason).0 != 0
            }

            pub fn insert_if(&mut self, condition: bool, reason: $one) {
                if condition && !self.contains(reason) {
                    *self |= reason;
                }
            }

            pub fn iter(self) -> impl Iterator<Item = $one> {
                let mut rest = self.0;
                std::iter::from_fn(move || {
                    let reason = $one::ALL.get(rest.trailing_zeros() as usize)?;
                    rest &= rest - 1;
                    Some(*reason)
                })
            }
        }

        impl From<$one> for $set {
            fn from(reason: $one) -> $set {
                $set(1 << reason as u32)
            }
        }

        impl<T: Into<$set>> std::ops::BitOr<T> for $set {
            type Output = $set;

            fn bitor(self, other: T) -> $set {
                $set(self.0 | other.into().0)
            }
        }

        impl<T: Into<$set>> std::ops::BitOrAssign<T> for $set {
            fn bitor_assign(&mut self, other: T) {
                self.0 |= other.into().0;
            }
        }
    };
}

pub(crate) use reasons;

reasons! {
    Doubt, Doubts {
        // Whether the path runs.
        UnlikelyPath => "it lies on a path that needs a rare failure or an unseen change of memory",
        Refuted => "the conditions on the way to one side contradict each other, unless memory changes unseen",
        GuessedCall => "a call on the way goes through a pointer with several targets",
        Unreached => "one side has no caller that the analysis can see",
        InternalEntry => "it needs a call from outside to a function that the library uses itself, and may not offer its users",
        // Whether the two sides run at once.
        OutsideCallers => "the two sides are called from outside, and are assumed to run at once",
        UnknownCallback => "one side is handed to unknown code, which may or may not run it in a thread of its own",
        Signalled => "one side has waited for a signal before, which may order the two",
        TakesTurns => "one side signals after its access and the other waits for that before its own, which may order the two",
        BarrierBetween => "a barrier lies between the two, but is not shown to wait for both threads",
        AlreadyInitialised => "one side initialises something on first use, and that has been done before its thread gets there",
        SignalHandler => "one side is a signal handler, which interrupts a thread and is not one",
        ExitingThread => "one side is an exit handler, which meets the other only if a thread other than `main` ends the program",
        OtherLoop => "both are callbacks of an event loop, and run at once only if two threads run loops",
        PossibleJoin => "a join that could not be followed may end one of the threads first",
        OneAtATime => "both sides are runs of a thread of which the code seems to have one at a time",
        SettingUp => "one side is set-up code, and the other may not be live yet",
        TearingDown => "one side is tear-down code, and the other may have stopped by then",
        HandlerStopped => "one side has waited for the other's handler, which runs again only if it is started anew",
        OtherInstance => "the two run at once only for two devices or objects",
        // Whether they touch the same memory.
        Unfinished => "the object is being built or destroyed, and may be out of others' reach",
        Unpublished => "one side's thread has made the object, and is not seen to have published it yet",
        SeveralTargets => "a pointer on the way has other targets too",
        OtherObject => "one side reaches an object from outside, which may be another of the same type",
        OtherBits => "the two use different bit-fields of one word",
        AssumedAccess => "unknown code is only assumed to make one of the accesses",
        Owned => "each thread reaches it from an object of its own, so they race only if those objects share it",
        OwnElement => "each side's element is chosen by a ticket or by a number of its thread's own",
        Unlinked => "one side has taken the object out of a list or queue under a lock, and may be its only user",
        HandedOver => "this is safe if a queue or a reference count makes the freeing thread the only user",
        Pooled => "the objects come from a pool, which may hand each to one thread at a time",
        // Whether a lock keeps them apart.
        OtherElement => "both hold a lock of this kind, but one side is not shown to hold the lock of the object that it accesses",
        SameClassLock => "both hold a lock of one name, but that name may stand for several locks",
        OwnersLock => "both hold the lock of an object that points to it, which guards it only if no other object does",
        OftenSafe => "glibc guards this state itself, though POSIX does not make it",
        MarkedAccess => "the other side is marked as meant to race",
    }
}
