//! Allocations, threads, processes and checkpoints.

use std::collections::HashMap;
use std::ops::Range;

use exapen_core::Kernels;
use exapen_core::internal::{Archive, Random};
use exapen_qn::{Formula, QuasiNewton, Scaling};

use crate::ranks::on_each_rank;
use crate::support::*;

/// Vectors for updates, of which every third has negative curvature, and for solves.
struct Script {
    pairs: Vec<Pair>,
    w: Vec<f64>,
    v: Vec<f64>,
}

impl Script {
    fn new(n: usize) -> Self {
        let mut random = Random::new(5);
        let w: Vec<f64> = draw(&mut random, n).iter().map(|x| x.exp()).collect();
        let pairs = (0..8).map(|k| {
            let s = draw(&mut random, n);
            let y = mix(if k % 3 == 2 { -1.0 } else { 2.0 }, &s, 0.3, &draw(&mut random, n));
            (s, y)
        });
        Self { pairs: pairs.collect(), w, v: draw(&mut random, n) }
    }

    fn start(&self, kernels: Kernels, formula: Formula, slice: Range<usize>) -> QuasiNewton {
        let mut b = QuasiNewton::new(kernels, formula, slice.len(), 3).unwrap();
        b.set_diagonal(&self.w[slice]).unwrap();
        b
    }

    /// Runs these updates, each followed by every other operation.
    fn run(
        &self,
        b: &mut QuasiNewton,
        steps: Range<usize>,
        slice: Range<usize>,
        out: &mut [f64],
    ) -> [f64; 3] {
        let mut numbers = [0.0; 3];
        for (s, y) in &self.pairs[steps] {
            b.update(&s[slice.clone()], &y[slice.clone()]).unwrap();
            let form = b.multiply(&self.v[slice.clone()], out).unwrap();
            b.prepare_solve(0.1, Some(&self.w[slice.clone()])).unwrap();
            numbers = [form, b.solve_in_place_and_sum(out, 0.0).unwrap().0, b.norm()];
        }
        numbers
    }
}

#[test]
fn long_vectors_are_right_and_the_same_on_any_number_of_threads() {
    let (n, script) = (70_003, Script::new(70_003));
    for formula in FORMULAS {
        let [one, two, three] = [1, 2, 3].map(|threads| {
            let mut b = script.start(Kernels::with_threads(threads).unwrap(), formula, 0..n);
            let mut out = vec![0.0; n];
            let numbers = script.run(&mut b, 0..7, 0..n, &mut out);
            let (s, y) = &script.pairs[6];
            assert!(error(&product(&mut b, s), y) < 1e-11);
            let added: Vec<f64> = (0..n).map(|i| 1.1 * script.w[i] * out[i]).collect();
            let back = mix(1.0, &product(&mut b, &out), 1.0, &added);
            assert!(error(&back, &product(&mut b, &script.v)) < 1e-10);
            (numbers, out)
        });
        assert!(one == two && one == three);
    }
}

#[test]
fn a_second_run_allocates_nothing() {
    let (script, mut out) = (Script::new(5000), vec![0.0; 5000]);
    for formula in FORMULAS {
        let mut b = script.start(Kernels::with_threads(1).unwrap(), formula, 0..5000);
        script.run(&mut b, 0..8, 0..5000, &mut out);
        let counts = allocation_counter::measure(|| {
            b.set_diagonal(&script.w).unwrap();
            script.run(&mut b, 0..8, 0..5000, &mut out);
        });
        assert_eq!(counts.count_total, 0);
    }
}

#[test]
fn ranks_agree_with_one_process_in_one_all_reduce_an_operation() {
    let script = Script::new(30);
    for formula in FORMULAS {
        let (mut alone, mut whole) = (script.start(Kernels::default(), formula, 0..30), [0.0; 30]);
        let numbers = script.run(&mut alone, 0..8, 0..30, &mut whole);
        on_each_rank(|rank, kernels| {
            let mut b = script.start(kernels, formula, rank.slice());
            let mut out = vec![0.0; rank.slice().len()];
            script.run(&mut b, 0..7, rank.slice(), &mut out);
            rank.all_reduces.set(0);
            assert!(error(&script.run(&mut b, 7..8, rank.slice(), &mut out), &numbers) < 1e-11);
            assert!(error(&out, &whole[rank.slice()]) < 1e-11);
            b.prepare_solve(1.0, None).unwrap();
            assert_eq!(b.solve_and_sum(&script.v[rank.slice()], &mut out, 2.0).unwrap().1, 6.0);
            assert_eq!(rank.all_reduces.get(), 5);
            // The length is wrong on two ranks, and the empty one hears of it.
            assert!(b.multiply(&[], &mut []).is_err());
        });
    }
}

