//! The AMPL interface of Exapen: a .nl reader and the exapen program.
