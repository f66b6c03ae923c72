//! Compact L-BFGS and L-SR1 operators.
