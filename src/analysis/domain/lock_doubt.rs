//! The named reasons why a locking fault that cannot be ruled out may still not happen.

use super::doubt::reasons;

reasons! {
    LockDoubt, LockDoubts {
        // Whether the path runs.
        UnlikelyPath => "it lies on a path that needs a rare failure, a last reference or an unseen change of memory",
        Refuted => "the conditions on the way contradict each other, unless memory changes unseen, an assertion fails, or there is another caller",
        Undecided => "whether the path can run is beyond the solver's limit",
        Unchecked => "the path was not checked, since the library libz3 is not installed",
        GuessedCall => "a call on the way goes through a pointer with several targets",
        GuessedCalls => "calls on the way go through pointers with many targets",
        GuessedTable => "the holder calls through a table, and which table its object has is not known",
        ModesDisagree => "two functions on the way need different values of one field, most likely of one object",
        CalleeState => "a callee gets there only in some states, and its callers are not shown to bring one about",
        CalleeStates => "several callees get there only in some states, which may never come together",
        // Whether the lock is held.
        GuessedHold => "the lock is held on some paths only, or may have been released under another name",
        NamelessLock => "the lock is known only as a pointer's value, so its release is easily missed",
        HolderUnclear => "the locking of the function that holds the lock is not fully understood",
    }
}
