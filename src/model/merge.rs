//! Joins model files into one model.

use super::Model;
use super::schema::{Conventions, ModelFile};
use super::validate::{Declared, entry_mentions, function_mentions};
use rustc_hash::FxHashSet;

/// Of two files that describe one function, slot, lock kind or protocol, the earlier one counts.
///
/// A file for every environment may use a kind or entry that only one of them has. What does so is
/// left out in the other.
pub(super) fn merge(files: impl IntoIterator<Item = ModelFile>) -> Model {
    let mut all = ModelFile::default();
    for file in files {
        for (name, kind) in file.lock {
            all.lock.entry(name).or_insert(kind);
        }
        for protocol in file.protocol {
            if all.protocol.iter().all(|known| known.name != protocol.name) {
                all.protocol.push(protocol);
            }
        }
        all.function.extend(file.function);
        all.entry.extend(file.entry);
        add_conventions(&mut all.conventions, file.conventions);
    }
    all.entry.retain(|entry| entry_mentions(entry).iter().all(|(_, kind)| all.lock.contains_key(*kind)));
    let mut slots = FxHashSet::default();
    for entry in &mut all.entry {
        entry.slots.retain(|slot| slots.insert(slot.clone()));
    }

    let mut declared = Declared::default();
    declared.add(&all);
    let mut model = Model {
        lock_kinds: all.lock.into_iter().collect(),
        entries: all.entry,
        protocols: all.protocol,
        conventions: all.conventions,
        ..Model::default()
    };
    for mut function in all.function {
        function.names.retain(|name| !model.by_name.contains_key(name));
        if !function.names.is_empty() && function_mentions(&function).into_iter().all(|it| declared.has(it)) {
            model.by_name.extend(function.names.iter().map(|name| (name.clone(), model.functions.len())));
            model.functions.push(function);
        }
    }
    model
}

fn add_conventions(all: &mut Conventions, more: Conventions) {
    macro_rules! add {
        ($($list:ident),*; $($flag:ident),*) => {
            // Without `..`, so that a new list cannot be forgotten.
            let Conventions { $($list),*, $($flag),* } = more;
            $(all.$list.extend($list);)*
            $(all.$flag |= $flag;)*
        };
    }
    add!(
        opaque_types,
        container_types,
        owned_types,
        mixed_types,
        per_user_types,
        request_callbacks,
        data_path_callbacks,
        lifecycle_words,
        statement_macros,
        primitive_macros,
        real_time_fields,
        warning_variables,
        blocking_flags,
        holds_macros,
        excludes_macros,
        acquires_macros,
        releases_macros,
        guarded_by_macros,
        pointee_guarded_by_macros,
        setup_sections,
        teardown_sections,
        per_cpu_sections,
        warn_once_sections,
        export_sections,
        system_call_prefixes,
        lock_hook_words,
        recursive_initialisers;
        private_stacks,
        error_codes,
        lock_classes,
        inline_headers,
        trusted_callees,
        volatile_marks_accesses
    );
}
