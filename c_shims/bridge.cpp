// libclang exports no C++ symbol, so this file may use only inline and virtual members of clang's AST.
// Where an accessor is out of line, it reads the private member behind it (-fno-access-control).

#include "bridge.h"

#include <clang/AST/ASTContext.h>
#include <clang/AST/Attr.h>
#include <clang/AST/Expr.h>
#include <clang/AST/RecordLayout.h>
#include <clang/AST/StmtOpenMP.h>
#include <clang/Basic/Version.inc>

#include <vector>

using namespace clang;

namespace {

thread_local std::vector<const void *> scratch;

BridgeList scratch_list() { return {scratch.data(), scratch.size()}; }

void set_list(std::initializer_list<const void *> items) { scratch.assign(items); }

// They lie in one array, and the iterator's own steps are out of line.
void set_operands(OMPClause::child_range range) { scratch.assign(range.begin().stmt, range.end().stmt); }

BridgeText text(StringRef string) { return {string.data(), string.size()}; }

const void *canonical(QualType type) { return type.isNull() ? nullptr : type.getCanonicalType().getAsOpaquePtr(); }

const ASTContext &context(const void *unit) { return static_cast<const TranslationUnitDecl *>(unit)->getASTContext(); }

const TagDecl *definition(const TagType *type) {
    const Decl *declared = type->decl;
    for (const Decl *decl = declared->getMostRecentDecl(); decl; decl = decl->getPreviousDecl())
        if (cast<TagDecl>(decl)->isCompleteDefinition())
            return cast<TagDecl>(decl);
    return cast<TagDecl>(declared->getCanonicalDecl());
}

Operator binary_operator(BinaryOperatorKind kind) {
    switch (kind) {
    case BO_Add: case BO_AddAssign: return Op_Add;
    case BO_Sub: case BO_SubAssign: return Op_Sub;
    case BO_Mul: case BO_MulAssign: return Op_Mul;
    case BO_Div: case BO_DivAssign: return Op_Div;
    case BO_Rem: case BO_RemAssign: return Op_Rem;
    case BO_Shl: case BO_ShlAssign: return Op_Shl;
    case BO_Shr: case BO_ShrAssign: return Op_Shr;
    case BO_And: case BO_AndAssign: return Op_And;
    case BO_Or: case BO_OrAssign: return Op_Or;
    case BO_Xor: case BO_XorAssign: return Op_Xor;
    case BO_EQ: return Op_Eq;
    case BO_NE: return Op_Ne;
    case BO_LT: return Op_Lt;
    case BO_LE: return Op_Le;
    case BO_GT: return Op_Gt;
    case BO_GE: return Op_Ge;
    default: return Op_None;
    }
}

// What a wrapper stands for, or null if the statement is no wrapper.
const Stmt *unwrap(const Stmt *s) {
    switch (s->getStmtClass()) {
    case Stmt::ParenExprClass: return cast<ParenExpr>(s)->getSubExpr();
    case Stmt::ConstantExprClass: return cast<ConstantExpr>(s)->getSubExpr();
    case Stmt::ChooseExprClass: return cast<ChooseExpr>(s)->getChosenSubExpr();
    case Stmt::GenericSelectionExprClass: return cast<GenericSelectionExpr>(s)->getResultExpr();
    case Stmt::PredefinedExprClass: return cast<PredefinedExpr>(s)->getFunctionName();
    case Stmt::CapturedStmtClass: return cast<CapturedStmt>(s)->getCapturedStmt();
    case Stmt::AttributedStmtClass: return cast<AttributedStmt>(s)->getSubStmt();
    case Stmt::OpaqueValueExprClass: return cast<OpaqueValueExpr>(s)->getSourceExpr();
    case Stmt::InitListExprClass: return cast<InitListExpr>(s)->getSemanticForm();
    case Stmt::UnaryOperatorClass: {
        auto *unary = cast<UnaryOperator>(s);
        return unary->getOpcode() == UO_Extension || unary->getOpcode() == UO_Plus ? unary->getSubExpr() : nullptr;
    }
    case Stmt::ImplicitCastExprClass:
        switch (cast<CastExpr>(s)->getCastKind()) {
        case CK_LValueToRValue: case CK_NoOp: case CK_AtomicToNonAtomic: case CK_NonAtomicToAtomic:
            return cast<CastExpr>(s)->getSubExpr();
        default: return nullptr;
        }
    default: return nullptr;
    }
}

void describe(BridgeNode *out, NodeKind kind, SourceLocation loc) {
    out->kind = kind;
    out->loc = loc.getRawEncoding();
}

BridgeText class_name(const Stmt *s) {
    switch (s->getStmtClass()) {
#define ABSTRACT_STMT(node)
#define STMT(name, parent) case Stmt::name##Class: return text(#name);
#include <clang/AST/StmtNodes.inc>
    default: return {};
    }
}

bool describe_statement(const Stmt *s, BridgeNode *out) {
    if (auto *n = dyn_cast<CompoundStmt>(s)) {
        describe(out, Node_Compound, n->getLBracLoc());
        out->end = n->getRBracLoc().getRawEncoding();
        scratch.assign(n->body_begin(), n->body_end());
    } else if (auto *n = dyn_cast<DeclStmt>(s)) {
        describe(out, Node_Declarations, n->getBeginLoc());
        for (const Decl *decl : n->decls())
            if (isa<VarDecl>(decl))
                scratch.push_back(decl);
    } else if (auto *n = dyn_cast<IfStmt>(s)) {
        describe(out, Node_If, n->getIfLoc());
        set_list({n->getCond(), n->getThen(), n->getElse()});
    } else if (auto *n = dyn_cast<DoStmt>(s)) {
        describe(out, Node_DoWhile, n->getDoLoc());
        set_list({n->getBody(), n->getCond()});
    } else if (auto *n = dyn_cast<ReturnStmt>(s)) {
        describe(out, Node_Return, n->getReturnLoc());
        set_list({n->getRetValue()});
    } else if (auto *n = dyn_cast<NullStmt>(s)) {
        describe(out, Node_Empty, n->getSemiLoc());
    } else if (auto *n = dyn_cast<ForStmt>(s)) {
        describe(out, Node_Loop, n->getForLoc());
        set_list({n->getInit(), n->getCond(), n->getInc(), n->getBody()});
    } else if (auto *n = dyn_cast<WhileStmt>(s)) {
        describe(out, Node_Loop, n->getWhileLoc());
        set_list({nullptr, n->getCond(), nullptr, n->getBody()});
    } else if (auto *n = dyn_cast<SwitchStmt>(s)) {
        describe(out, Node_Switch, n->getSwitchLoc());
        set_list({n->getCond(), n->getBody()});
        for (const SwitchCase *label = n->getSwitchCaseList(); label; label = label->getNextSwitchCase())
            scratch.push_back(label);
    } else if (auto *n = dyn_cast<CaseStmt>(s)) {
        describe(out, Node_Case, n->getKeywordLoc());
        set_list({n->getSubStmt(), n->getLHS(), n->getRHS() ? n->getRHS() : n->getLHS()});
    } else if (auto *n = dyn_cast<DefaultStmt>(s)) {
        describe(out, Node_Case, n->getKeywordLoc());
        set_list({n->getSubStmt(), nullptr, nullptr});
    } else if (auto *n = dyn_cast<LabelStmt>(s)) {
        describe(out, Node_Label, n->getIdentLoc());
        out->decl = n->getDecl();
        set_list({n->getSubStmt()});
    } else if (auto *n = dyn_cast<GotoStmt>(s)) {
        describe(out, Node_Goto, n->getGotoLoc());
        out->decl = n->getLabel();
    } else if (auto *n = dyn_cast<IndirectGotoStmt>(s)) {
        describe(out, Node_ComputedGoto, n->getGotoLoc());
        set_list({n->getTarget()});
    } else if (auto *n = dyn_cast<BreakStmt>(s)) {
        describe(out, Node_Break, n->getBeginLoc());
    } else if (auto *n = dyn_cast<ContinueStmt>(s)) {
        describe(out, Node_Continue, n->getBeginLoc());
    } else if (auto *n = dyn_cast<GCCAsmStmt>(s)) {
        describe(out, Node_Asm, n->getAsmLoc());
        out->value = n->getNumOutputs();
        unsigned operands = n->getNumOutputs() + n->getNumInputs();
        for (unsigned i = 0; i < operands + n->getNumLabels(); i++) {
            scratch.push_back(n->Exprs[i]);
            scratch.push_back(i < operands ? n->Constraints[i] : nullptr);
        }
    } else if (auto *n = dyn_cast<OMPExecutableDirective>(s)) {
        describe(out, Node_Directive, n->getBeginLoc());
        out->text = class_name(s);
        set_list({n->hasAssociatedStmt() ? n->getAssociatedStmt() : nullptr});
    } else {
        return false;
    }
    return true;
}

void describe_unary(const UnaryOperator *n, BridgeNode *out) {
    describe(out, Node_Unary, n->getOperatorLoc());
    set_list({n->getSubExpr()});
    switch (n->getOpcode()) {
    case UO_AddrOf: out->kind = Node_AddressOf; break;
    case UO_Deref: out->kind = Node_Deref; break;
    case UO_Minus: out->op = Op_Negate; break;
    case UO_Not: out->op = Op_Complement; break;
    case UO_LNot: out->op = Op_Not; break;
    case UO_Real: case UO_Imag: break;
    default:
        out->kind = n->isPrefix() ? Node_Prefix : Node_Postfix;
        out->op = n->isIncrementOp() ? Op_Add : Op_Sub;
    }
}

void describe_binary(const BinaryOperator *n, BridgeNode *out) {
    describe(out, Node_Binary, n->getOperatorLoc());
    set_list({n->getLHS(), n->getRHS()});
    out->op = binary_operator(n->getOpcode());
    if (auto *compound = dyn_cast<CompoundAssignOperator>(n)) {
        out->kind = Node_CompoundAssign;
        out->operand_type = canonical(compound->getComputationResultType());
    }
    switch (n->getOpcode()) {
    case BO_LAnd: out->kind = Node_LogicalAnd; break;
    case BO_LOr: out->kind = Node_LogicalOr; break;
    case BO_Comma: out->kind = Node_Comma; break;
    case BO_Assign: out->kind = Node_Assign; break;
    default: break;
    }
}

void describe_cast(const CastExpr *n, BridgeNode *out) {
    auto *written = dyn_cast<CStyleCastExpr>(n);
    describe(out, Node_Cast, written ? written->getLParenLoc() : SourceLocation());
    set_list({n->getSubExpr()});
    switch (n->getCastKind()) {
    case CK_ArrayToPointerDecay: case CK_FunctionToPointerDecay: case CK_BuiltinFnToFnPtr: out->kind = Node_Decay; break;
    case CK_ToUnion: out->kind = Node_ToUnion; break;
    default: break;
    }
}

void describe_atomic(const AtomicExpr *n, BridgeNode *out) {
    describe(out, Node_Atomic, n->getBuiltinLoc());
    StringRef name = n->getOpAsString();
    out->text = text(name);
    set_list({n->getPtr()});
    if (n->getNumSubExprs() > 2 || name.ends_with("_init"))
        scratch.push_back(n->getVal1());
    if (n->isCmpXChg() || name == "__atomic_exchange")
        scratch.push_back(n->getVal2());
    if (!name.ends_with("_init"))
        scratch.push_back(n->getOrder());
}

bool describe_expr(const Expr *e, BridgeNode *out) {
    out->type = canonical(e->getType());
    if (auto *n = dyn_cast<CastExpr>(e)) {
        describe_cast(n, out);
    } else if (auto *n = dyn_cast<DeclRefExpr>(e)) {
        const ValueDecl *decl = n->getDecl();
        out->decl = static_cast<const Decl *>(decl);
        describe(out, isa<VarDecl>(decl) ? Node_Variable : isa<FunctionDecl>(decl) ? Node_Function : Node_Constant,
                 n->getLocation());
        if (decl->getIdentifier())
            out->text = text(decl->getName());
    } else if (auto *n = dyn_cast<IntegerLiteral>(e)) {
        bool fits = n->BitWidth <= 64;
        describe(out, fits ? Node_Integer : Node_Opaque, n->getLocation());
        out->value = fits ? n->VAL : 0;
    } else if (auto *n = dyn_cast<BinaryOperator>(e)) {
        describe_binary(n, out);
    } else if (auto *n = dyn_cast<UnaryOperator>(e)) {
        describe_unary(n, out);
    } else if (auto *n = dyn_cast<MemberExpr>(e)) {
        describe(out, n->isArrow() ? Node_Arrow : Node_Member, n->getMemberLoc());
        out->decl = static_cast<const Decl *>(n->getMemberDecl());
        if (n->getMemberDecl()->getIdentifier())
            out->text = text(n->getMemberDecl()->getName());
        set_list({n->getBase()});
    } else if (auto *n = dyn_cast<CallExpr>(e)) {
        describe(out, Node_Call, n->getRParenLoc());
        set_list({n->getCallee()});
        scratch.insert(scratch.end(), n->getArgs(), n->getArgs() + n->getNumArgs());
    } else if (auto *n = dyn_cast<ArraySubscriptExpr>(e)) {
        describe(out, Node_Subscript, n->getRBracketLoc());
        bool swapped = isa<PointerType>(n->getRHS()->getType().getCanonicalType());
        set_list({swapped ? n->getRHS() : n->getLHS(), swapped ? n->getLHS() : n->getRHS()});
    } else if (auto *n = dyn_cast<ArraySectionExpr>(e)) {
        describe(out, Node_Opaque, n->getRBracketLoc());
        set_list({n->getBase()});
    } else if (auto *n = dyn_cast<StringLiteral>(e)) {
        describe(out, Node_String, n->getBeginLoc());
        out->text = text(n->getBytes());
    } else if (auto *n = dyn_cast<StmtExpr>(e)) {
        describe(out, Node_StatementExpr, n->getLParenLoc());
        set_list({n->getSubStmt()});
    } else if (auto *n = dyn_cast<ConditionalOperator>(e)) {
        describe(out, Node_Conditional, n->getQuestionLoc());
        set_list({n->getCond(), n->getTrueExpr(), n->getFalseExpr()});
    } else if (auto *n = dyn_cast<BinaryConditionalOperator>(e)) {
        describe(out, Node_Elvis, n->getQuestionLoc());
        set_list({n->getCommon(), n->getFalseExpr()});
    } else if (auto *n = dyn_cast<UnaryExprOrTypeTraitExpr>(e)) {
        // The size of a variable-length array type is computed, and reads its lengths.
        const Type *sized = n->isArgumentType() ? n->getArgumentType().getCanonicalType().getTypePtr() : nullptr;
        for (; sized && isa<ArrayType>(sized); sized = cast<ArrayType>(sized)->getElementType().getTypePtr())
            if (auto *variable = dyn_cast<VariableArrayType>(sized); variable && variable->getSizeExpr())
                scratch.push_back(static_cast<const Stmt *>(variable->getSizeExpr()));
        describe(out, scratch.empty() ? Node_Constant : Node_Opaque, n->getOperatorLoc());
    } else if (auto *n = dyn_cast<CharacterLiteral>(e)) {
        describe(out, Node_Constant, n->getLocation());
    } else if (auto *n = dyn_cast<InitListExpr>(e)) {
        describe(out, Node_InitList, n->getLBraceLoc());
        out->decl = static_cast<const Decl *>(n->getInitializedFieldInUnion());
        scratch.assign(n->getInits(), n->getInits() + n->getNumInits());
    } else if (isa<ImplicitValueInitExpr, NoInitExpr>(e)) {
        out->kind = Node_ZeroInit;
    } else if (auto *n = dyn_cast<DesignatedInitUpdateExpr>(e)) {
        out->kind = Node_InitUpdate;
        set_list({n->getBase(), n->getUpdater()});
    } else if (auto *n = dyn_cast<CompoundLiteralExpr>(e)) {
        describe(out, Node_CompoundLiteral, n->getLParenLoc());
        set_list({n->getInitializer()});
    } else if (auto *n = dyn_cast<OffsetOfExpr>(e)) {
        describe(out, Node_OffsetOf, n->getOperatorLoc());
        out->operand_type = canonical(n->getTypeSourceInfo()->getType());
        for (unsigned i = 0; i < n->getNumComponents(); i++)
            if (n->getComponent(i).getKind() == OffsetOfNode::Field)
                scratch.push_back(static_cast<const Decl *>(n->getComponent(i).getField()));
    } else if (auto *n = dyn_cast<AtomicExpr>(e)) {
        describe_atomic(n, out);
    } else if (auto *n = dyn_cast<AddrLabelExpr>(e)) {
        describe(out, Node_LabelAddress, n->getAmpAmpLoc());
        out->decl = n->getLabel();
    } else if (auto *n = dyn_cast<VAArgExpr>(e)) {
        describe(out, Node_Opaque, n->getBuiltinLoc());
        set_list({n->getSubExpr()});
    } else if (auto *n = dyn_cast<ShuffleVectorExpr>(e)) {
        describe(out, Node_Opaque, n->getBuiltinLoc());
        set_list({n->getExpr(0), n->getExpr(1)});
    } else if (auto *n = dyn_cast<ConvertVectorExpr>(e)) {
        describe(out, Node_Opaque, n->getBuiltinLoc());
        set_list({n->getSrcExpr()});
    } else if (auto *n = dyn_cast<ExtVectorElementExpr>(e)) {
        describe(out, Node_Unary, n->getAccessorLoc());
        set_list({n->getBase()});
    } else if (isa<FloatingLiteral, ImaginaryLiteral, FixedPointLiteral, EmbedExpr>(e)) {
        out->kind = Node_Opaque;
    } else if (e->getStmtClass() == Stmt::CXXNullPtrLiteralExprClass) {
        out->kind = Node_Integer;
    } else if (e->getStmtClass() == Stmt::TypeTraitExprClass || e->getStmtClass() == Stmt::CXXBoolLiteralExprClass ||
               isa<SourceLocExpr>(e)) {
        out->kind = Node_Constant;
    } else {
        return false;
    }
    return true;
}

} // namespace

