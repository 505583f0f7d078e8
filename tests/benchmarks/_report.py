"""Printing results."""


def _text(cell):
    if not isinstance(cell, float):
        return str(cell)
    return f"{cell:,.0f}" if abs(cell) >= 1000 else f"{cell:.4g}"


def table(header, rows):
    """Print a Markdown table, a row at a time, so that a long run shows its progress."""
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        cells = (_text(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
    print()


def verdict(met):
    """The word for a target's outcome."""
    return "met" if met else "MISSED"


def data_file(folder, name):
    """The path of a data set, or None after saying why it is skipped."""
    if folder is not None and (folder / name).is_file():
        return folder / name
    print(f"Skipped {name}: give the folder that holds it, as in `make bench DATA=FOLDER`.\n")
    return None
