"""The frame of every HTML page. A page holds its styles and images, and loads nothing."""

from html import escape
from importlib.metadata import version
from importlib.resources import files


def page(title: str, body: str, style: str = "") -> str:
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
