from pathlib import Path

import numpy as np
import pytest

import irsbench as ib
from irsbench.suites import references
from irsbench.suites.catalogue import DATA, PUBLISHED, PUBLISHED_SEEDS, load_suite, make_suite
from irsbench.support.workers import Workers

FROZEN = {
    "quick": "296aa22266ae78aa0ea2",
    "standard": "b7735f29589c108554a5",
    "large": "ec4c56e8685d1caaf0f2",
    "scenarios": "f8008ba902f677e980ec",
    "hard": "b9b2322f6673a01c06fe",
    "discrete": "fe0dbad7b3d94d86d907",
    "users-quick": "03747711b255c108bc00",
    "users-exact": "a1ca9647b615b9dd2844",
    "sum-rate": "ba7658dc1a9e12b3b76a",
    "min-power": "27ee770976b77e3f7c49",
    "hardware": "726fb44e001cad4197a2",
    "frontier": "5f3446377a5377a71ea0",
    "pilots": "e705134d85f70d46308b",
    "pilots-geometric": "442f662f6f0a789936d3",
    "capacity": "0d70922256c1ff3cff90",
    "max-min": "081ee32d48f08a6fee07",
    "connected": "26452cc0ed3ebd8e34c0",
    "connected-gain": "86ccfc14b14af81262e0",
    "connected-sum-rate": "2f12bbed6eeb0a420cef",
    "probes": "2ca3b82284b25f63461f",
    "probes-users": "2d62518566360417ec1a",
    "star": "f8e5c4b943a47a3fe253",
    "wideband": "baef9a6286b6633a3cd5",
    "coupling": "e6a671f0fc3f2dfba814",
    "coupling-users": "3624e9f240d5ada1851a",
    "city": "3cd4e61f6f1ccd5361b6",
}
PROVED = ("quick", "standard", "large", "scenarios", "hard", "discrete", "users-exact", "hardware")


@pytest.fixture
def proofs(monkeypatch):
    """The shards that had to be proved."""
    prove, proved = references.prove, []
    monkeypatch.setattr(
        references, "prove", lambda shard, *rest, **kw: (proved.append(shard), prove(shard, *rest, **kw))[1]
    )
    return proved


def find(suite):
    return references.find_references(suite, "cpu", Workers())


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_published_suite_is_frozen_stored_and_certified(name, proofs):
    suite = load_suite(name)
    assert suite.key == FROZEN[name]
    found = find(suite)  # each one reproduces its value
    assert name not in PROVED or all(stored.certified(suite.tol).all() for stored in found.values())
    assert not proofs


def test_the_stored_optima_are_small():
    assert sum(path.stat().st_size for path in DATA.iterdir()) < 5e6
    assert sum(path.stat().st_size for path in [*DATA.glob("city.*"), *DATA.glob("city/*")]) < 1.5e6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("quick", [0, 6]),
        ("standard", [3, 5, 9]),
        ("large", [7]),
        ("users-exact", [0, 1]),
        ("users-quick", [0]),
        ("min-power", [0]),
        ("scenarios", range(6)),
        ("hardware", [0, 4, 9]),
        ("discrete", [2, 4, 8, 17]),
    ],
)
def test_a_sample_is_proved_again(name, points, cli):
    assert cli("verify", "--suite", name, "--point", *points, "--instance", 7).out.count("agrees") == len(
        points
    )


def test_hard_instances_are_proved_again_and_defeat_the_local_methods(cli):
    point = load_suite("hard").points[1]
    assert "agrees" in cli("verify", "--suite", "hard", "--point", 1, "--instance", point.indices[0]).out
    local = ["manifold-cg", "bcd", "alternating", "sca"]
    assert ib.benchmark(local, point.channels()[:10], baselines=False).results["gap"].min() > 0.01


def test_a_corrupted_stored_optimum_is_noticed(monkeypatch):
    shipped = {key: table * (1 + 1e-7) for key, table in references._shipped().items()}
    monkeypatch.setattr(references, "_shipped", lambda: shipped)
    with pytest.raises(ib.CertificateError, match="does not reproduce"):
        find(load_suite("quick"))


