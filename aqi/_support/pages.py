"""The template of every HTML page. A page embeds its styles and images, so that it can be read offline."""

from html import escape
from importlib.metadata import version
from importlib.resources import files


def page(title: str, body: str, style: str = "") -> str:
    """Return a whole HTML document. `title` is plain text, `body` is HTML, and `style` is additional CSS."""
    style += files("aqi._support").joinpath("page.css").read_text(encoding="utf-8")
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="generator" content="aqi {version("aqi-scheduling")}">
<title>{escape(title)}</title>
<style>{style}</style>
</head>
<body>
{body}
</body>
</html>
"""
