//! Tests of the loader and of the shipped files.