def test_the_cache_is_keyed_by_instances_and_tolerance(proofs):
    def proved(**changes):
        proofs.clear()
        find(make_suite({"M": 5, "Nt": 2, "count": 3}, **changes))
        return bool(proofs)

    assert proved()
    assert not proved(name="other", parameters={"power_dbm": 0})
    assert all([proved(seed=1), proved(tol=1e-6), proved(parameters={"exponent": 2}), proved(bits=1)])
    for path in Path("cache/optima").iterdir():
        arrays = dict(np.load(path))
        np.savez(path, **arrays | {"table": 0.9 * arrays["table"]})
    assert proved()


def test_a_toml_file():
    text = "Nt = 2\ncount = 3\n[[points]]\nM = [4, 8]\n"
    text += '[[points]]\nM = 4\nscenario = "rician"\nparameters = { k_factor_db = 9 }'
    Path("mine.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    suite = load_suite("mine.toml")
    assert [(point.label, point.M) for point in suite.points] == [
        ("yu2020", 4),
        ("yu2020", 8),
        ("rician(k_factor_db=9)", 4),
    ]
    assert suite.points[2].channels().G.equal(ib.get_scenario("rician", k_factor_db=9).sample(4, 2, 3).G)
    assert load_suite("mine.toml", count=2).name == "mine (modified)"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("M = ", "mine.toml: Invalid value"),
        ("M = 4", "Nt is missing"),
        ("M = 4\nNt = 2\ncuont = 3", "unknown key 'cuont'"),
        ("M = 4.5\nNt = 2", "M must be a whole number"),
        ("M = 4\nNt = 2\ntol = 'small'", "tol must be a positive number"),
        ("M = 100000000\nNt = 2", "past the limit"),
        ("M = 4\nNt = 2\n[points]", r"\[\[points\]\]"),
    ],
)
def test_mistakes_in_a_toml_file_are_named(text, message):
    Path("mine.toml").write_text(text)
    with pytest.raises(ib.InputError, match=message):
        load_suite("mine.toml")


@pytest.mark.parametrize(("changes", "missing"), [({"count": 2}, []), ({"indices": [19, 3, 20]}, [[20]])])
def test_part_of_a_published_suite_uses_the_shipped_references(changes, missing, proofs):
    whole, part = (
        load_suite("users-quick"),
        load_suite("users-quick", M=16, Nt=4, K=4, time_limit=0, **changes),
    )
    expected = references.references_of(whole.points[0], whole, find(whole))
    found, indices = references.references_of(part.points[0], part, find(part)), list(part.points[0].indices)
    assert [list(shard.indices) for shard in proofs] == missing
    assert np.array_equal(found.value[:2], expected.value[indices[:2]])
    assert np.array_equal(found.bound[:2], expected.bound[indices[:2]])


def test_every_published_seed_is_listed():
    assert {point.seed for name in PUBLISHED for point in load_suite(name).points} == set(PUBLISHED_SEEDS)


@pytest.mark.parametrize(("power_dbm", "kept"), [(10, True), (90, False)])
def test_a_cached_bound_that_an_earlier_release_could_get_wrong_is_proved_again(power_dbm, kept, proofs):
    problem = {"scenario": "rayleigh", "M": 2, "Nt": 1, "K": 1, "count": 1, "objective": ib.MaxMin(power_dbm)}
    suite = make_suite(problem)
    references.find_references(suite, "cpu", Workers())
    (path,) = Path("cache/optima").iterdir()
    np.savez(path, **{name: array for name, array in dict(np.load(path)).items() if name != "revision"})
    references.find_references(suite, "cpu", Workers())
    assert len(proofs) == (1 if kept else 2)


def test_a_clearly_better_point_loses_the_agreement_on_the_old_one():
    (point,) = make_suite({"M": 6, "Nt": 2, "count": 2}).points
    channels = point.channels()
    best = ib.certify(channels)
    first = best.coefficients.clone()
    first[0] = 1  # far from the optimum, while the second instance is at it
    known = references.References.of(channels, first, best.upper)._replace(agreeing=np.array([5, 5]))
    assert references.improve(point, known, best.coefficients).agreeing.tolist() == [0, 5]
