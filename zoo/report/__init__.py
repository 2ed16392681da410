"""Summaries, pages and the style of plots. A result describes itself by an `Outline`."""
