//! The named reasons why a locking fault that cannot be ruled out may still not happen, and why it may.

use super::doubt::reasons;

reasons! {
    LockDoubt, LockDoubts: u128 {
        // Whether the path runs.
        UnlikelyPath => "it lies on a path that needs a rare failure, a last reference or an unseen change of memory",
        Refuted => "the conditions on the way contradict each other, unless memory changes unseen, an assertion fails, or there is another caller",
        Undecided => "whether the path can run is beyond the solver's limit",
        Unchecked => "the path was not checked, since the library libz3 is not installed",
        SomeBranches => "the path needs several branches to go one way",
        ManyBranches => "the path needs many branches to go one way, and the states for that may never come together",
        Maze => "the path needs a dozen branches or more to go one way, and the states for that hardly come together",
        OverBudget => "the function has too many paths to follow apart",
        OutsideState => "callers outside the code are assumed to bring about any state",
        GuessedCall => "a call on the way goes through a pointer with several targets",
        GuessedCalls => "calls on the way go through pointers with many targets",
        UnknownCallback => "a function on the way is handed to unknown code, which may or may not call it before it returns",
        GuessedTable => "the holder calls through a table, and which table its object has is not known",
        ModesDisagree => "two functions on the way need different values of one field, most likely of one object",
        CalleeState => "a callee gets there only in some states, and its callers are not shown to bring one about",
        CalleeStates => "several callees get there only in some states, which may never come together",
        HolderHasReference => "the holder of an object's lock has a reference of its own, so its put is hardly the last",
        LastReference => "it gets there only on dropping a last reference, and the holder may have another",
        // Whether the lock is held.
        GuessedHold => "the lock is held on some paths only, or may have been released under another name",
        MayHold => "a wrapper takes the lock on some of its paths, for reasons that its caller does not see",
        AssertedHold => "that the lock is held is known only from an assertion or an annotation",
        NamelessLock => "the lock is known only as a pointer's value, so its other uses are easily missed",
        HolderUnclear => "the locking of the function that holds the lock is not fully understood",
        Retaken => "the function drops its caller's lock, and may know better when it is held",
        LentObject => "the object is handed to code elsewhere, which may lock or unlock it",
        Semaphore => "a semaphore may be given back by other code than took it",
        // Whether two names mean one lock.
        ChangedName => "something that the lock's name reads may have changed on the way",
        MayKeepName => "the write may be to another object's pointer, or may not happen",
        SameClass => "locks of one class are assumed to be one lock",
        OtherObject => "the two locks most likely belong to different objects",
        SeveralTargets => "the pointer may lead to one of several locks",
        SeveralOfClass => "several locks of one class are in play, so a release may have been matched with the wrong one",
        ArrayElement => "the lock is one of an array",
        UnlikeObjects => "the locks are of a class that unrelated kinds of object share, and are taken in different files",
        AnyNesting => "locks of this class are declared to nest, so the two may be a parent's and a child's",
        BothRead => "both are readers, which block only behind a waiting writer",
        // Whether an unbalanced function is meant to be.
        NeverBalanced => "the function never undoes this itself, so it may be a wrapper whose condition its partner shares",
        Bulk => "a loop takes or releases the locks of a whole collection",
        ResultMayTell => "the result may be meant to tell the caller that the lock is held",
        LoneExit => "the result tells this exit from the others, although no caller releases the lock after it",
        Declared => "a model or an annotation speaks of the function's locks",
        SkippedRelease => "a release was passed by, under a condition that may be tied to the lock",
        ReleasedOtherwise => "the function releases a lock of this kind under another name",
        LockPointer => "the lock is behind a pointer, and may be taken under any other name",
        CalleeUnclear => "the locking of a callee is not fully understood",
        SamePlace => "both releases are one statement, which may meet another object each time",
        CleanupHandler => "a cleanup handler may still release the lock",
        CallersExplain => "no caller passes the arguments that lead there, or each goes on to release the lock",
        HandedOver => "other code does the opposite with this lock, so one may hand it to the other",
        CallersLock => "the function is also called with this lock held",
        UnknownCaller => "what the function's caller holds, or does next, is not known",
        Travels => "the lock travels with its object, and the end of some I/O may still release it",
        EveryPath => "every path does so, which may be meant",
        // Whether two sides can meet.
        SettingUp => "it is in code that sets up or tears down, which mostly runs alone",
        Unshared => "the object is still being built, so that nothing else uses it",
        OutsideLifetime => "the order of the code suggests that the threads do not run at once",
        ContextByContract => "the context is what the framework allows, or what the code's own masking admits",
        ContextUnknown => "the context in which it runs is not known",
        ContextAsked => "the code asks which context it runs in",
        OnlyMasked => "no lock is held, and the state may have been ended by other means",
        ComputedFlags => "the allocation flags are computed, and may fit the context",
        MaySpin => "the module has objects for which this call does not sleep",
        HandlerByKind => "the wait is matched to the handler by its table or kind",
        AnyFile => "the wait is for the files of a folder, and which those are is not known",
        OtherModule => "the other side is in code elsewhere, of which only a summary is known",
        OtherHandler => "the wait may well be for another handler",
        // What annotations rest on.
        InitialState => "the object is assumed to be in its protocol's initial state",
        WeakUpdate => "the change of state may have hit another object, or code elsewhere may have made one",
        AssumedWrite => "a function without a body or a model is taken to write where it is not told `const`",
        MayOverlap => "the two accesses may overlap, and are not shown to",
        UnknownEffects => "not all effects of the callees are known",
    }
}

reasons! {
    LockSign, LockSigns {
        OneObject => "the lock is one object of the whole run",
        PlainSection => "the function takes and releases the lock itself, outside of loops, and does not merely succeed with it held",
        FailingExit => "the path returns an error",
    }
}