const char *bridge_clang_version(void) { return CLANG_VERSION_STRING; }

void bridge_node(const void *statement, BridgeNode *out) {
    auto *s = static_cast<const Stmt *>(statement);
    while (const Stmt *inner = unwrap(s))
        s = inner;
    scratch.clear();
    *out = {};
    out->id = s;
    if (!(isa<Expr>(s) ? describe_expr(cast<Expr>(s), out) : describe_statement(s, out))) {
        out->kind = Node_Unknown;
        out->text = class_name(s);
    }
    out->list = scratch_list();
}

void bridge_type(const void *opaque, BridgeType *out) {
    QualType qualified = QualType::getFromOpaquePtr(opaque);
    const Type *type = qualified.getTypePtr();
    scratch.clear();
    *out = {};
    out->length = -1;
    if (auto *t = dyn_cast<AtomicType>(type)) {
        bridge_type(canonical(t->getValueType()), out);
        out->is_atomic = true;
    } else if (auto *t = dyn_cast<PointerType>(type)) {
        out->kind = Type_Pointer;
        out->inner = canonical(t->getPointeeType());
    } else if (auto *t = dyn_cast<BuiltinType>(type)) {
        out->kind = t->getKind() == BuiltinType::Bool      ? Type_Bool
                    : t->isSignedInteger()                 ? Type_Signed
                    : t->isUnsignedInteger()               ? Type_Unsigned
                    : t->getKind() == BuiltinType::NullPtr ? Type_Unsigned
                    : t->isFloatingPoint()                 ? Type_Float
                                                           : Type_Void;
    } else if (auto *t = dyn_cast<RecordType>(type)) {
        out->kind = Type_Record;
        out->decl = static_cast<const Decl *>(definition(t));
    } else if (auto *t = dyn_cast<EnumType>(type)) {
        auto integer = cast<EnumDecl>(definition(t))->IntegerType;
        out->kind = Type_Unsigned;
        if (auto *written = dyn_cast_if_present<TypeSourceInfo *>(integer))
            bridge_type(canonical(written->getType()), out);
        else if (integer)
            bridge_type(canonical(QualType(cast<const Type *>(integer), 0)), out);
    } else if (auto *t = dyn_cast<ArrayType>(type)) {
        out->kind = Type_Array;
        out->inner = canonical(t->getElementType());
        if (auto *constant = dyn_cast<ConstantArrayType>(t))
            out->length = constant->getZExtSize();
        if (auto *variable = dyn_cast<VariableArrayType>(t))
            out->length_expr = variable->getSizeExpr();
    } else if (auto *t = dyn_cast<VectorType>(type)) {
        out->kind = Type_Array;
        out->inner = canonical(t->getElementType());
        out->length = t->getNumElements();
    } else if (auto *t = dyn_cast<FunctionType>(type)) {
        out->kind = Type_Function;
        out->inner = canonical(t->getReturnType());
        out->noreturn = t->getNoReturnAttr();
        auto *prototype = dyn_cast<FunctionProtoType>(t);
        out->variadic = !prototype || prototype->isVariadic();
        if (prototype)
            for (QualType param : prototype->getParamTypes())
                scratch.push_back(canonical(param));
    } else if (auto *t = dyn_cast<BitIntType>(type)) {
        out->kind = t->isSigned() ? Type_Signed : Type_Unsigned;
    } else if (isa<ComplexType>(type)) {
        out->kind = Type_Float;
    }
    out->is_const = qualified.isLocalConstQualified();
    out->is_volatile = qualified.isLocalVolatileQualified();
    out->is_restrict = qualified.isLocalRestrictQualified();
    out->params = scratch_list();
}

