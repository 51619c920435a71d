"""A page as plain data, and its HTML. Every piece of text is escaped here, and nowhere else."""

from dataclasses import dataclass, field
from html import escape
from pathlib import Path

from ..errors import InputError
from ..storage import replacing
from .panel import Panel

_FORMATS = (".html", ".pdf", ".svg", ".png")
_STYLE = Path(__file__).with_name("page.css")


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]


@dataclass
class Page:
    title: str
    headline: str
    facts: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    panels: list[Panel] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)

    def save(self, file: Path) -> None:
        check_format(file)
        if file.suffix.lower() == ".html":
            content = self._html().encode(errors="replace")
        else:
            from .drawing import sheet

            content = sheet(f"{self.title}: {self.headline}", self.panels, file.suffix.lower()[1:])
        save_bytes(file, content)

    def _html(self) -> str:
        facts = "".join(
            f"<dt>{escape(label)}</dt><dd>{escape(text)}</dd>\n" for label, text in self.facts.items()
        )
        return "\n".join(
            [
                '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                '<link rel="icon" href="data:,">',
                f"<title>{escape(self.title)}</title>",
                f"<style>\n{_STYLE.read_text(encoding='utf-8')}</style>",
                f"<main>\n<h1>{escape(self.title)}</h1>",
                f'<p class="headline">{escape(self.headline)}</p>',
                *(f'<p class="warning">{escape(warning)}</p>' for warning in self.warnings),
                f"<dl>\n{facts}</dl>",
                f'<div class="panels">\n{"".join(map(_figure, self.panels))}</div>',
                *map(_table, self.tables),
                "</main>\n</html>\n",
            ]
        )


def save_bytes(file: Path, content: bytes) -> None:
    try:
        with replacing(file) as stream:
            stream.write(content)
    except OSError as error:
        raise InputError(f"{file}: cannot be written ({error.strerror}); name another with -o") from None


def check_format(file: Path) -> None:
    if file.suffix.lower() not in _FORMATS:
        raise InputError(f"-o: {file} is of an unknown kind; end it in one of {', '.join(_FORMATS)}")


def _figure(panel: Panel) -> str:
    from .drawing import inline_svg

    return (
        f"<figure>\n<h2>{escape(panel.title)}</h2>\n{inline_svg(panel)}"
        f"<figcaption>{escape(panel.caption)}</figcaption>\n</figure>\n"
    )


def _table(table: Table) -> str:
    def row(cells: list[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in cells)}</tr>\n"

    rows = row(table.header, "th") + "".join(row(cells, "td") for cells in table.rows)
    return f'<h2>{escape(table.title)}</h2>\n<div class="table"><table>\n{rows}</table></div>'


def with_unit(value: float | None, unit: str, digits: int = 1) -> str:
    return "-" if value is None else f"{value:.{digits}f} {unit}"
