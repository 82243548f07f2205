//! US Letter pages of text, rules and shaded boxes, measured in whole points from the top left.

use std::sync::LazyLock;

use anyhow::{Context, Result, anyhow};
use krilla::color::rgb;
use krilla::geom::{PathBuilder, Point, Rect};
use krilla::metadata::Metadata;
use krilla::page::PageSettings;
use krilla::paint::Fill;
use krilla::text::{Font, TextDirection};
use ttf_parser::Face;

pub const LEFT: i16 = 48;
pub const RIGHT: i16 = 564;
pub const TOP: i16 = 56;
pub const BOTTOM: i16 = 728;
const SIZE: (f32, f32) = (612.0, 792.0);

pub type Color = [u8; 3];
pub const INK: Color = [24, 30, 42];
pub const MUTED: Color = [92, 100, 114];
pub const ACCENT: Color = [22, 68, 122];
pub const SHADE: Color = [236, 241, 247];
pub const RULE: Color = [200, 207, 217];

/// The regular font and the bold one are embedded, so that accented names print the same everywhere.
static FONTS: LazyLock<[(Font, Face); 2]> = LazyLock::new(|| {
    [notosans::REGULAR_TTF, notosans::BOLD_TTF].map(|data| {
        Font::new(data.into(), 0).zip(Face::parse(data, 0).ok()).expect("a font that is built in")
    })
});

#[derive(Clone, Copy)]
pub struct Style {
    pub size: i16,
    pub is_bold: bool,
    pub color: Color,
}

enum Mark {
    Text(i16, i16, Style, String),
    Box([i16; 4], Color),
}

pub struct Pages {
    pages: Vec<Vec<Mark>>,
    /// The baseline of the next line on the last page.
    pub y: i16,
}

impl Style {
    fn font(self) -> &'static (Font, Face<'static>) {
        &FONTS[usize::from(self.is_bold)]
    }

    /// The width of the text, in hundredths of a point.
    fn width(self, text: &str) -> i64 {
        let face = &self.font().1;
        let units: i64 =
            text.chars().filter_map(|it| face.glyph_hor_advance(face.glyph_index(it)?)).map(i64::from).sum();
        units * i64::from(self.size) * 100 / i64::from(face.units_per_em())
    }

    /// Puts the text on one line, with a question mark for each character that the font lacks.
    fn printable(self, text: &str) -> String {
        text.chars()
            .map(|it| {
                if it.is_whitespace() || it.is_control() {
                    ' '
                } else {
                    self.font().1.glyph_index(it).map_or('?', |_| it)
                }
            })
            .collect()
    }

    /// Breaks lines between words, and within a word only if it is wider than a line.
    pub fn wrap(self, text: &str, width: i16) -> Vec<String> {
        let mut lines = Vec::new();
        let mut line = String::new();
        for character in self.printable(text).trim().chars() {
            line.push(character);
            if self.width(line.trim_end()) > i64::from(width) * 100 {
                let rest = line
                    .split_off(line.rfind(' ').map_or(line.len() - character.len_utf8(), |space| space + 1));
                lines.push(std::mem::replace(&mut line, rest));
            }
        }
        lines.into_iter().chain([line]).collect()
    }
}

impl Pages {
    pub fn new() -> Self {
        Self { pages: vec![Vec::new()], y: TOP }
    }

    /// Starts a new page unless `height` still fits, and says whether it did.
    pub fn make_room(&mut self, height: i16) -> bool {
        let is_full = self.y + height > BOTTOM;
        if is_full {
            self.pages.push(Vec::new());
            self.y = TOP;
        }
        is_full
    }

    fn mark(&mut self, mark: Mark) {
        self.pages.last_mut().expect("there is always a page").push(mark);
    }

    pub fn text(&mut self, x: i16, style: Style, text: &str) {
        self.mark(Mark::Text(x, self.y, style, style.printable(text)));
    }

    /// Writes text that ends at `x`. The position is kept as a negative number, which marks it as a right
    /// edge.
    pub fn right(&mut self, x: i16, style: Style, text: &str) {
        self.text(-x, style, text);
    }

    pub fn paragraph(&mut self, (left, right): (i16, i16), style: Style, text: &str) {
        for line in style.wrap(text, right - left) {
            self.make_room(0);
            self.text(left, style, &line);
            self.y += style.size + 3;
        }
    }

    /// Draws a shaded box behind whatever else is on the page.
    pub fn fill(&mut self, edges: [i16; 4], color: Color) {
        self.pages.last_mut().expect("there is always a page").insert(0, Mark::Box(edges, color));
    }

    /// `footer` is given the page's number and the number of pages, and returns its left and right text.
    pub fn finish(
        mut self,
        title: String,
        style: Style,
        footer: impl Fn(usize, usize) -> [String; 2],
    ) -> Result<Vec<u8>> {
        let mut document = krilla::Document::new();
        let count = self.pages.len();
        document.set_metadata(Metadata::new().title(title).language("en-US".to_owned()));
        for (number, marks) in (1..).zip(&mut self.pages) {
            marks.extend(
                [LEFT, -RIGHT]
                    .into_iter()
                    .zip(footer(number, count))
                    .map(|(x, text)| Mark::Text(x, BOTTOM + 30, style, style.printable(&text))),
            );
            let mut page =
                document.start_page_with(PageSettings::from_wh(SIZE.0, SIZE.1).context("a page's size")?);
            let mut surface = page.surface();
            marks.iter().try_for_each(|mark| mark.draw(&mut surface).context("a box's size"))?;
            surface.finish();
            page.finish();
        }
        document.finish().map_err(|error| anyhow!("cannot write the PDF: {error:?}"))
    }
}

impl Mark {
    #[allow(
        clippy::float_arithmetic,
        clippy::cast_precision_loss,
        reason = "positions on a page are not money"
    )]
    fn draw(&self, surface: &mut krilla::surface::Surface) -> Option<()> {
        let (Self::Text(_, _, Style { color: [red, green, blue], .. }, _) | Self::Box(_, [red, green, blue])) =
            self;
        surface
            .set_fill(Some(Fill { paint: rgb::Color::new(*red, *green, *blue).into(), ..Fill::default() }));
        match self {
            Self::Text(x, y, style, text) => {
                let left =
                    if *x < 0 { f32::from(-x) - style.width(text) as f32 / 100.0 } else { f32::from(*x) };
                surface.draw_text(
                    Point::from_xy(left, f32::from(*y)),
                    style.font().0.clone(),
                    style.size.into(),
                    text,
                    false,
                    TextDirection::LeftToRight,
                );
            }
            Self::Box(edges, _) => {
                let [left, top, right, bottom] = edges.map(f32::from);
                let mut path = PathBuilder::new();
                path.push_rect(Rect::from_ltrb(left, top, right, bottom)?);
                surface.draw_path(&path.finish()?);
            }
        }
        Some(())
    }
}
