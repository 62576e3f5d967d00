import contextlib
import json
import os
import pty
import shlex
import subprocess

import numpy as np
import pytest
from PIL import Image
from support import ROOT, command, environment, printed, python

import fvot
from fvot.cli import main

pytestmark = pytest.mark.serial


def draw(path, x, y, scale=1):
    """A lopsided pair of blobs about pixel (x, y), counted from the top left of 48 × 30."""
    row, column = (np.indices((30 * scale, 48 * scale)) + 0.5) / scale
    blobs = sum(
        h * np.maximum(1 - ((column - x - u) ** 2 + (row - y - v) ** 2) / r**2, 0)
        for u, v, r, h in ((0, 0, 8, 160), (5, 3, 5, 90))
    )
    Image.fromarray(blobs.astype(np.uint8)).save(path)


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Run a command line beside two pictures: the second is 20 pixels right and 10 up."""
    monkeypatch.chdir(tmp_path)
    draw("a.png", 12, 20)
    draw("b.png", 32, 10)

    def run(line, status=0):
        assert main(shlex.split(line)) == status
        return capfd.readouterr()

    return run


def test_from_two_pictures_to_an_animation(run):
    solved = python("-m", "fvot", "solve", "a.png", "b.png", "--output", "out.vtkhdf", ranks=2)
    assert printed(solved, "distance")[0] == pytest.approx(np.hypot(20, 10) / 48, rel=0.02)
    assert solved.stderr.count("step   1 ") == 1 and "\r" not in solved.stderr
    result = fvot.load("out.vtkhdf")
    start, middle = (
        result.density(t) * result.mesh.volumes @ result.mesh.centers for t in (0, 0.5)
    )
    assert middle - start == pytest.approx(np.array([10, 5]) / 48, abs=0.01)

    assert (
        python("-m", "fvot", "plot", "out.vtkhdf", "--output", "out.gif", "--frames", 3).stderr
        == ""
    )
    places = []
    with Image.open("out.gif") as animation:
        for frame in (0, 2):
            animation.seek(frame)
            red, green, _ = np.array(animation.convert("RGB"), dtype=int).transpose(2, 0, 1)[
                :, :, :540
            ]
            places.append(np.argwhere(green > red + 60).mean(axis=0))
    down, right = places[1] - places[0]
    assert right > 150 and down == pytest.approx(-right / 2, rel=0.1)
    assert "distance: 0.4" in run("info out.vtkhdf").out


def test_a_wall_in_the_mask_is_walked_round(run):
    mask = np.full((30, 48), 255, np.uint8)
    mask[:24, 23] = 0
    Image.fromarray(mask).save("mask.png")
    figures = json.loads(
        run("solve a.png b.png --mask mask.png --steps 8 --json --output out.vtkhdf").out
    )
    assert figures["cells"] == 48 * 30 - 24
    saved = fvot.load("out.vtkhdf")
    ends = saved.density(0), saved.density(1)
    optimum = fvot.solve(saved.mesh, *ends, steps=8, tol=1e-9, linear_solver="mumps").distance
    lower, upper = figures["bounds"]
    assert upper * (1 - 1e-6) <= lower < optimum < upper
    by_the_tip = (np.hypot(23.5 - 13, 24 - 20.5) + np.hypot(33 - 23.5, 24 - 10.5)) / 48
    assert (
        figures["distance"] == pytest.approx(by_the_tip, rel=0.15)
        and figures["distance"] > by_the_tip
    )
    run("plot out.vtkhdf --output out.png --frames 2")
    assert Image.open("out.png").width > 800
    assert (
        json.loads(run("solve a.png b.png --mask mask.png --steps 2 --resolution 16 --json").out)[
            "cells"
        ]
        == 16 * 10 - 8
    )


def test_pictures_of_two_sizes(run):
    draw("big.png", 32, 10, scale=3)
    found = [
        json.loads(run(f"solve a.png {end} --resolution 24 --steps 4 --json --quiet").out)
        for end in ("b.png", "big.png")
    ]
    assert found[0]["distance"] == pytest.approx(found[1]["distance"], rel=0.005)


@pytest.mark.parametrize("suffix", ["msh", "vtu", "xdmf", "ply", "obj", "stl"])
def test_mesh_and_info(run, suffix):
    made = run(f"mesh {ROOT}/meshes/lshape.geo --size 0.2 --output l.{suffix}")
    assert made.err == "" and "acute" in made.out
    assert "admissible: yes" in (info := run(f"info l.{suffix}").out) and "area: 0.75\n" in info
    run(f"mesh l.{suffix} --size 0.1 --output finer.vtu")
    assert len(fvot.mesh.read("finer.vtu").volumes) == 4 * len(
        fvot.mesh.read(f"l.{suffix}").volumes
    )


def test_two_fields_bring_their_own_mesh(run, geodesic):
    grid = geodesic.mesh.to_pyvista()
    grid.cell_data.update({"before": geodesic.density(0), "after": geodesic.density(1)})
    grid.save("data.vtu")
    found = json.loads(run("solve data.vtu:before data.vtu:after --steps 4 --json").out)
    assert found["distance"] == pytest.approx(geodesic.distance, rel=1e-6)


@pytest.mark.parametrize(
    "line, cause",
    [
        ("", "required"),
        ("solve a.png", "END"),
        ("solve a.png gone.png", "gone.png does not exist"),
        ("solve a.png black.png", "black.png has zero mass"),
        ("solve a.png b.png --mask black.png", "all wall"),
        ("solve a.png b.png --steps 1", "steps must be"),
        ("solve a.png b.png --tol nan", "not a positive number"),
        ("solve a.png b.png --stepz 4", "unrecognized"),
        ("solve a.png b.png --output no/out.vtkhdf", "Cannot write"),
        ("solve a.png b.png --output a.png", "must end in .vtkhdf"),
        ("solve a.png b.png --checkpoint b.png", "not an fvot checkpoint"),
        ("solve a.png b.png --max-memory 0.001", "--max-memory"),
        ("solve a.png b.png --resolution 1000000", "over the limit"),
        ("solve a.png b.png --mesh a.png", "not of a known mesh format"),
        ("solve a.png b.png --size 0.1", "go with --mesh"),
        ("solve points.csv points.csv", "Add --mesh"),
        ("plot a.png --output c.png", "not an fvot result"),
        ("plot a.png --output a.png", "overwrite an input"),
        (f"plot {ROOT}/tests/data/format-1-box.vtkhdf --output c.doc", "must end in"),
        (f"plot {ROOT}/tests/data/format-1-box.vtkhdf --output c.png --cmap nope", "colour map"),
        (f"mesh {ROOT}/meshes/disc.geo --output c.png", "must end in"),
        (f"mesh {ROOT}/meshes/disc.geo --size 1e-6 --output c.msh", "use a larger one"),
        ("info .", "not a regular file"),
    ],
)
def test_refusals_are_one_line(run, tmp_path, line, cause):
    Image.new("L", (48, 30)).save("black.png")
    (tmp_path / "points.csv").write_text("x,y,value\n0,0,1\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    out, err = run(line, status=2)
    assert out == "" and err.startswith("fvot: error: ") and cause in err and err.count("\n") == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    "line, status",
    [
        ("solve a.png gone.png", 2),
        ("solve", 2),
        ("solve a.png b.png --quiet -fvot_snes_max_it 1", 1),
    ],
)
def test_under_mpi_a_message_is_printed_once(run, line, status):
    result = python("-m", "fvot", *line.split(), ranks=3, status=status)
    assert result.stderr.count("fvot: error") == 1 and "Traceback" not in result.stderr


def test_help_is_printed_once(run):
    assert python("-m", "fvot", "solve", "-h", ranks=2).stdout.count("usage:") == 1


def test_a_terminal_gets_a_bar(run):
    ours, theirs = pty.openpty()
    arguments = command("-m", "fvot", "solve", "a.png", "b.png")
    subprocess.run(
        arguments, stderr=theirs, stdout=subprocess.DEVNULL, env=environment(), check=True
    )
    os.close(theirs)
    shown = b""
    with contextlib.suppress(OSError):
        while chunk := os.read(ours, 4096):
            shown += chunk
    os.close(ours)
    last = shown.decode().strip().split("\r")[-1]
    assert last.startswith("100%|") and shown.count(b"\n") == 2 and b"inf" not in shown
    assert float(last.split("distance")[1]) == pytest.approx(np.hypot(20, 10) / 48, rel=0.05)


def test_messages_use_the_commands_words_and_keep_the_users(run, tmp_path):
    np.save("rho1.npy", np.ones((4, 6))), np.save("rho0 has.npy", 2 * np.ones((4, 6)))
    said = run("solve rho1.npy 'rho0 has.npy' --no-normalize", status=2).err
    assert "rho1.npy has mass 0.666666667 and rho0 has.npy has mass 1.3" in said
    assert "With --no-normalize" in said and "normalize=" not in said
    (tmp_path / "a.off").write_text("OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n")
    said = run("solve a.png b.png --mesh a.off --cells triangles", status=2).err
    assert "--cells voronoi, or --cells repaired" in said and "fvot.mesh" not in said


def test_each_file_is_decoded_once(run, geodesic, monkeypatch):
    import imagecodecs

    grid, calls = geodesic.mesh.to_pyvista(), []
    grid.cell_data.update({"before": geodesic.density(0), "after": geodesic.density(1)})
    grid.save("data.vtu")
    Image.new("L", (48, 30), 255).save("mask.png")
    for module, name in ((imagecodecs, "png_decode"), (fvot.io.meshes.vtk, "_load")):
        decode = getattr(module, name)
        monkeypatch.setattr(
            module, name, lambda *a, f=decode, **k: calls.append(a[0]) or f(*a, **k)
        )
    run("solve data.vtu:before data.vtu:after --steps 2")
    run("solve a.png b.png --invert --resolution 8 --steps 2")
    run("solve a.png mask.png --mask mask.png --resolution 8 --steps 2")
    assert len(calls) == 1 + 2 + 2


@pytest.mark.filterwarnings("default::fvot.ResolutionWarning")
def test_the_mesh_error_is_printed_and_accuracy_samples_the_files_anew(run):
    exact, line = np.hypot(20, 10) / 48, "solve a.png b.png --resolution 8 --steps 4 --quiet"
    out, err = run(line)
    assert "mesh error: " in out and "--accuracy 0.01 refines" in err
    out, err = run(line + " --accuracy 0.04 --json")
    found = json.loads(out)
    assert found["distance"] == pytest.approx(exact, rel=0.04) and "true one" not in err
    assert found["mesh_error"] < 0.04 * found["distance"] and found["cells"] > 40
    out, err = run(line + " --accuracy 0.001 --max-memory 0.01 --output best.vtkhdf", status=1)
    assert "could not be confirmed" in err and f"{fvot.load('best.vtkhdf').distance:.9g}" in out


def test_growth_speed_and_periodic_sides(run):
    def distance(line):
        return json.loads(run(f"solve {line} --steps 8 --json --quiet").out)["distance"]

    Image.fromarray(np.roll(Image.open("a.png"), -7, axis=1)).save("rolled.png")
    assert distance("a.png rolled.png --periodic x") == pytest.approx(7 / 48, rel=0.04)
    np.save("speed.npy", np.full((30, 48), 4.0))
    assert distance("a.png b.png --speed speed.npy") == pytest.approx(distance("a.png b.png") / 4)
    Image.fromarray(np.indices((30, 48))[1] < 46).save("mask.png")
    assert "mass" not in run("solve a.png b.png --speed speed.npy --mask mask.png --steps 2").err
    Image.new("L", (48, 30)).save("nothing.png")
    figures = json.loads(run("solve a.png nothing.png --growth 0.1 --json --quiet").out)
    assert figures["distance"] == pytest.approx(0.2 * np.sqrt(figures["masses"][0]))
    for flags, cause in (
        ("--speed a.png", "The speed in a.png is 0"),
        ("--periodic z", "the grid is 2D"),
        ("--periodic east", "list of axes"),
        (f"--periodic x --mesh {ROOT}/meshes/square.geo", "cannot be combined with a mesh"),
    ):
        assert cause in run(f"solve a.png b.png {flags}", 2).err


def test_a_barycenter_from_pictures_to_a_picture(run):
    line = "barycenter a.png b.png a.png --steps 4 --quiet --weights"
    figures = json.loads(run(f"{line} 1 1 2 --json --output c.vtkhdf").out)
    assert figures["distances"] == pytest.approx(
        np.hypot(20, 10) / 192 * np.array([1, 3, 1]), rel=0.06
    )
    assert f"cost: {figures['cost']:.9g}" in run("info c.vtkhdf").out
    run("plot c.vtkhdf --output c.png")
    assert np.array(Image.open("c.png")).std() > 10
    assert "no frames" in run("plot c.vtkhdf --output c.gif", 2).err
    assert "--weights must be one number for each of the 3" in run(f"{line} 1,2", 2).err


@pytest.mark.parametrize("name, radius", [("ink.png", 5), ("ink.jpg", 14), ("ink.tif", 14)])
def test_ink_on_paper_gets_the_advice_to_invert(run, name, radius):
    distance = np.hypot(*(np.indices((30, 30)) - 14.5))
    Image.fromarray(np.where(distance < radius, 20, 240).astype(np.uint8)).save(name)
    Image.fromarray(np.where(distance < 11, 255, 0).astype(np.uint8)).save("moon.png")
    Image.new("L", (30, 30), 255).save("white.png")
    line = f"distances {name} moon.png white.png --resolution 6 --steps 2 --quiet"
    said = run(line).err
    assert f"{name} is mostly white" in said and said.count("add --invert") == 1
    assert "--invert" not in run(line.replace("white.png", "--invert")).err
