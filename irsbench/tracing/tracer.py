"""All that talks to Sionna RT: the paths between single isotropic antennas, and the heights of a scene."""

import importlib.util
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from irsbench.files.storage import NumpyArray
from irsbench.support.errors import InputError, unknown
from irsbench.tracing.layout import Layout
from irsbench.tracing.llvm import choose_llvm

EMPTY = "empty"  # the scene of free space


class Paths(NamedTuple):
    """From one source to each of T targets, P paths each. A path that does not exist has the amplitude 0."""

    amplitudes: NumpyArray
    """(T, P) without the phase of the delay."""
    delays: NumpyArray
    """(T, P) in seconds."""
    departures: NumpyArray
    """(T, P, 3) unit vectors from the source."""
    arrivals: NumpyArray
    """(T, P, 3) unit vectors from the target, back along the path."""


class Tracer:
    """One scene at one frequency. Every antenna is vertically polarised."""

    def __init__(self, layout: Layout, folder: Path) -> None:
        if importlib.util.find_spec("sionna") is None:
            raise InputError("tracing needs Sionna RT: install irsbench with its [trace] extra")
        if not torch.cuda.is_available():
            choose_llvm()
        import sionna.rt as rt

        self._layout = layout
        own = {
            name: path
            for name, path in vars(rt.scene).items()
            if isinstance(path, str) and path.endswith(".xml")
        }
        if layout.scene not in (*own, EMPTY) and not (folder / layout.scene).is_file():
            raise unknown("scene", layout.scene, [*own, EMPTY, "your own FILE.xml"])
        try:
            self._scene = rt.load_scene(
                None if layout.scene == EMPTY else own.get(layout.scene, str(folder / layout.scene))
            )
            self._scene.frequency = 1e9 * layout.frequency_ghz
        except Exception as error:
            raise InputError(
                f"the scene {layout.scene} cannot be loaded at {layout.frequency_ghz:g} GHz: {error}"
            ) from None
        single = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        self._scene.tx_array = self._scene.rx_array = single
        self._solver = rt.PathSolver()

    def paths(self, source: NumpyArray, targets: NumpyArray) -> Paths:
        """From a point (3,) to some points (T, 3)."""
        import sionna.rt as rt

        scene = self._scene
        layout = self._layout
        devices = [rt.Transmitter("source", source.tolist())]
        devices += [rt.Receiver(f"target-{k}", target.tolist()) for k, target in enumerate(targets)]
        for device in devices:
            scene.add(device)
        found = self._solver(
            scene,
            max_depth=layout.max_depth,
            samples_per_src=layout.rays,
            diffraction=layout.diffraction,
            refraction=layout.through_walls,
            seed=layout.seed,
        )
        for device in devices:
            scene.remove(device.name)

        def table(tensor: object) -> NumpyArray:
            """With one more path, so that there is one even where none was found."""
            return np.pad(np.array(tensor, dtype=float).reshape(len(targets), -1), ((0, 0), (0, 1)))

        amplitudes = (table(found.a[0]) + 1j * table(found.a[1])) * table(found.valid)
        departures = _directions(table(found.theta_t), table(found.phi_t))
        arrivals = _directions(table(found.theta_r), table(found.phi_r))
        return Paths(amplitudes, table(found.tau).clip(min=0), departures, arrivals)

    def level_met(self, places: NumpyArray, start: float | NumpyArray, upwards: bool) -> NumpyArray:
        """(T,) the z of the first thing above or below a level at (T, 2) places; or else infinite."""
        import mitsuba as mi

        sign = 1 if upwards else -1
        starts = np.broadcast_to(start, len(places))
        x, y, z = (mi.Float(np.ascontiguousarray(column, dtype=np.float32)) for column in (*places.T, starts))
        hits = self._scene.mi_scene.ray_intersect(mi.Ray3f(mi.Point3f(x, y, z), mi.Vector3f(0, 0, sign)))
        return np.asarray(starts + sign * np.array(hits.t, dtype=float))


def _directions(zenith: NumpyArray, azimuth: NumpyArray) -> NumpyArray:
    return np.stack(
        [np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], axis=-1
    )
