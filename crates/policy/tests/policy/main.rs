//! The parts that need no resolver. The program's own tests have the rest.

mod addresses;
mod lists;
