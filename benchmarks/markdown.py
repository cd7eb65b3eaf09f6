def table(*rows: list[str]) -> str:
    """The first row is the header."""
    return "\n".join("| " + " | ".join(row) + " |" for row in (rows[0], ["---"] * len(rows[0]), *rows[1:])) + "\n"
