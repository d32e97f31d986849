//! How much of a directory a rescan covers.

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub enum Depth {
    /// The directory's own entries. Subdirectories are read only if they turn out to be new or replaced.
    #[default]
    Shallow,
    /// Everything below it.
    Recursive,
}

impl Depth {
    pub fn recursive_if(condition: bool) -> Self {
        if condition { Self::Recursive } else { Self::Shallow }
    }

    /// Makes it at least as deep as `other`.
    pub fn widen(&mut self, other: Self) {
        *self = other.max(*self);
    }
}
