"""Tables on paper, where nothing scrolls."""

LONGEST_CELL = 16  # characters; a longer cell wraps
LINE, PADDING = 88, 1.5  # in characters of a printed table, on A4


def blocks(rows: list[list[str]]) -> list[list[list[str]]]:
    """Cut a table between its columns into parts that fit a page, each with the row labels."""
    labels, *widths = (
        min(max(map(len, column)), LONGEST_CELL) + PADDING for column in zip(*rows, strict=True)
    )
    parts: list[list[int]] = [[0]]
    used = labels
    for column, width in enumerate(widths, start=1):
        if used + width > LINE:
            parts.append([0])
            used = labels
        parts[-1].append(column)
        used += width
    return [[[row[column] for column in part] for row in rows] for part in parts]