/// Keeps what it has not seen, and gives back what it has.
#[derive(Clone, Default)]
struct Memory(HashMap<String, Vec<f64>>);

impl Archive<f64> for Memory {
    fn vector(&mut self, name: &str, values: &mut [f64]) {
        self.numbers(name, values);
    }

    fn numbers(&mut self, name: &str, values: &mut [f64]) {
        let kept = self.0.entry(name.into()).or_insert_with(|| values.to_vec());
        values.iter_mut().zip(kept).for_each(|(value, kept)| *value = *kept);
    }
}

#[test]
fn a_restored_operator_continues_with_the_same_bits() {
    let (script, mut outs) = (Script::new(10), [[0.0; 10]; 2]);
    for (formula, stop) in FORMULAS.into_iter().flat_map(|f| (1..8).map(move |stop| (f, stop))) {
        let (mut b, mut restored) =
            (script.start(Kernels::default(), formula, 0..10), operator(formula, 10, 3));
        b.set_scaling(Scaling::Geometric);
        b.set_damping(0.3);
        script.run(&mut b, 0..stop, 0..10, &mut outs[0]);
        let (before, mut memory) = (solution(&mut b, &script.v), Memory::default());
        b.persist(&mut memory);
        restored.persist(&mut memory);
        assert!(
            solution(&mut b, &script.v) == before && solution(&mut restored, &script.v) == before
        );
        let numbers = script.run(&mut b, stop..8, 0..10, &mut outs[0]);
        assert_eq!(script.run(&mut restored, stop..8, 0..10, &mut outs[1]), numbers);
        assert_eq!(outs[0], outs[1]);
    }
}

#[test]
fn a_damaged_state_leaves_a_usable_operator() {
    let (script, mut out) = (Script::new(10), [0.0; 10]);
    for formula in FORMULAS {
        let (mut b, mut memory) =
            (script.start(Kernels::default(), formula, 0..10), Memory::default());
        script.run(&mut b, 0..5, 0..10, &mut out);
        b.persist(&mut memory);
        for name in memory.0.keys() {
            for nonsense in [f64::NAN, f64::INFINITY, -1.0, 0.0, 2.0, 1e18] {
                let (mut damaged, mut b) = (memory.clone(), operator(formula, 10, 3));
                damaged.0.get_mut(name).unwrap().fill(nonsense);
                b.persist(&mut damaged);
                let _ = (b.solve(&script.v, &mut out), b.norm(), b.update(&script.v, &script.w));
                assert!(b.pairs() <= 3 && b.scale() > 0.0, "{name} = {nonsense}");
            }
        }
    }
}

#[test]
fn rounded_pairs_take_half_the_memory_and_are_restored_to_the_bit() {
    let (n, script) = (10_000, Script::new(10_000));
    let bytes = allocation_counter::measure(|| drop(rounding(n, 3))).bytes_total as usize;
    assert!(bytes < (8 + 6 * 4 + 4) * n, "{bytes}");

    let (mut b, mut restored) = (rounding(n, 3), operator(Formula::Bfgs, n, 3));
    let (mut memory, mut outs) = (Memory::default(), [vec![0.0; n], vec![0.0; n]]);
    b.set_diagonal(&script.w).unwrap();
    script.run(&mut b, 0..6, 0..n, &mut outs[0]);
    b.persist(&mut memory);
    restored.persist(&mut memory);
    let numbers = script.run(&mut b, 6..8, 0..n, &mut outs[0]);
    assert_eq!(script.run(&mut restored, 6..8, 0..n, &mut outs[1]), numbers);
    assert!(outs[0] == outs[1]);
}
