"""The real tracer, against Friis's formula and reciprocity. Each run has a process of its own."""

import importlib.util
import json
import re
import subprocess

import numpy as np
import pytest
from support import COMMAND

from irsbench import InputError
from irsbench.tracing.layout import read_layout
from irsbench.tracing.llvm import choose_llvm

pytestmark = pytest.mark.slow
WAVELENGTH = 299_792_458 / 3.5e9
LAYOUT = """
scene = "{scene}"
rays = 200_000
{keys}
[access_point]
position = {access_point}
antennas = {antennas}
[surface]
position = {surface}
facing = [0, -1, 0]
rows = 4
columns = 8
[users]
x = {x}
y = {y}
height = {height}
count = {count}
"""


@pytest.fixture
def trace(tmp_path, monkeypatch):
    if importlib.util.find_spec("sionna") is None:
        pytest.skip("the [trace] extra is not installed")
    monkeypatch.setenv("DRJIT_LIBLLVM_PATH", "")
    try:
        choose_llvm()
    except InputError as error:
        pytest.skip(str(error))

    def run(name, status=0, keys="", **values):
        (tmp_path / f"{name}.toml").write_text(LAYOUT.format(keys=keys, **values))
        done = subprocess.run([*COMMAND, "trace", f"{name}.toml"], capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        assert (tmp_path / f"{name}.png").stat().st_size > 1000
        return done.stderr if status else dict(np.load(f"{name}.npz"))

    return run


def friis(sources, targets):
    distances = np.linalg.norm(targets[:, None] - sources, axis=2)
    return WAVELENGTH / (4 * np.pi * distances) * np.exp(-2j * np.pi * distances / WAVELENGTH)


def test_free_space_follows_friis_at_every_element(trace, tmp_path):
    places = {"access_point": [-12, -9, 5], "surface": [0, 0, 5], "x": [5, 15], "y": [-20, -10], "height": 5}
    pool = trace("space", scene="empty", antennas=2, count=3, **places)
    layout = read_layout(tmp_path / "space.toml")
    elements = layout.elements() + places["surface"]
    users = pool["positions"]

    def element_gain(points):
        offsets = points - places["surface"]
        return np.pi * -offsets[:, 1] / np.linalg.norm(offsets, axis=1)

    G = friis(layout.antennas(), elements) * np.sqrt(element_gain(layout.antennas()))
    h_r = friis(elements, users) * np.sqrt(element_gain(users))[:, None]
    h = friis(layout.antennas(), users)
    for traced, expected in ((pool["G"][0], G), (pool["h_r"].conj(), h_r), (pool["h"].conj(), h)):
        assert abs(traced / expected - 1).max() < 0.02

    # At the carrier, the taps add up to the narrowband link, but for the pulse's lost side lobes.
    assert np.allclose(pool["taps_G"].sum(0) / pool["G"][0], 1, atol=0.1)
    assert np.allclose(pool["taps_h_r"].sum(1) / pool["h_r"], 1, atol=0.1)
    assert np.allclose(pool["taps_h"].sum(1) / pool["h"], 1, atol=0.1)
    assert json.loads(pool["layout"].item())["scene"] == "empty"


def test_the_channels_of_a_street_are_reciprocal(trace):
    def between(name, source, target):
        x, y, height = target
        street = {"scene": "simple_street_canyon", "surface": [20, 8, 6], "antennas": 1, "count": 1}
        return trace(name, access_point=source, x=[x, x], y=[y, y], height=height, **street)

    here = [-10, -3, 4]
    there = [35, 2, 2]
    forth = between("forth", here, there)
    back = between("back", there, here)
    assert forth["h"].conj().item() == pytest.approx(back["h"].conj().item(), rel=0.05)
    for arriving, leaving in ((forth, back), (back, forth)):
        G = arriving["G"].ravel()
        assert np.linalg.norm(G - leaving["h_r"].conj().ravel()) < 0.05 * np.linalg.norm(G)
    assert abs(forth["h"].conj() / friis(np.array([here]), np.array([there])) - 1) > 0.1  # the walls count


def test_a_surface_that_faces_away_is_refused_with_a_map(trace):
    places = {"access_point": [0, 9, 5], "surface": [0, 0, 5], "x": [5, 15], "y": [-20, -10], "height": 5}
    assert "check position and facing" in trace("away", 2, scene="empty", antennas=1, count=1, **places)


def test_taps_that_lose_a_path_are_refused_with_a_number_that_does(trace):
    places = {"access_point": [-25, -5, 6], "surface": [0, 25, 6], "x": [12, 30], "y": [-12, 0], "height": 2}
    wide = {"scene": "empty", "antennas": 1, "count": 4, **places}
    refusal = trace("wide", 2, keys="bandwidth_mhz = 200", **wide)
    needed = re.search(r"set taps = (\d+)", refusal)[1]
    pool = trace("wide", keys=f"bandwidth_mhz = 200\ntaps = {needed}", **wide)
    kept = (abs(pool["taps_h_r"]) ** 2).sum((1, 2)) / (abs(pool["h_r"]) ** 2).sum(1)
    assert kept.min() > 0.89


HOUSE = """<scene version="2.1.0">
  <bsdf type="itu-radio-material" id="walls">
    <string name="type" value="brick"/><float name="thickness" value="0.1"/>
  </bsdf>
  <shape type="cube" id="house">
    <transform name="to_world"><scale value="6"/><translate x="0" y="-8" z="6"/></transform>
    <ref id="walls" name="bsdf"/>
  </shape>
</scene>"""


@pytest.mark.parametrize(("keys", "passes"), [("", False), ("through_walls = true", True)])
def test_rays_cross_a_house_only_if_the_layout_says_so(trace, tmp_path, keys, passes):
    (tmp_path / "house.xml").write_text(HOUSE)
    places = {"access_point": [-25, -8, 6], "surface": [0, 25, 6], "x": [20, 20], "y": [-8, -8], "height": 2}
    assert trace("yard", keys=keys, scene="house.xml", antennas=1, count=1, **places)["h"].any() == passes


def test_in_a_room_the_users_stand_on_its_floor(trace):
    places = {"access_point": [-3, 0, 2], "surface": [0, 4, 2], "x": [1, 4], "y": [-3, 0], "height": 1.5}
    assert np.allclose(trace("room", scene="box", antennas=1, count=4, **places)["positions"][:, 2], 1.5)


SLOPE = """<scene version="2.1.0">
  <bsdf type="itu-radio-material" id="soil">
    <string name="type" value="concrete"/><float name="thickness" value="0.3"/>
  </bsdf>
  <shape type="rectangle" id="slope">
    <transform name="to_world"><scale value="80"/><rotate y="1" angle="-10"/><translate z="20"/></transform>
    <ref id="soil" name="bsdf"/>
  </shape>
</scene>"""


def test_on_a_hill_the_users_stand_above_the_ground(trace, tmp_path):
    (tmp_path / "slope.xml").write_text(SLOPE)
    places = {"access_point": [-25, -8, 30], "surface": [0, 25, 30], "x": [5, 25], "y": [-8, 0], "height": 2}
    x, _, z = trace("hill", scene="slope.xml", antennas=1, count=4, **places)["positions"].T
    assert np.allclose(z, 22 + x * np.tan(np.deg2rad(10)), atol=0.01)


def test_an_area_inside_a_house_asks_which_floor_is_meant(trace, tmp_path):
    (tmp_path / "house.xml").write_text(HOUSE)
    places = {"access_point": [-25, 5, 20], "surface": [0, 25, 20], "x": [-2, 2], "y": [-9, -7]}
    house = {"scene": "house.xml", "antennas": 1, "count": 2, **places}
    assert 'floor = "top"' in trace("house", 2, height=2, **house)
    assert np.allclose(trace("house", height='2\nfloor = "top"', **house)["positions"][:, 2], 14, atol=0.01)
