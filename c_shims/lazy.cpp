// Loads libclang when it is first called. The loader needs about 30 ms for it and LLVM, which
// `corrlock cc` would otherwise add to every compile of a build.
//
// Each libclang function that corrlock calls has a line at the end of this file.

#include <clang-c/Index.h>
#include <cstdio>
#include <cstdlib>
#include <dlfcn.h>
#include <tuple>

namespace {

void *resolve(const char *name) {
    static void *library = dlopen(LIBCLANG_FILE, RTLD_LAZY);
    void *function = library ? dlsym(library, name) : nullptr;
    if (!function) {
        std::fprintf(stderr, "corrlock: error: %s; install the package %s, or build corrlock again\n", dlerror(),
                     LIBCLANG_PACKAGE);
        std::_Exit(2);
    }
    return function;
}

template <typename Function> struct Signature;

template <typename Returned, typename... Parameters> struct Signature<Returned(Parameters...)> {
    using Result = Returned;
    template <int index> using Parameter = std::tuple_element_t<index, std::tuple<Parameters...>>;
};

} // namespace

// The types come from libclang's header, and a wrong count of parameters does not compile.
#define EACH_0(item, name)
#define EACH_1(item, name) item(name, 0)
#define EACH_2(item, name) EACH_1(item, name), item(name, 1)
#define EACH_3(item, name) EACH_2(item, name), item(name, 2)
#define EACH_5(item, name) EACH_3(item, name), item(name, 3), item(name, 4)
#define EACH_8(item, name) EACH_5(item, name), item(name, 5), item(name, 6), item(name, 7)
#define PARAMETER(name, index) Signature<decltype(name)>::Parameter<index> p##index
#define ARGUMENT(name, index) p##index
#define FORWARD(name, count)                                                                                           \
    extern "C" Signature<decltype(name)>::Result name(EACH_##count(PARAMETER, name)) {                                 \
        static auto *real = reinterpret_cast<decltype(name) *>(resolve(#name));                                        \
        return real(EACH_##count(ARGUMENT, name));                                                                     \
    }

FORWARD(clang_createIndex, 2)
FORWARD(clang_Cursor_Evaluate, 1)
FORWARD(clang_Cursor_getVarDeclInitializer, 1)
FORWARD(clang_disposeDiagnostic, 1)
FORWARD(clang_disposeIndex, 1)
FORWARD(clang_disposeString, 1)
FORWARD(clang_disposeTranslationUnit, 1)
FORWARD(clang_EvalResult_dispose, 1)
FORWARD(clang_EvalResult_getAsLongLong, 1)
FORWARD(clang_EvalResult_getKind, 1)
FORWARD(clang_getClangVersion, 0)
FORWARD(clang_getCString, 1)
FORWARD(clang_getDiagnostic, 2)
FORWARD(clang_getDiagnosticLocation, 1)
FORWARD(clang_getDiagnosticSeverity, 1)
FORWARD(clang_getDiagnosticSpelling, 1)
FORWARD(clang_getFieldDeclBitWidth, 1)
FORWARD(clang_getFileLocation, 5)
FORWARD(clang_getFileName, 1)
FORWARD(clang_getInclusions, 3)
FORWARD(clang_getNumDiagnostics, 1)
FORWARD(clang_getSpellingLocation, 5)
FORWARD(clang_getTranslationUnitCursor, 1)
FORWARD(clang_parseTranslationUnit2, 8)
FORWARD(clang_saveTranslationUnit, 3)
FORWARD(clang_Type_getSizeOf, 1)
