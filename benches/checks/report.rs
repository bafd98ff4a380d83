//! Tables in Markdown, and the plot.

use std::fmt::Write;

pub const ROUNDS: usize = 7;

/// One figure from each round.
#[derive(Clone, Default)]
pub struct Series(pub Vec<f64>);

impl Series {
    pub fn median(&self) -> f64 {
        self.sorted()[self.0.len() / 2]
    }

    /// Round by round, so that a slow spell of the machine touches both sides.
    pub fn relative_to(&self, base: &Self) -> Self {
        Self(self.0.iter().zip(&base.0).map(|(own, base)| own / base).collect())
    }

    /// The median, then the least and the most.
    pub fn with_range(&self, digits: usize) -> String {
        let (all, median) = (self.sorted(), self.median());
        format!("{median:.digits$} ({:.digits$}–{:.digits$})", all[0], all[all.len() - 1])
    }

    fn sorted(&self) -> Vec<f64> {
        let mut all = self.0.clone();
        all.sort_by(f64::total_cmp);
        all
    }
}

pub fn heading(columns: &[&str]) {
    println!("| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}

pub fn plot(title: &str, bars: &[(&str, f64)]) -> String {
    let (height, most) = (bars.len() * 28 + 50, bars.iter().map(|bar| bar.1).fold(0.0, f64::max));
    let mut svg = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="680" height="{height}" font-family="sans-serif" font-size="13">
<rect width="680" height="{height}" fill="white"/><text x="12" y="24" font-weight="bold">{title}</text>
"#
    );
    for (row, (name, value)) in bars.iter().enumerate() {
        let (top, width) = (row * 28 + 40, (value / most * 400.0).round());
        let (line, end) = (top + 15, width + 218.0);
        let colour = if name.starts_with("no-op") { "#9aa3ad" } else { "#23745a" };
        writeln!(
            svg,
            r#"<text x="204" y="{line}" text-anchor="end">{name}</text><rect x="212" y="{top}" width="{width}" height="20" fill="{colour}"/><text x="{end}" y="{line}">{value:.1}</text>"#
        )
        .unwrap();
    }
    svg + "</svg>\n"
}
