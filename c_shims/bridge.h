/* A C view of the parts of clang's AST that libclang's C API hides or makes slow.
 *
 * Statements, declarations and canonical types are opaque pointers that live as long as their
 * translation unit. A `unit` is the declaration of the translation unit. Locations are clang's raw encoding. */
#ifndef CORRLOCK_BRIDGE_H
#define CORRLOCK_BRIDGE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    const char *data;
    size_t length;
} BridgeText;

/* Borrowed from the bridge, until its next call on this thread. */
typedef struct {
    const void *const *data;
    size_t length;
} BridgeList;

/* The comments name what `list` holds, where that is not the children in source order. */
typedef enum {
    Node_Unknown, /* `text` is clang's name for it */
    Node_Empty,
    Node_Compound,
    Node_Declarations, /* the declarations of variables */
    Node_If,           /* condition, then, else or null */
    Node_Loop,         /* init, condition, step (each may be null), body */
    Node_DoWhile,      /* body, condition */
    Node_Switch,       /* value, body, then its cases, the last first */
    Node_Case,         /* body, low, high; both are null for `default` */
    Node_Label,
    Node_Goto,
    Node_ComputedGoto,
    Node_Break,
    Node_Continue,
    Node_Return,
    Node_Asm, /* pairs of operand and constraint, `value` outputs first; a label has a null constraint */
    Node_Directive, /* OpenMP: its body, if any; `text` is clang's name for it */
    Node_Integer,
    Node_Constant, /* sizeof and the like: for the evaluator */
    Node_Opaque,   /* a value that is not followed */
    Node_String,
    Node_Variable,
    Node_Function,
    Node_Member,
    Node_Arrow,
    Node_Subscript, /* base, index */
    Node_CompoundLiteral,
    Node_InitList,   /* one for each field or element, or null; `decl` is a union's field */
    Node_InitUpdate, /* a value, and a list that overrides parts of it */
    Node_ZeroInit,
    Node_Call,
    Node_Atomic,   /* `text` is the builtin; pointer, then the operands without memory orders */
    Node_OffsetOf, /* the declarations of the fields on the path */
    Node_LabelAddress,
    Node_StatementExpr,
    Node_Conditional,
    Node_Elvis, /* value, alternative */
    Node_Cast,
    Node_Decay,
    Node_ToUnion,
    Node_AddressOf,
    Node_Deref,
    Node_Unary,
    Node_Prefix,
    Node_Postfix,
    Node_Binary,
    Node_LogicalAnd,
    Node_LogicalOr,
    Node_Comma,
    Node_Assign,
    Node_CompoundAssign, /* `operand_type` is the type in which it computes */
} NodeKind;

typedef enum {
    Op_None,
    Op_Add,
    Op_Sub,
    Op_Mul,
    Op_Div,
    Op_Rem,
    Op_Shl,
    Op_Shr,
    Op_And,
    Op_Or,
    Op_Xor,
    Op_Eq,
    Op_Ne,
    Op_Lt,
    Op_Le,
    Op_Gt,
    Op_Ge,
    Op_Negate,
    Op_Complement,
    Op_Not,
} Operator;

typedef struct {
    const void *id;
    NodeKind kind;
    Operator op;
    /* Its own token; zero for an implicit conversion. */
    uint32_t loc;
    /* A compound statement's closing brace. */
    uint32_t end;
    /* Null for a statement. */
    const void *type;
    const void *operand_type;
    const void *decl;
    int64_t value;
    BridgeText text;
    BridgeList list;
} BridgeNode;

typedef enum {
    Type_Void,
    Type_Bool,
    Type_Signed,
    Type_Unsigned,
    Type_Float,
    Type_Pointer,
    Type_Array,
    Type_Record,
    Type_Function,
} TypeKind;

typedef struct {
    TypeKind kind;
    bool is_const, is_volatile, is_restrict, is_atomic;
    bool variadic, noreturn;
    /* What it points to, holds or returns. */
    const void *inner;
    /* A record's definition, else its first declaration. */
    const void *decl;
    /* Negative if unknown. */
    int64_t length;
    /* The expression that gives a variable length. */
    const void *length_expr;
    BridgeList params;
} BridgeType;

typedef struct {
    BridgeText name;
    uint32_t loc;
    const void *type;
    const void *first, *previous, *latest;
    bool is_bit_field, has_init;
    bool is_function, is_automatic, is_static, is_extern, is_inline, is_thread_local, is_union, is_complete;
    /* A function's parameters or a record's fields. */
    BridgeList members;
} BridgeDecl;

typedef enum {
    Attribute_Other,
    Attribute_Alias,
    Attribute_Annotate,
    Attribute_Cleanup,
    Attribute_Constructor,
    Attribute_Destructor,
    Attribute_Malloc,
    Attribute_NoReturn,
    Attribute_Section,
    Attribute_ThreadPrivate,
    Attribute_Weak,
} AttributeKind;

typedef struct {
    AttributeKind kind;
    BridgeText text;
    const void *function;
} BridgeAttribute;

typedef struct {
    /* The name of a `critical` section. */
    BridgeText name;
    /* What an `atomic` directive accesses. */
    const void *object;
    BridgeList clauses;
} BridgeDirective;

typedef struct {
    BridgeText name;
    /* Its variables or expressions; any may be null. */
    BridgeList operands;
} BridgeClause;

/* What libclang's `CXSourceLocation` holds besides the raw encoding. */
typedef struct {
    const void *manager, *language;
} BridgeSources;

/* The version of the headers that the bridge was compiled with. */
const char *bridge_clang_version(void);

/* Looks through parentheses, `_Generic`, `__builtin_choose_expr`, attributes and loads. */
void bridge_node(const void *statement, BridgeNode *out);
void bridge_type(const void *type, BridgeType *out);
void bridge_decl(const void *decl, BridgeDecl *out);
/* Of a function declaration that is complete. */
const void *bridge_body(const void *function);
BridgeList bridge_attributes(const void *unit, const void *decl);
void bridge_attribute(const void *attribute, BridgeAttribute *out);
/* The functions and variables at file scope, without those of precompiled headers. */
BridgeList bridge_top_level(const void *unit);

void bridge_directive(const void *statement, BridgeDirective *out);
void bridge_clause(const void *clause, BridgeClause *out);

/* In bits. The size of the field's record must have been asked for. */
uint64_t bridge_field_offset(const void *unit, const void *record, unsigned index);
BridgeSources bridge_sources(const void *unit);
/* One step of macro expansion; see `Expansion` in src/frontend/clang/expansion.rs. */
typedef struct {
    uint32_t id, call, spelling;
    bool is_argument;
} BridgeExpansion;
bool bridge_expansion(const void *unit, uint32_t loc, BridgeExpansion *out);
/* Must precede the writing of a precompiled header that stands on another. */
void bridge_prepare_to_save(const void *unit);

#ifdef __cplusplus
}
#endif
#endif