void bridge_decl(const void *opaque, BridgeDecl *out) {
    auto *decl = static_cast<const Decl *>(opaque);
    *out = {};
    out->loc = decl->getLocation().getRawEncoding();
    out->first = decl->getCanonicalDecl();
    out->previous = decl->getPreviousDecl();
    out->latest = decl->getMostRecentDecl();
    scratch.clear();
    if (auto *named = dyn_cast<NamedDecl>(decl); named && named->getIdentifier())
        out->name = text(named->getName());
    if (auto *value = dyn_cast<ValueDecl>(decl))
        out->type = canonical(value->getType());
    if (auto *d = dyn_cast<VarDecl>(decl)) {
        bool at_file_scope = !isa<ParmVarDecl>(d) && d->getLexicalDeclContext()->getDeclKind() == Decl::TranslationUnit;
        // A global register variable defines no storage, and each thread has its own.
        bool is_register = at_file_scope && d->getStorageClass() == SC_Register;
        out->is_static = d->getStorageClass() == SC_Static;
        out->is_extern = d->getStorageClass() == SC_Extern || is_register;
        out->is_thread_local = d->getTSCSpec() != TSCS_unspecified || is_register;
        out->is_automatic = !at_file_scope && !out->is_static && !out->is_extern;
        out->has_init = !isa<ParmVarDecl>(d) && !d->Init.isNull();
    } else if (auto *d = dyn_cast<FunctionDecl>(decl)) {
        out->is_function = true;
        out->is_static = d->getStorageClass() == SC_Static;
        out->is_inline = d->isInlined();
        out->is_complete = d->doesThisDeclarationHaveABody();
        if (auto *prototype = dyn_cast<FunctionProtoType>(d->getType().getCanonicalType()); prototype && d->ParamInfo)
            for (unsigned i = 0; i < prototype->getNumParams(); i++)
                scratch.push_back(static_cast<const Decl *>(d->ParamInfo[i]));
    } else if (auto *d = dyn_cast<FieldDecl>(decl)) {
        out->is_bit_field = d->isBitField();
    } else if (auto *d = dyn_cast<RecordDecl>(decl)) {
        out->is_union = d->isUnion();
        out->is_complete = d->isCompleteDefinition();
        if (auto *alias = d->getTypedefNameForAnonDecl(); alias && !d->getIdentifier())
            out->name = text(alias->getName());
        // Laying the record out has loaded its fields from a precompiled header.
        for (const Decl *member : d->noload_decls())
            if (isa<FieldDecl>(member))
                scratch.push_back(member);
    }
    out->members = scratch_list();
}

