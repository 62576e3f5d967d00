import csv
import json

import numpy as np
import pytest
from PIL import Image
from support import python

from fvot.cli import main

pytestmark = pytest.mark.serial


@pytest.fixture
def spots(tmp_path, monkeypatch):
    """Draw a spot at a place along a strip of 40 pixels, for each name."""
    monkeypatch.chdir(tmp_path)

    def draw(names, places):
        for name, place in zip(names, places, strict=True):
            row = 255 * np.maximum(1 - ((np.arange(40) - place) / 7) ** 2, 0) ** 2
            Image.fromarray(np.tile(row, (3, 1)).astype(np.uint8)).save(name)
        return names

    return draw


def test_a_table_on_two_ranks_keeps_names_as_text(spots, tmp_path):
    places = np.array([8, 30, 12, 20])
    names = spots(["=1+1.png", 'a,"b".png', "@é.png", "+.png"], places)
    result = python("-m", "fvot", "distances", *names, "--steps", 8, "--output", "t.csv", ranks=2)
    assert result.stdout == (text := (tmp_path / "t.csv").read_text("utf-8"))
    head, *rows = csv.reader(text.splitlines())
    assert head[1:] == [row[0] for row in rows] == ["./=1+1.png", names[1], "./@é.png", "./+.png"]
    found = np.array([row[1:] for row in rows], float)
    assert found == pytest.approx(abs(places - places[:, None]) / 40, rel=0.03)


def test_pairs_that_fail_are_named_and_the_rest_are_saved(spots, tmp_path, capfd):
    names = spots(["a.png", "b.png", "c.png"], [7, 12, 32])
    Image.fromarray(np.tile(np.arange(40) != 22, (3, 1))).save("wall.png")
    line = ["distances", *names, *"--mask wall.png --steps 4 --quiet --json --output".split()]
    assert main([*line, "t.csv"]) == 1
    out, err = capfd.readouterr()
    assert json.loads(out)["distances"][0] == [0, pytest.approx(5 / 40, rel=0.03), None]
    assert "b.png and c.png have NaN" in err and "lacks 2" in err
    assert (tmp_path / "t.csv").read_text().splitlines()[-1] == '"c.png",nan,nan,0.0'
    assert main([*line, "t.vtkhdf"]) == 2 and "must end in .csv" in capfd.readouterr().err
