import json

import numpy as np
import pytest
from PIL import Image

import fvot
from fvot.cli import main

pytestmark = pytest.mark.serial


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Run a command line beside two pictures of a square, 24 pixels of 40 apart."""
    monkeypatch.chdir(tmp_path)
    for name, columns, rows in (
        ("a", (3, 9), (2, 8)),
        ("b", (27, 33), (2, 8)),
        ("w", (18, 20), (0, 16)),
    ):
        picture = np.zeros((20, 40), np.uint8)
        picture[slice(*rows), slice(*columns)] = 255
        Image.fromarray(255 - picture if name == "w" else picture).save(f"{name}.png")

    def run(line, status=0):
        assert main(line.split()) == status
        return capfd.readouterr()

    return run


def test_pictures_are_resolved_below_the_grid(run):
    figures = json.loads(run("plan a.png b.png --resolution 10 --power 1 --json").out)
    assert figures["distance"] == pytest.approx(0.6, rel=1e-3) and figures["error"] < 6e-4
    assert figures["options"] == {"accuracy": 1e-3, "power": 1, "normalize": True}


def test_a_wall_a_seam_and_the_saved_plan(run):
    out = run("plan a.png b.png --mask w.png --accuracy 0.003 --output p.vtkhdf").out
    saved = fvot.load("p.vtkhdf")
    assert saved.distance == pytest.approx((np.hypot(12, 11) + 2 + np.hypot(10, 11)) / 40, rel=0.01)
    assert f"distance: {saved.distance:.9g}\nerror: " in out and out in run("info p.vtkhdf").out
    around = json.loads(run("plan a.png b.png --mask w.png --periodic x --json").out)
    assert around["distance"] == pytest.approx(0.4, rel=1e-3)


@pytest.mark.filterwarnings("always::fvot.ResolutionWarning")
def test_messages_are_in_the_commands_words(run):
    assert "--steps" in run("plan a.png b.png --steps 4", 2).err
    assert "--accuracy must be" in run("plan a.png b.png --accuracy 2", 2).err
    assert "raise --max-memory" in run("plan a.png b.png --max-memory 1e-5", 2).err
    assert "`fvot plan` gives" in run("solve a.png b.png --resolution 10 --steps 2 --quiet").err
    assert "plan" not in run("solve a.png b.png --resolution 10 --steps 2 --growth 1 --quiet").err


def test_a_table_by_plans(run):
    out = run("distances a.png b.png --method plan --resolution 10 --power 1 --json").out
    assert json.loads(out)["distances"][0][1] == pytest.approx(0.6, rel=1e-3)
    assert "--steps" in run("distances a.png b.png --method plan --steps 4", 2).err
    assert "--method plan" in run("distances a.png b.png --accuracy 0.01", 2).err


def test_events_and_their_routes(run, tmp_path):
    (tmp_path / "a.csv").write_text("x,y,count\n0.1,0.1,3\n0.2,0.02,1\n")
    (tmp_path / "b.csv").write_text("x,y\n0.1,0.4\n")
    out = run("plan a.csv b.csv --mask w.png --layout events --output p.vtkhdf --json").out
    exact = np.sqrt((3 * 0.3**2 + 0.1**2 + 0.38**2) / 4)
    assert json.loads(out)["distance"] == pytest.approx(exact, rel=1e-3)
    run("plot p.vtkhdf --routes --output p.png")
    assert np.array(Image.open("p.png")).std() > 10
