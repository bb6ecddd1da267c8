/* SPDX-License-Identifier: MIT OR Apache-2.0 */
/*
 * Optional annotations for corrlock; docs/annotations.md is their manual.
 *
 * Copy this file into your project. Under an ordinary compiler the macros generate no code and do not
 * evaluate their arguments.
 */
#ifndef CORRLOCK_H
#define CORRLOCK_H

/* Grows when a macro is added. A macro's meaning never changes. */
#define CORRLOCK_H_VERSION 1

#ifdef __CORRLOCK__

#define CORRLOCK_NOTE_(name, text) __attribute__((__annotate__("corrlock_" name "(" text ")")))
#define CORRLOCK_CALL_(function, ...) (function)(__VA_ARGS__)
#define CORRLOCK_PASTE_(a, b) a##b
#define CORRLOCK_JOIN_(a, b) CORRLOCK_PASTE_(a, b)
#define CORRLOCK_PROTOCOL_(name) char corrlock_protocol_##name __attribute__((__weak__))
#define CORRLOCK_CONFINE_(text, pointer) \
    const volatile void *CORRLOCK_JOIN_(corrlock_confined_, __COUNTER__) CORRLOCK_NOTE_("confine", text) = (pointer)

void CORRLOCK_ASSERT(__UINTPTR_TYPE__, const char *);
void CORRLOCK_CHECK(__UINTPTR_TYPE__, const char *);
void CORRLOCK_CHANGE(__UINTPTR_TYPE__, const char *, const char *);
void CORRLOCK_PACK(const volatile void *);
void CORRLOCK_UNPACK(const volatile void *);
void CORRLOCK_END_UNPACK(const volatile void *);

#else

#define CORRLOCK_NOTE_(name, text)
#define CORRLOCK_CALL_(function, ...) ((void)0)
#define CORRLOCK_PROTOCOL_(name) struct corrlock_protocol_##name
#define CORRLOCK_CONFINE_(text, pointer) ((void)0)

#endif

/* At file scope: a protocol and its qualifiers. The next three may follow, before the semicolon. */
#define CORRLOCK_PROTOCOL(name, ...) CORRLOCK_PROTOCOL_(name) CORRLOCK_NOTE_("protocol", #name "," #__VA_ARGS__)
/* An object that is `below` serves where `above` is required. */
#define CORRLOCK_ORDER(below, above) CORRLOCK_NOTE_("order", #below "," #above)
/* An object must not be lost while it has one of these qualifiers. */
#define CORRLOCK_MUST_LEAVE(...) CORRLOCK_NOTE_("must_leave", #__VA_ARGS__)
/* The qualifier of a global object when the program starts. */
#define CORRLOCK_INITIAL(qualifier) CORRLOCK_NOTE_("initial", #qualifier)

/* After a function's declarator. A qualifier is written `protocol.name`, and the result `return`. */
#define CORRLOCK_REQUIRES(object, qualifier) CORRLOCK_NOTE_("requires", #object "," #qualifier)
#define CORRLOCK_SETS(object, qualifier) CORRLOCK_NOTE_("sets", #object "," #qualifier)
/* CORRLOCK_SETS holds only for this result: zero, nonzero, negative, not_negative or valid. */
#define CORRLOCK_WHEN(result) CORRLOCK_NOTE_("when", #result)
/* The object's qualifier after any other result. */
#define CORRLOCK_OTHERWISE(object, qualifier) CORRLOCK_NOTE_("otherwise", #object "," #qualifier)

/* Statements: take it on trust; check it; check the first and then set the second. */
#define CORRLOCK_ASSERT(object, qualifier) \
    CORRLOCK_CALL_(CORRLOCK_ASSERT, (__UINTPTR_TYPE__)(object), "corrlock:" #qualifier ";")
#define CORRLOCK_CHECK(object, qualifier) \
    CORRLOCK_CALL_(CORRLOCK_CHECK, (__UINTPTR_TYPE__)(object), "corrlock:" #qualifier ";")
#define CORRLOCK_CHANGE(object, from, to) \
    CORRLOCK_CALL_(CORRLOCK_CHANGE, (__UINTPTR_TYPE__)(object), "corrlock:" #from ";", "corrlock:" #to ";")

/* After a function's declarator: all the memory that it may read or write, and that it may only read. */
#define CORRLOCK_AFFECTS(...) CORRLOCK_NOTE_("affects", #__VA_ARGS__)
#define CORRLOCK_READS(...) CORRLOCK_NOTE_("reads", #__VA_ARGS__)

/* In a block: up to its end, the expression keeps its value and is the only way to its object. */
#define CORRLOCK_CONFINE(pointer) CORRLOCK_CONFINE_(#pointer, pointer)

/* After a field or global: the lock that guards it, or that guards what it points to. */
#define CORRLOCK_GUARDED_BY(lock) CORRLOCK_NOTE_("guarded_by", #lock)
#define CORRLOCK_POINTEE_GUARDED_BY(lock) CORRLOCK_NOTE_("pointee_guarded_by", #lock)

/* After a field: each object has its own, which is used only while that object is unpacked. */
#define CORRLOCK_QUANTIFIED CORRLOCK_NOTE_("quantified", "")
/* Statements, each on a pointer to the struct. An unpack may end in another function. */
#define CORRLOCK_PACK(pointer) CORRLOCK_CALL_(CORRLOCK_PACK, pointer)
#define CORRLOCK_UNPACK(pointer) CORRLOCK_CALL_(CORRLOCK_UNPACK, pointer)
#define CORRLOCK_END_UNPACK(pointer) CORRLOCK_CALL_(CORRLOCK_END_UNPACK, pointer)

#endif
