"""Brain imaging's volumes and per-vertex maps, through NiBabel: NIfTI, MGH, GIFTI, FreeSurfer."""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from fvot import limits
from fvot.errors import InputError
from fvot.io import brains
from fvot.io.grids.raster import Raster, as_real
from fvot.io.selection import Selection
from fvot.runtime.arrays import Array

_VOLUMES = (".nii", ".nii.gz", ".mgh", ".mgz")
_OBLIQUE = 1e-4  # Axes that lean by more are not a rounding of straight ones.
_MILLIMETRES = {"meter": 1e3, "micron": 1e-3}


def is_scan(path: Path) -> bool:
    """By its suffix, or by its first bytes."""
    return path.name.lower().endswith(_VOLUMES) or brains.is_surface_file(path)


def read(selection: Selection) -> Raster:
    """A volume lies in the scanner's axes, in millimetres. One slice is a flat grid."""
    path = selection.path
    with brains.reading(path, InputError) as nibabel:
        if path.name.lower().endswith(_VOLUMES):
            return _volume(nibabel, selection)
        if brains.is_gifti(path):
            values = _gifti_map(nibabel, selection)
        else:
            selection.refuse_parts()
            values = _freesurfer_map(nibabel, path)
        return Raster(as_real(values, path), no_data=True, by_vertex=True)


def _volume(nibabel: Any, selection: Selection) -> Raster:
    path = selection.path
    if isinstance(image := nibabel.load(path), nibabel.Cifti2Image):
        raise InputError(
            f"{path} is a CIFTI file, which holds several structures. Save one as GIFTI, as "
            "wb_command -cifti-separate does."
        )
    if selection.name:
        selection.refuse_parts()
    shape, count = tuple(map(int, (*image.shape, 1, 1)[:3])), math.prod(image.shape[3:])
    limits.check_count(math.prod(shape), limits.MAX_PIXELS, f"Values of {path}")
    if math.prod(image.shape[4:]) > 1:
        raise InputError(f"{path} has several components a voxel. Save one on its own.")
    header, index = image.header, [slice(None)] * min(image.ndim, 3)
    if count > 1:
        step = selection.step([f"{k * (header.get_zooms()[3] or 1):.7g}" for k in range(count)])
        index.append(slice(step, step + 1))
    values, affine = (
        as_real(np.asarray(image.dataobj[tuple(index)]), path).reshape(shape),
        image.affine,
    )
    if isinstance(image, nibabel.MGHImage):
        if shape[1:] == (1, 1):
            return Raster(values.ravel(), no_data=True, by_vertex=True)
    else:
        if not (header["sform_code"] or header["qform_code"]):  # The standard's "method 1".
            affine = np.diag([*(header.get_zooms() + (1, 1))[:3], 1])
        affine = affine * _MILLIMETRES.get(header.get_xyzt_units()[0], 1)
    kept = [axis for axis in range(3) if shape[axis] > 1] or [0]
    return _placed(values.reshape([shape[k] for k in kept]), affine[:3, kept], affine[:3, 3], path)


def _placed(values: Array, axes: Array, first: Array, path: Path) -> Raster:
    """From the steps along each of the array's axes, (3, d), and the centre of its first voxel."""
    d, half = values.ndim, np.array(values.shape) / 2
    if not np.isfinite(axes).all() or np.linalg.matrix_rank(axes) < d:
        raise ValueError("its affine is singular")
    middle = first + axes @ (half - 0.5)
    basis, lengths, turn = np.linalg.svd(axes, full_matrices=False)
    along = np.sort(np.argsort(-(basis**2).sum(axis=1), kind="stable")[:d])
    if (abs(np.delete(basis, along, axis=0)) > _OBLIQUE).any():
        warnings.warn(
            f"{path} is an oblique slice, and is laid on the nearest plane. Its lengths are kept.",
            stacklevel=2,
        )
    left, _, right = np.linalg.svd(basis[along])
    axes = left @ right * lengths @ turn  # The same steps, turned as little as may be.
    corner = middle[along] - axes @ half
    order = abs(axes / np.linalg.norm(axes, axis=0)).argmax(axis=1)
    steps = axes[range(d), order]
    if (
        len(set(order)) == d
        and (abs(axes[:, order] - np.diag(steps)) <= _OBLIQUE * abs(steps)).all()
    ):
        # Rounded, so that the edges of a straight grid are those that its header has.
        corner, steps = (np.array([float(f"{v:.12g}") for v in own]) for own in (corner, steps))
        return Raster.from_corner(values.transpose(order), [*corner], [*steps], no_data=True)
    edges = tuple(np.arange(n + 1.0) for n in values.shape)
    return Raster(values, edges, no_data=True, affine=np.column_stack([axes, corner]))


def _gifti_map(nibabel: Any, selection: Selection) -> Array:
    """One of its arrays, by name or by place."""
    path, maps = selection.path, []
    for array in brains.gifti(nibabel, path).darrays:
        intent = nibabel.nifti1.intent_codes.label[array.intent]
        if intent in ("label", "node index"):
            raise InputError(
                f"{path} holds {'labels' if intent == 'label' else 'some vertices only'}. Save a "
                "map with a value for each vertex."
            )
        if intent not in ("pointset", "triangle"):
            columns = array.data.reshape(len(array.data), -1).T
            maps += [(array.meta.get("Name", ""), column) for column in columns]
    if not maps:
        raise InputError(f"{path} has no values. If it is a surface, give it as the mesh.")
    if selection.name:
        name = selection.field(dict.fromkeys(own for own, _ in maps if own)).name
        maps = [own for own in maps if own[0] == name]
    return maps[selection.step([*map(str, range(len(maps)))] if len(maps) > 1 else [""])][1]


def _freesurfer_map(nibabel: Any, path: Path) -> Array:
    with open(path, "rb") as file:
        start, count = file.read(3), int.from_bytes(file.read(4))
    if start != brains.FREESURFER_MAP:
        raise InputError(f"{path} is a surface, and has no values. Give it as the mesh.")
    limits.check_count(count, limits.MAX_POINTS, f"Values of {path}")
    if len(values := nibabel.freesurfer.read_morph_data(path)) != count:
        raise ValueError(f"{len(values)} values for {count} vertices")
    return values
