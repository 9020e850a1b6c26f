"""HTML in which a string is always text. Only `tag` makes markup."""

from collections.abc import Iterable
from html import escape

Content = str | Iterable["Content"] | None


class Markup(str):
    """What is already HTML."""


def tag(name: str, *content: Content, **attributes: str) -> Markup:
    """`name` may carry classes, as in `p.soft`. In an attribute's name, `_` stands for `-`."""
    name, *classes = name.split(".")
    if classes:
        attributes["class"] = " ".join(classes)
    listed = "".join(f' {key.replace("_", "-")}="{escape(v)}"' for key, v in attributes.items())
    return Markup(f"<{name}{listed}>{_html(content)}</{name}>")


def table(headings: Iterable[str], rows: Iterable[Iterable[Content]]) -> Markup:
    head = tag("thead", tag("tr", (tag("th", heading) for heading in headings)))
    body = tag("tbody", (tag("tr", (tag("td", cell) for cell in row)) for row in rows))
    return tag("div.scrolls", tag("table", head, body))


def _html(content: Content) -> str:
    if isinstance(content, str):
        return content if isinstance(content, Markup) else escape(content)
    return "".join(map(_html, content or ()))
