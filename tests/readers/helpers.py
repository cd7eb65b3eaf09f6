import pytest

from gstar_core.data.readers import ReadOptions, read_table
from gstar_core.errors import InputError


def load(content, **options):
    return read_table(content.encode() if isinstance(content, str) else content, ReadOptions(**options))


def columns(content, **options):
    return load(content, **options).table.to_pydict()


def notes(content, **options):
    return " ".join(load(content, **options).notes)


def refusal(content, **options):
    with pytest.raises(InputError) as caught:
        load(content, **options)
    return caught.value


def one_column(*cells, separator="\t"):
    return "".join(
        f"{row}{separator}{cell}\n" for row, cell in zip(["id", *range(len(cells))], ["x", *cells], strict=True)
    )
