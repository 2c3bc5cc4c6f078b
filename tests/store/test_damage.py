"""`status` does not call a damaged store done."""

import json
import shutil

import pytest

from paretoflow._interface.main import main


@pytest.fixture
def store(quick_store, tmp_path):
    return shutil.copytree(quick_store, tmp_path / "store")


@pytest.mark.parametrize("damage", ["lost", "garbled"])
def test_any_damaged_chunk_is_named(damage, store, capsys):
    chunks = [path for path in store.glob("*/c/**/*") if path.is_file()]
    assert len(chunks) > 30
    for chunk in chunks:
        whole = chunk.read_bytes()
        chunk.unlink() if damage == "lost" else chunk.write_bytes(whole[:-3] + b"bad")
        assert main(["status", str(store)]) == 1
        printed = capsys.readouterr()
        assert f"is damaged: {chunk.relative_to(store).parts[0]}" in printed.err
        assert not printed.out
        chunk.write_bytes(whole)
    assert main(["status", str(store), "--json"]) == 0


@pytest.mark.parametrize(
    ("file", "keys", "value"),
    [
        ("zarr.json", ["attributes", "paretoflow_format"], "two"),
        ("zarr.json", ["attributes", "config"], None),
        ("zarr.json", ["attributes", "config", "steps"], 7),
        ("zarr.json", ["attributes", "config", "costs"], []),
        ("zarr.json", ["attributes", "objectives", 0], {}),
        ("zarr.json", ["attributes", "network", "encoding"], "utf-9"),
        ("zarr.json", ["attributes", "baseline"], [1.0]),
        ("value/zarr.json", ["shape", 0], 3),
        ("value/zarr.json", ["chunk_grid", "configuration", "chunk_shape", 0], 0),
        ("link/zarr.json", ["shape", 0], 0),
    ],
)
def test_json_that_is_valid_but_garbled_gets_a_message(file, keys, value, store, capsys):
    part = whole = json.loads((store / file).read_text())
    for key in keys[:-1]:
        part = part[key]
    part[keys[-1]] = value
    (store / file).write_text(json.dumps(whole))
    assert main(["status", str(store)]) == 1
    assert "is damaged" in capsys.readouterr().err
