import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose
from PIL import Image, ImageOps

import fvot
from fvot.mesh import box

pytestmark = pytest.mark.serial

# As seen: white at the top left, and grey at the bottom right.
PICTURE = np.array([[255, 0, 0], [0, 0, 51]], dtype=np.uint8)
MESH = box([0, 0], [3, 2], [3, 2])
EXPECTED = np.array([0, 1, 0, 0, 0.2, 0])


def read(tmp_path, image, name="a.png", mesh=MESH, invert=False, **saving):
    image.save(tmp_path / name, **saving)
    return fvot.read_density(tmp_path / name, mesh, invert=invert)


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "LA", "P"])
@pytest.mark.parametrize("name", ["a.png", "A.TIF"])
def test_modes_with_the_top_row_at_the_top(tmp_path, mode, name):
    assert_allclose(
        read(tmp_path, Image.fromarray(PICTURE).convert(mode), name), EXPECTED, atol=1e-7
    )


@pytest.mark.parametrize("name", ["a.png", "a.tiff"])
def test_sixteen_bits_are_not_clipped(tmp_path, name):
    image = Image.fromarray(PICTURE.astype(np.uint16) * 200)
    assert_allclose(read(tmp_path, image, name), 51000 * EXPECTED)


def test_a_rotated_jpeg_of_another_size(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6  # To be turned clockwise for viewing.
    stored = Image.fromarray(np.rot90(np.kron(PICTURE, np.ones((16, 16), np.uint8))).copy())
    assert_allclose(read(tmp_path, stored, "a.jpg", exif=exif, quality=95), EXPECTED, atol=0.01)


def test_ink_on_paper_and_transparency(tmp_path):
    assert_allclose(
        read(tmp_path, Image.fromarray(255 - PICTURE), invert=True), EXPECTED, atol=1e-7
    )
    for shade, invert in ((255, False), (0, True)):
        image = Image.fromarray(np.dstack([np.full_like(PICTURE, shade)] * 3 + [PICTURE]))
        assert_allclose(read(tmp_path, image, invert=invert), EXPECTED, atol=1e-7)


@pytest.mark.parametrize("kind", ["box", "triangles", "voronoi"])
def test_a_thin_line_keeps_its_mass_and_its_place(tmp_path, square, kind):
    points, cells = square.geometry.points, square.geometry.triangles
    mesh = {
        "box": box([0, 0], [1, 1], [7, 7]),
        "triangles": square,
        "voronoi": fvot.mesh.voronoi(points, cells),
    }[kind]
    pixels = np.zeros((1000, 1000), np.uint8)
    pixels[211] = 255
    mass = read(tmp_path, Image.fromarray(pixels), mesh=mesh) * mesh.volumes
    assert mass.sum() == pytest.approx(1e-3, rel=0.02)
    assert_allclose(mass @ mesh.centers / mass.sum(), (0.5, 0.7885), atol=0.03)


def test_lost_mass_and_stretching_are_reported(tmp_path):
    walled = box([0, 0], [3, 2], [3, 2], [[1, 1], [1, 1], [0, 1]])
    with pytest.warns(UserWarning, match="16.7% of the mass"):
        read(tmp_path, Image.fromarray(PICTURE), mesh=walled)
    triangle = fvot.mesh.from_arrays([(0, 0), (1, 0), (0.5, 1)], [(0, 1, 2)])
    with pytest.warns(UserWarning, match=r"(4[5-9]|5[0-5])(\.\d)?% of the mass"):
        assert_allclose(read(tmp_path, Image.new("L", (40, 40), 255), mesh=triangle), 1)
    with pytest.warns(UserWarning, match="stretched by a factor of 1.50"):
        read(tmp_path, Image.new("L", (40, 40), 255))


def test_bad_pictures(tmp_path, monkeypatch):
    noise = Image.fromarray(np.random.default_rng(0).integers(0, 255, (40, 60), np.uint8))
    read(tmp_path, noise)
    (tmp_path / "cut.png").write_bytes((tmp_path / "a.png").read_bytes()[:900])
    with pytest.raises(fvot.InputError, match="truncated"):
        fvot.read_density(tmp_path / "cut.png", MESH)
    with pytest.raises(fvot.InputError, match="several frames"):
        read(tmp_path, noise, "stack.tif", save_all=True, append_images=[noise])
    monkeypatch.setattr("fvot.limits.MAX_PIXELS", 2000)
    with pytest.raises(fvot.InputError, match="over the limit of 2,000"):
        fvot.read_density(tmp_path / "cut.png", MESH)  # before any pixel is decoded


@pytest.mark.parametrize("suffix", ["bmp", "gif", "webp", "pgm", "ppm", "pnm", "jpeg"])
def test_the_other_formats(tmp_path, suffix):
    image = Image.fromarray(np.kron(PICTURE, np.ones((8, 8), np.uint8)))
    image = image.convert("RGB") if suffix == "ppm" else image
    assert_allclose(
        read(tmp_path, image, f"a.{suffix}", lossless=True, quality=100), EXPECTED, atol=1e-6
    )


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.pbm"])
def test_one_bit(tmp_path, name):
    assert_allclose(read(tmp_path, Image.fromarray(PICTURE > 0), name), EXPECTED > 0)


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_orientation_is_shown_as_pillow_shows_it(tmp_path, name, orientation):
    image = Image.fromarray(np.arange(9, dtype=np.uint8).reshape(3, 3))
    image.getexif()[0x0112] = orientation
    mesh = box([0, 0], [3, 3], [3, 3])
    expected = read(
        tmp_path, Image.fromarray(np.asarray(ImageOps.exif_transpose(image))), mesh=mesh
    )
    assert_allclose(read(tmp_path, image, name, mesh, exif=image.getexif()), expected)


@pytest.mark.parametrize("invert", [False, True])
def test_deep_pictures_are_the_plain_one_at_full_depth(tmp_path, invert):
    deep = np.array([[60001, 200, 0], [255, 500, 700]], np.uint16)
    colour, clear = np.dstack([deep] * 3), np.dstack([deep, np.full_like(deep, 65535)])
    for name, samples in (("grey.png", deep), ("colour.png", colour), ("alpha.png", clear)):
        (tmp_path / name).write_bytes(imagecodecs.png_encode(samples))
    tifffile.imwrite(tmp_path / "colour.tif", colour, photometric="rgb", compression="lzw")
    tifffile.imwrite(
        tmp_path / "planes.tif", np.array([deep] * 3), photometric="rgb", planarconfig="separate"
    )
    tifffile.imwrite(tmp_path / "white.tif", 65535 - deep, photometric="miniswhite")
    (tmp_path / "colour.ppm").write_bytes(b"P6 3 2 65535\n" + colour.astype(">u2").tobytes())
    expected = (65535 - deep if invert else deep)[::-1].T.ravel().astype(float)
    for path in tmp_path.iterdir():
        found = fvot.read_density(path, MESH, invert=invert)
        assert_allclose(
            found / found.max(), expected / expected.max(), atol=1e-6, err_msg=path.name
        )


@pytest.mark.parametrize("mode, options", [("L", {}), ("RGB", {}), ("P", {"bits": 2})])
def test_a_transparent_colour_is_empty(tmp_path, mode, options):
    image = Image.fromarray(PICTURE).convert("RGB").convert(mode, palette=Image.Palette.ADAPTIVE)
    found = read(tmp_path, image, transparency=image.getpixel((0, 0)), **options)
    assert_allclose(found, EXPECTED * (EXPECTED < 1), atol=1e-7)


@pytest.mark.parametrize(
    "mode, compression",
    [("CMYK", None), ("RGB", "jpeg"), ("YCbCr", "jpeg"), ("YCbCr", None), ("LAB", None)],
)
def test_other_colours_of_tiff(tmp_path, mode, compression):
    image = (
        Image.fromarray(np.kron(PICTURE, np.ones((16, 16), np.uint8))).convert("RGB").convert(mode)
    )
    assert_allclose(read(tmp_path, image, "a.tif", compression=compression), EXPECTED, atol=0.02)


def test_inverting_does_not_hide_a_negative_value(tmp_path):
    with pytest.raises(fvot.InputError, match="-9999 at row 1, column 1"):
        read(
            tmp_path,
            Image.fromarray(np.where(PICTURE == 255, -9999, PICTURE.astype("f4"))),
            "a.tif",
            invert=True,
        )