const void *bridge_body(const void *function) { return static_cast<const Decl *>(function)->getBody(); }

BridgeList bridge_attributes(const void *unit, const void *opaque) {
    auto *decl = static_cast<const Decl *>(opaque);
    scratch.clear();
    if (decl->hasAttrs())
        if (const AttrVec *attributes = context(unit).DeclAttrs.lookup(decl))
            scratch.assign(attributes->begin(), attributes->end());
    return scratch_list();
}

void bridge_attribute(const void *opaque, BridgeAttribute *out) {
    auto *attribute = static_cast<const Attr *>(opaque);
    *out = {};
    switch (attribute->getKind()) {
    case attr::Alias: *out = {Attribute_Alias, text(cast<AliasAttr>(attribute)->getAliasee()), nullptr}; break;
    case attr::Annotate:
        *out = {Attribute_Annotate, text(cast<AnnotateAttr>(attribute)->getAnnotation()), nullptr};
        break;
    case attr::Section: *out = {Attribute_Section, text(cast<SectionAttr>(attribute)->getName()), nullptr}; break;
    case attr::Cleanup:
        *out = {Attribute_Cleanup, {}, static_cast<const Decl *>(cast<CleanupAttr>(attribute)->getFunctionDecl())};
        break;
    case attr::Constructor: out->kind = Attribute_Constructor; break;
    case attr::Destructor: out->kind = Attribute_Destructor; break;
    case attr::Restrict: out->kind = Attribute_Malloc; break;
    case attr::OMPThreadPrivateDecl: out->kind = Attribute_ThreadPrivate; break;
    case attr::Weak: out->kind = Attribute_Weak; break;
    case attr::NoReturn: case attr::C11NoReturn: case attr::CXX11NoReturn: out->kind = Attribute_NoReturn; break;
    case attr::Error: // `warning` is the same attribute under another name.
        if (auto *name = attribute->getAttrName(); name && (name->isStr("error") || name->isStr("__error__")))
            out->kind = Attribute_NoReturn;
        break;
    default: break;
    }
}

