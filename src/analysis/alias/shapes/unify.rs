//! The shapes of objects, and their unification (Abal, section 4; Pratikakis, LOCKSMITH, section 6.11.2).
//!
//! A shape has a cell for each offset that is used, made on first use. Objects that are unified have one shape, and so
//! hold the same pointers, but each is still a region of its own: the top level is not unified.

use crate::analysis::alias::regions::Object;
use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ShapeId(u32);

pub struct Shapes<Cell> {
    classes: UnionFind<u32>,
    ids: FxHashMap<Object, u32>,
    /// By the root of each class.
    shapes: Vec<Shape<Cell>>,
}

struct Shape<Cell> {
    members: Vec<Object>,
    cells: BTreeMap<i64, Cell>,
    /// The object that stands for its whole type, once it has been coarsened to that.
    by_type: Option<Object>,
}

impl<Cell> Default for Shapes<Cell> {
    fn default() -> Self {
        Shapes { classes: UnionFind::new(0), ids: FxHashMap::default(), shapes: Vec::new() }
    }
}

impl<Cell: Copy> Shapes<Cell> {
    /// `None` for an object whose shape nothing has used.
    pub fn find(&self, object: Object) -> Option<ShapeId> {
        let id = if let Object::Unified(ShapeId(id)) = object { id } else { *self.ids.get(&object)? };
        Some(ShapeId(self.classes.find(id)))
    }

    pub fn of(&mut self, object: Object) -> ShapeId {
        self.find(object).unwrap_or_else(|| {
            let id = self.classes.new_set();
            self.ids.insert(object, id);
            self.shapes.push(Shape { members: vec![object], cells: BTreeMap::new(), by_type: None });
            ShapeId(id)
        })
    }

    fn get(&self, shape: ShapeId) -> &Shape<Cell> {
        &self.shapes[self.classes.find(shape.0) as usize]
    }

    pub fn members(&self, shape: ShapeId) -> &[Object] {
        &self.get(shape).members
    }

    pub fn cells(&self, shape: ShapeId) -> &BTreeMap<i64, Cell> {
        &self.get(shape).cells
    }

    pub fn by_type(&self, object: Object) -> Option<Object> {
        self.get(self.find(object)?).by_type
    }

    /// Makes an object stand for all that are ever unified with it.
    pub fn set_by_type(&mut self, object: Object) {
        let ShapeId(root) = self.of(object);
        self.shapes[root as usize].by_type = Some(object);
    }

    pub fn cell(&mut self, object: Object, offset: i64, new: impl FnOnce() -> Cell) -> Cell {
        let ShapeId(root) = self.of(object);
        *self.shapes[root as usize].cells.entry(offset).or_insert_with(new)
    }

    pub fn all(&self) -> impl Iterator<Item = ShapeId> {
        (0..self.shapes.len() as u32).filter(|id| self.classes.find(*id) == *id).map(ShapeId)
    }

    /// The pairs of cells that have become one.
    pub fn unify(&mut self, a: Object, b: Object) -> Vec<(Cell, Cell)> {
        let (ShapeId(a), ShapeId(b)) = (self.of(a), self.of(b));
        if !self.classes.union(a, b) {
            return Vec::new();
        }
        let (root, other) = if self.classes.find(a) == a { (a, b) } else { (b, a) };
        let members = std::mem::take(&mut self.shapes[other as usize].members);
        let cells = std::mem::take(&mut self.shapes[other as usize].cells);
        let by_type = self.shapes[other as usize].by_type;
        let shape = &mut self.shapes[root as usize];
        shape.by_type = shape.by_type.or(by_type);
        shape.members.extend(members);
        let mut equal = Vec::new();
        for (offset, cell) in cells {
            match shape.cells.get(&offset) {
                Some(known) => equal.push((*known, cell)),
                None => _ = shape.cells.insert(offset, cell),
            }
        }
        equal
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::testing::seeded;
    use crate::ir::GlobalId;
    use proptest::prelude::*;

    const OBJECTS: u32 = 8;

    fn object(id: u32) -> Object {
        Object::Global(GlobalId(id))
    }

    proptest! {
        #![proptest_config(seeded())]

        /// Cells are made between unifications, as the solver makes them.
        #[test]
        fn cells_are_one_exactly_if_their_offsets_are_and_their_objects_are_connected(
            steps in prop::collection::vec((0..OBJECTS, 0i64..3, prop::option::of(0..OBJECTS)), 0..24),
        ) {
            let mut shapes = Shapes::default();
            let (mut connected, mut equal) = (UnionFind::new(OBJECTS as usize), UnionFind::<usize>::new(0));
            let mut made = Vec::new();
            for (id, offset, partner) in steps {
                made.push((id, offset, shapes.cell(object(id), offset, || equal.new_set())));
                if let Some(partner) = partner {
                    connected.union(id, partner);
                    shapes.unify(object(id), object(partner)).into_iter().for_each(|(a, b)| _ = equal.union(a, b));
                }
            }
            for &(a, a_offset, a_cell) in &made {
                for &(b, b_offset, b_cell) in &made {
                    prop_assert_eq!(equal.equiv(a_cell, b_cell), connected.equiv(a, b) && a_offset == b_offset);
                    let shape = shapes.of(object(a));
                    prop_assert_eq!(shapes.members(shape).contains(&object(b)), connected.equiv(a, b));
                }
            }
        }
    }
}
