"""Tables saved as other programs save them."""

import io
import sys

import xlsxwriter


def workbook(path, **sheets):
    """A sheet for each list of rows. Text stays text, and None is an empty cell."""
    with xlsxwriter.Workbook(path, {"strings_to_formulas": False}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return path


def pipe(monkeypatch, content):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
