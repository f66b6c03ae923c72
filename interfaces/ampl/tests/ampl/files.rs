//! Small `.nl` files, in each encoding.

use exapen_ampl::Model;

/// A model in shorthand: `;` separates the lines of `body`. The header is derived from it.
#[derive(Clone)]
pub struct File {
    pub variables: usize,
    pub body: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Encoding {
    Text,
    LittleEndian,
    BigEndian,
}

pub const ENCODINGS: [Encoding; 3] = [Encoding::Text, Encoding::LittleEndian, Encoding::BigEndian];

/// With d = 2x₀ + x₁x₂: maximize 5 − d² + 1.5x₂ subject to 1 ≤ d + sin x₀ + 3x₁ ≤ 4 and
/// x₀ − x₂ = 0.25. A second objective, x₁, is to be ignored. Every kind of segment is here.
pub fn sample() -> File {
    File::new(
        3,
        "S0 1 rank;2 7;S5 1 weight;1 0.5;V3 1 0;0 2;o2;v1;v2;C0;o0;v3;o41;v0;C1;s0;\
         O0 1;o1;l5;o5;v3;n2;O1 0;n0;d1;1 -2.5;x2;0 0.5;2 -1.25e0;r;0 1 4;4 0.25;b;2 -1;1 8;3;\
         k2;2;3;J0 3;0 0;1 3;2 0;J1 2;0 1;2 -1;G1 1;1 1;G0 3;0 0;1 0;2 1.5",
    )
}

impl File {
    pub fn new(variables: usize, body: &str) -> Self {
        Self { variables, body: body.into() }
    }

    /// Free variables, the V segments in `defined`, and constraints c(x) = 0.
    pub fn of_functions(variables: usize, defined: &str, objective: &str, rows: &[&str]) -> Self {
        let mut body = format!("{defined};O0 0;{objective};b{}", ";3".repeat(variables));
        rows.iter().enumerate().for_each(|(i, row)| body += &format!(";C{i};{row}"));
        Self { variables, body: body + ";r" + &";4 0".repeat(rows.len()) }
    }

    pub fn model(&self) -> Model {
        Model::parse(self.text().as_bytes()).unwrap()
    }

    pub fn text(&self) -> String {
        self.lines().fold(self.header('g', 0), |text, line| text + line + "\n")
    }

    pub fn encode(&self, encoding: Encoding) -> Vec<u8> {
        if encoding == Encoding::Text {
            return self.text().into();
        }
        let mut bytes = self.header('b', encoding as usize).into_bytes();
        let mut segment = ' ';
        let mut real_suffix = false;
        for line in self.lines() {
            let first = line.chars().next().unwrap();
            let lettered = first.is_alphabetic() || matches!(segment, 'r' | 'b');
            if first.is_uppercase() || "dxrbk".contains(first) {
                segment = first;
                real_suffix = line.starts_with("S5");
            }
            bytes.extend(lettered.then_some(first as u8));
            for (k, field) in line[usize::from(lettered)..].split_whitespace().enumerate() {
                let is_real = first == 'n'
                    || matches!(segment, 'r' | 'b')
                    || (!lettered && k == 1 && (segment != 'S' || real_suffix));
                let is_name = first == 'S' && k == 2;
                let mut number = match first {
                    's' => field.parse::<i16>().unwrap().to_le_bytes().to_vec(),
                    _ if is_name => (field.len() as i32).to_le_bytes().to_vec(),
                    _ if is_real => field.parse::<f64>().unwrap().to_le_bytes().to_vec(),
                    _ => field.parse::<i32>().unwrap().to_le_bytes().to_vec(),
                };
                if encoding == Encoding::BigEndian {
                    number.reverse();
                }
                bytes.extend(number);
                bytes.extend(field.bytes().filter(|_| is_name));
            }
        }
        bytes
    }

    fn lines(&self) -> impl Iterator<Item = &str> {
        self.body.split(';').filter(|line| !line.is_empty())
    }

    fn header(&self, format: char, arithmetic: usize) -> String {
        let segments = |letter| self.lines().filter(move |line| line.starts_with(letter));
        let [constraints, objectives, defined] = ['C', 'O', 'V'].map(|of| segments(of).count());
        let [jacobian, gradient] = ['J', 'G'].map(|letter| {
            let counts = segments(letter).map(|line| line.split_once(' ').unwrap().1);
            counts.map(|count| count.parse::<usize>().unwrap()).sum::<usize>()
        });
        format!(
            "{format}3 1 1 0\t# sample\n {} {constraints} {objectives} 0 0\t# sizes\n 0 0\t# nonlinear\n \
             0 0\n 0 0 0\n 0 0 {arithmetic} 1\t# functions\n 0 0 0 0 0\t# discrete\n \
             {jacobian} {gradient}\n 0 0\n {defined} 0 0 0 0\n",
            self.variables
        )
    }
}
