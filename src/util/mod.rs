//! The child processes of the program.

pub(crate) mod janitor;
pub(crate) mod process;
pub(crate) mod tools;
