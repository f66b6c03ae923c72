//! Sparse matrices recovered from products, and their factors as preconditioners.
