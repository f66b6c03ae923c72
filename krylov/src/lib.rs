//! Preconditioned CG and MINRES-QLP for matrix-free symmetric systems.