BridgeList bridge_top_level(const void *unit) {
    scratch.clear();
    for (const Decl *decl : context(unit).TUDecl->noload_decls())
        if (isa<FunctionDecl, VarDecl>(decl) && !decl->isFromASTFile())
            scratch.push_back(decl);
    return scratch_list();
}

void bridge_directive(const void *statement, BridgeDirective *out) {
    auto *directive = cast<OMPExecutableDirective>(static_cast<const Stmt *>(statement));
    *out = {};
    if (auto *critical = dyn_cast<OMPCriticalDirective>(directive))
        if (auto *name = critical->getDirectiveName().getName().getAsIdentifierInfo())
            out->name = text(name->getName());
    // A directive's children follow its clauses.
    if (auto *atomic = dyn_cast<OMPAtomicDirective>(directive))
        out->object = reinterpret_cast<Stmt **>(atomic->Data->getClauses().end())[OMPAtomicDirective::POS_X];
    scratch.assign(directive->clauses().begin(), directive->clauses().end());
    out->clauses = scratch_list();
}

void bridge_clause(const void *opaque, BridgeClause *out) {
    auto *clause = static_cast<OMPClause *>(const_cast<void *>(opaque));
    *out = {};
    scratch.clear();
    switch (clause->getClauseKind()) {
#define GEN_CLANG_CLAUSE_CLASS
#define CLAUSE_CLASS(kind, spelling, Class)                                                                            \
    case llvm::omp::Clause::kind:                                                                                      \
        out->name = text(spelling);                                                                                    \
        set_operands(static_cast<Class *>(clause)->children());                                                        \
        break;
#include <llvm/Frontend/OpenMP/OMP.inc>
    default: break;
    }
    out->operands = scratch_list();
}

uint64_t bridge_field_offset(const void *unit, const void *record, unsigned index) {
    const ASTRecordLayout *layout = context(unit).ASTRecordLayouts.lookup(cast<RecordDecl>(static_cast<const Decl *>(record)));
    return layout && index < layout->getFieldCount() ? layout->getFieldOffset(index) : 0;
}

void bridge_prepare_to_save(const void *unit) {
    // Where a name is both a macro of the parent and a variable here, clang writes it again without the
    // macro, which is then lost. A name that is marked as changed is written whole.
    for (const auto &entry : context(unit).Idents)
        if (IdentifierInfo *name = entry.getValue(); name->isFromAST() && name->hadMacroDefinition())
            name->setChangedSinceDeserialization();
}

BridgeSources bridge_sources(const void *unit) { return {&context(unit).getSourceManager(), &context(unit).getLangOpts()}; }
