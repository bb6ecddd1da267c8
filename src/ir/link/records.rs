//! Decides which records of different units are one, and merges the types.

use super::Linker;
use crate::ir::*;
use rustc_hash::{FxHashMap, FxHasher};
use std::hash::{Hash, Hasher};

/// For each type, a hash that is the same in every unit. It knows records by name alone.
fn type_hashes(unit: &Program) -> Vec<u64> {
    let mut hashes: Vec<u64> = Vec::with_capacity(unit.types.len());
    for ty in &unit.types {
        let mut hasher = FxHasher::default();
        std::mem::discriminant(ty).hash(&mut hasher);
        match ty {
            Type::Record(record) => unit.record(*record).name.hash(&mut hasher),
            Type::Pointer { target, .. } => hashes[target.index()].hash(&mut hasher),
            Type::Array { element, length } => (hashes[element.index()], length).hash(&mut hasher),
            // A prototype's details add nothing to the layout.
            Type::Function { .. } => {}
            scalar => scalar.hash(&mut hasher),
        }
        hashes.push(hasher.finish());
    }
    hashes
}

/// How much a unit knows of a record.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Knowledge {
    Fields,
    Size,
    Name,
}

fn knowledge(record: &Record) -> Knowledge {
    match record.size {
        None => Knowledge::Name,
        Some(_) if record.fields.is_empty() => Knowledge::Size,
        Some(_) => Knowledge::Fields,
    }
}

impl Linker {
    /// Numbers the module's records, and gives the unit and the index from which each is to be taken.
    fn choose_records(&mut self, units: &[Program]) -> Vec<(usize, usize)> {
        self.records = units.iter().map(|unit| vec![RecordId(0); unit.records.len()]).collect();
        let mut chosen = Vec::new();
        let (mut by_layout, mut by_place, mut by_name) =
            (FxHashMap::default(), FxHashMap::default(), FxHashMap::default());
        // Those that are known best come first, so that the others can join them.
        for round in [Knowledge::Fields, Knowledge::Size, Knowledge::Name] {
            for (unit_index, unit) in units.iter().enumerate() {
                let hashes = if round == Knowledge::Fields { type_hashes(unit) } else { Vec::new() };
                for (index, record) in unit.records.iter().enumerate().filter(|(_, record)| knowledge(record) == round)
                {
                    let name = (record.name.as_str(), record.is_union);
                    let place = (
                        name,
                        Loc { file: self.files[unit_index][record.loc.file.index()], ..record.loc },
                        record.size,
                    );
                    let add = || {
                        chosen.push((unit_index, index));
                        RecordId(chosen.len() as u32 - 1)
                    };
                    let id = match round {
                        Knowledge::Fields => {
                            let layout =
                                |field: &'_ Field| (field.offset_bits, field.bit_width, hashes[field.ty.index()]);
                            let fields: Vec<_> =
                                record.fields.iter().map(|field| (&field.name, layout(field))).collect();
                            *by_layout.entry((place, fields)).or_insert_with(add)
                        }
                        Knowledge::Size => *by_place.entry(place).or_insert_with(add),
                        Knowledge::Name => *by_name.entry(name).or_insert_with(add),
                    };
                    by_place.entry(place).or_insert(id);
                    by_name.entry(name).or_insert(id);
                    self.records[unit_index][index] = id;
                }
            }
        }
        chosen
    }

    /// In each unit, a type comes after the types that it is made of.
    pub(super) fn merge_types(&mut self, units: &mut [Program]) {
        let chosen = self.choose_records(units);
        let mut ids = FxHashMap::default();
        for (unit, records) in units.iter_mut().zip(&self.records) {
            let mut types: Vec<TypeId> = Vec::with_capacity(unit.types.len());
            for mut ty in std::mem::take(&mut unit.types) {
                match &mut ty {
                    Type::Record(record) => *record = records[record.index()],
                    Type::Pointer { target: inner, .. } | Type::Array { element: inner, .. } => {
                        *inner = types[inner.index()]
                    }
                    Type::Function { result, params, .. } => {
                        params.iter_mut().chain([result]).for_each(|inner| *inner = types[inner.index()])
                    }
                    Type::Void | Type::Bool | Type::Int { .. } | Type::Float { .. } => {}
                }
                types.push(*ids.entry(ty).or_insert_with_key(|ty| {
                    self.module.types.push(ty.clone());
                    TypeId(self.module.types.len() as u32 - 1)
                }));
            }
            self.types.push(types);
        }
        for (unit, index) in chosen {
            self.unit = unit;
            let mut record = units[unit].records[index].clone();
            self.loc(&mut record.loc);
            record.fields.iter_mut().for_each(|field| self.ty(&mut field.ty));
            self.module.records.push(record);
        }
    }
}
