// Steps through macro expansions, of which libclang shows only the two ends. The rules of bridge.cpp apply.

#include "bridge.h"

#include <clang/Basic/SourceManager.h>

#include <algorithm>

using namespace clang;

namespace {

// Indexing may allocate, which is out of line. The element must have been loaded.
template <typename T, size_t PageSize> const T &loaded(const llvm::PagedVector<T, PageSize> &table, size_t index) {
    return table.PageToDataPtrs[index / PageSize][index % PageSize];
}

const SrcMgr::SLocEntry *entry_at(const SourceManager &sources, uint32_t offset) {
    if (offset < sources.NextLocalOffset) {
        const auto &table = sources.LocalSLocEntryTable;
        auto is_before = [](uint32_t offset, const SrcMgr::SLocEntry &entry) { return offset < entry.getOffset(); };
        return std::upper_bound(table.begin(), table.end(), offset, is_before) - 1;
    }
    int id = sources.ExternalSLocEntries ? sources.ExternalSLocEntries->getSLocEntryID(offset) : 0;
    if (id >= -1)
        return nullptr;
    size_t index = -id - 2;
    if (!sources.SLocEntryLoaded[index] && sources.ExternalSLocEntries->ReadSLocEntry(id))
        return nullptr;
    return &loaded(sources.LoadedSLocEntryTable, index);
}

} // namespace

bool bridge_expansion(const void *unit, uint32_t loc, BridgeExpansion *out) {
    const auto *sources = static_cast<const SourceManager *>(bridge_sources(unit).manager);
    uint32_t offset = SourceLocation::getFromRawEncoding(loc).getOffset();
    const SrcMgr::SLocEntry *entry = entry_at(*sources, offset);
    if (!entry || !entry->isExpansion())
        return false;
    const SrcMgr::ExpansionInfo &expansion = entry->getExpansion();
    out->id = entry->getOffset();
    out->is_argument = expansion.isMacroArgExpansion();
    out->call = expansion.getExpansionLocStart().getRawEncoding();
    out->spelling = expansion.getSpellingLoc().getRawEncoding() + (offset - entry->getOffset());
    return true;
}
