//! `cargo bench -p exapen-bench --features criterion`

use criterion::{BenchmarkId, Criterion, Throughput};
use exapen_bench::internal::{KrylovMethod, STREAMS, SecondDifference, SmallSolve, Vectors};

/// Vectors that fit in the first levels of cache, and vectors that fit in none.
const LENGTHS: [usize; 2] = [1 << 12, 1 << 24];

fn main() -> Result<(), exapen::Error> {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    for length in LENGTHS {
        let (mut group, mut vectors) =
            (criterion.benchmark_group("streams"), Vectors::new(length)?);
        for stream in STREAMS {
            group.throughput(Throughput::Bytes((stream.traffic() * length) as u64));
            group.bench_function(BenchmarkId::new(stream.name, length), |bencher| {
                bencher.iter(|| (stream.run)(&mut vectors).expect("the kernel runs"));
            });
        }
        group.finish();

        let (mut group, mut system) =
            (criterion.benchmark_group("krylov"), SecondDifference::new(length));
        group.throughput(Throughput::Elements(SecondDifference::ITERATIONS as u64));
        for (name, mut method) in KrylovMethod::all() {
            group.bench_function(BenchmarkId::new(name, length), |bencher| {
                bencher.iter(|| system.solve(&mut method).expect("all iterations are taken"));
            });
        }
        group.finish();
    }
    let mut small = SmallSolve::new()?;
    for (name, fresh) in [("small/fresh", true), ("small/reused", false)] {
        criterion.bench_function(name, |bencher| {
            bencher.iter(|| small.solve(fresh).expect("the problem is solved"));
        });
    }
    criterion.final_summary();
    Ok(())
}
