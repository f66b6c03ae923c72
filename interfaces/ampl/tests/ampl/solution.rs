//! The layout of the `.sol` file.

use exapen_ampl::Model;
use exapen_ampl::internal::Solution;

use crate::files::sample;

fn written(text: &str) -> String {
    let solution = Solution {
        model: &Model::parse(text.as_bytes()).unwrap(),
        message: "first\n\nsecond",
        code: 400,
        x: &[0.1, 1e300, -2.0],
        multipliers: &[3.0, 0.0],
        bound_multipliers: &[0.0, 0.5, 0.0],
    };
    let mut bytes = Vec::new();
    solution.write(&mut bytes).unwrap();
    String::from_utf8(bytes).unwrap().replace('\n', ";")
}

#[test]
fn a_maximization_keeps_the_signs_of_the_multipliers() {
    assert_eq!(
        written(&sample().text()),
        "first;second;;Options;3;1;1;0;2;2;3;3;3.0;0.0;0.1;1e300;-2.0;objno 0 400;\
         suffix 4 1 11 0 0;bound_dual;1 0.5;\
         suffix 4 1 13 0 0;ipopt_zL_out;0 0.0;suffix 4 1 13 0 0;ipopt_zU_out;1 0.5;"
    );
}

#[test]
fn the_header_decides_on_options_and_suffixes() {
    let text = sample().text().replace("O0 1", "O0 0").replace("g3 1 1 0", "g3 1 3 0 1e-7");
    assert_eq!(
        written(&text.replace("0 0 0 1\t", "0 0 0 0\t")),
        "first;second;;Options;5;1;3;0;2;2;3;3;1e-7;-3.0;0.0;0.1;1e300;-2.0;"
    );
}
