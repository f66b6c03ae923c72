use exapen_core::Pattern;
use exapen_core::internal::Random;

#[test]
fn positions_count_the_distinct_entries_in_row_order() {
    let mut random = Random::new(1);
    for count in 0..40 {
        let entries = Vec::from_iter((0..count).map(|_| (random.below(5), random.below(7))));
        let pattern = Pattern::from_entries(5, 7, entries.iter().copied()).unwrap();
        let mut seen = 0;
        for (i, j) in (0..6 * 8).map(|k| (k / 8, k % 8)) {
            let present = entries.contains(&(i, j));
            assert_eq!(pattern.position(i, j), present.then_some(seen));
            seen += usize::from(present);
        }
        assert_eq!((pattern.rows(), pattern.columns(), pattern.entries()), (5, 7, seen));
    }
}

#[test]
fn malformed_patterns_are_refused() {
    let error = |starts: &[usize], indices: &[usize]| {
        Pattern::from_rows(3, starts.into(), indices.into()).unwrap_err().to_string()
    };
    for starts in [&[][..], &[1, 1], &[0, 2], &[0, 5, 1]] {
        assert!(error(starts, &[0]).contains("row starts"));
    }
    assert!(error(&[0, 2], &[1, 1]).contains("strictly ascend"));
    assert!(error(&[0, 1], &[3]).contains("column 3"));
    assert!(Pattern::from_entries(2, 2, [(2, 0)]).is_err());
}
