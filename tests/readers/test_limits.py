"""Oversized and damaged files get a refusal, never another exception."""

import bz2
import gzip
import io
import json
import os
import random
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

from gstar_core.data.readers import read_table, table_from_json
from gstar_core.errors import GstarError, LimitError
from gstar_core.limits import Limits

FRAME = pd.DataFrame({"y": np.arange(20) / 8, "g": list("abcé") * 5, "n": range(20)})


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", content)
    return file.getvalue()


CSV = FRAME.to_csv(index=False).encode()
FILES = {
    "csv": CSV,
    "csv with empty lines": CSV.replace(b"\n", b"\n\n"),
    "quoted csv": FRAME.to_csv(index=False, sep=";", decimal=",", quoting=1).encode("cp1252"),
    "json": json.dumps(FRAME.to_dict("records")).encode(),
    "dta 114": written(lambda file: FRAME.to_stata(file, write_index=False)),
    "dta 118": written(lambda file: FRAME.to_stata(file, write_index=False, version=118, convert_strl=["g"])),
    "parquet": written(FRAME.to_parquet),
    "arrow": written(FRAME.to_feather),
    "gzip": gzip.compress(CSV, mtime=0),
    "zip": zipped(CSV),
}


@pytest.mark.parametrize("kind", FILES)
def test_rows_and_columns_may_reach_the_limit_but_not_pass_it(kind):
    assert read_table(FILES[kind], limits=Limits(max_rows=20, max_columns=3)).table.shape == (20, 3)
    for limit, most in {"max_rows": 19, "max_columns": 2, "max_upload_bytes": 100, "max_memory_bytes": 400}.items():
        with pytest.raises(LimitError, match=limit):
            read_table(FILES[kind], limits=Limits(**{limit: most}))


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, zipped, lambda data: gzip.compress(data) + gzip.compress(b"1")]
)
def test_unpacking_stops_at_the_limit(pack):
    packed = pack(b"0" * 2**25)
    tracemalloc.start()
    try:
        with pytest.raises(LimitError, match="max_upload_bytes"):
            read_table(packed, limits=Limits(max_upload_bytes=2**20))
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


def test_compressed_columns_count_at_their_unpacked_size():
    table = pa.table({"x": np.zeros(2**20)})
    for content in (
        written(lambda file: feather.write_feather(table, file, compression="zstd")),
        written(lambda file: parquet.write_table(table, file, compression="zstd", use_dictionary=False)),
    ):
        assert len(content) < 2**17
        with pytest.raises(LimitError, match="max_upload_bytes"):
            read_table(content, limits=Limits(max_upload_bytes=2**22))


def test_one_long_text_in_many_rows_is_measured_before_it_is_repeated():
    column = pa.DictionaryArray.from_arrays(np.zeros(100_000, np.int32), ["x" * 100_000])
    content = written(
        lambda file: parquet.write_table(pa.table({"s": column}), file, store_schema=False, write_statistics=False)
    )
    with pytest.raises(LimitError, match="max_memory_bytes"):
        read_table(content, limits=Limits(max_memory_bytes=2**28))


def test_sparse_json_rows_count_as_the_table_they_fill():
    with pytest.raises(LimitError, match="max_memory_bytes"):
        table_from_json([{f"c{row}": 1} for row in range(20_000)], Limits(max_memory_bytes=2**28))


@pytest.mark.parametrize("kind", FILES)
def test_a_damaged_file_is_read_or_refused(kind):
    rng = random.Random(kind)
    refused = 0
    for _ in range(int(os.environ.get("DAMAGED_FILES", "120"))):
        content = bytearray(FILES[kind])
        for _ in range(rng.randint(1, 4)):
            content[rng.randrange(len(content))] = rng.choice([rng.randrange(256), *b'\0\xff",\n'])
        try:
            table = read_table(bytes(content[: rng.choice([None, None, rng.randrange(len(content))])])).table
        except GstarError:
            refused += 1
        else:
            table.validate(full=True)
    assert refused
