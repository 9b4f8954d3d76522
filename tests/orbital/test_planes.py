import numpy as np
import pytest

from fedltsat.orbital.geometry.planes import find_planes
from fedltsat.orbital.sources import read_orbits
from tests.orbits import START_MS, tle

GPS = {"revolutions": 2.0056, "inclination": 55.0}
LOW = {"revolutions": 14.3, "inclination": 86.4}


@pytest.fixture
def planes(tmp_path):
    def planes(*orbits):
        (tmp_path / "fleet.tle").write_text("".join(tle(number, **orbit) for number, orbit in enumerate(orbits, 1)))
        return sorted(find_planes(read_orbits(str(tmp_path / "fleet.tle")), START_MS))

    return planes


def fleet(nodes, sizes, shell, node_scatter=0.05, tilt_scatter=0.0, seed=0):
    """The orbits, and the planes that they were made in."""
    random, orbits, made = np.random.default_rng(seed), [], []
    for node, size in zip(nodes, sizes, strict=True):
        made.append(list(range(len(orbits), len(orbits) + size)))
        for slot in range(size):
            off, tilt = random.uniform(-1, 1, 2) * (node_scatter, tilt_scatter)
            place = {
                "node": (node + off) % 360,
                "inclination": shell["inclination"] + tilt,
                "anomaly": 360 * slot / size,
            }
            orbits.append(shell | place)
    return orbits, made


def test_a_fleet_with_the_nodes_of_gps_has_six_planes_and_leaves_out_the_one_still_climbing(planes):
    nodes = [
        [29.4, 30.9, 32.8, 32.9, 33.2],
        [82.2, 90.5, 90.8, 91.5, 94.2, 100.6],
        [145.7, 150.5, 151.4, 152.0, 153.4],
        [206.3, 210.6, 212.8, 216.0, 217.0, 217.2],
        [269.2, 271.0, 275.2, 276.2, 277.7],
        [326.9, 333.2, 333.5, 334.5, 336.2],
    ]
    flat = [node for plane in nodes for node in plane]
    orbits = [
        GPS | {"node": node, "inclination": 53.2 + at % 4, "anomaly": 67 * at % 360} for at, node in enumerate(flat)
    ]
    climbing = GPS | {"revolutions": 4.03, "eccentricity": 0.59, "node": 208.4}
    assert [[flat[at] for at in plane] for plane in planes(*orbits, climbing)] == nodes


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("nodes", "sizes", "shell", "node_scatter", "tilt_scatter"),
    [
        (range(0, 360, 60), [4, 7, 5, 4, 6, 5], GPS, 8, 2),
        ([0, 120, 240], [8, 10, 2], {"revolutions": 2.131, "inclination": 64.8}, 4, 1.5),
        ([10], [5], GPS, 6, 1),
        (range(0, 360, 45), [3, 4, 2, 3, 4, 3, 2, 3], {"revolutions": 12.62, "inclination": 52.0}, 4, 0.05),
        ([0, 40, 80, 120], [20, 20, 3, 2], LOW, 0.05, 0),
        ([0, 5, 90, 95], [8] * 4, LOW, 0.05, 0),
        ([0, 10], [3, 3], LOW, 0.05, 0),
    ],
    ids=["gps", "glonass", "one", "globalstar", "uneven", "close pairs", "two"],
)
def test_planes_are_found_as_they_were_made(planes, nodes, sizes, shell, node_scatter, tilt_scatter, seed):
    orbits, made = fleet(nodes, sizes, shell, node_scatter, tilt_scatter, seed)
    assert planes(*orbits) == made


def test_a_small_shell_of_even_rings_beside_a_large_one_has_planes(planes):
    large, _ = fleet([0, 60], [20, 20], LOW)
    small, _ = fleet([0, 90], [4, 4], {"revolutions": 13.1, "inclination": 53.0})
    assert [len(plane) for plane in planes(*large, *small)] == [20, 20, 4, 4]


@pytest.mark.parametrize(
    ("pattern", "sizes"),
    [
        ("walker-delta:satellites=24,planes=24", []),
        ("walker-star:satellites=12,planes=12,altitude=20000", []),
        ("walker-star:satellites=480,planes=120", [4] * 120),
        ("walker-delta:satellites=24,planes=6,altitude=20180,inclination=55", [4] * 6),
        ("walker-delta:satellites=12,planes=3,altitude=8000,inclination=0", [12]),
    ],
)
def test_a_pattern_has_its_own_planes_however_sparse_or_close(pattern, sizes):
    assert [len(plane) for plane in find_planes(read_orbits(pattern, START_MS), START_MS)] == sizes


@pytest.mark.parametrize(("name", "sizes"), [("planet", [13, 28, 35]), ("geo", [404])])
def test_real_swarms_are_not_joined_into_loose_planes(data, name, sizes):
    satellites = read_orbits(str(data / f"orbits/{name}.tle"))
    assert sorted(map(len, find_planes(satellites, max(s.epoch_ms for s in satellites)))) == sizes


def test_two_low_satellites_an_hour_of_local_time_apart_share_no_plane(planes):
    assert planes(LOW | {"node": 0}, LOW | {"node": 15, "anomaly": 180}) == []


def test_a_few_that_climb_beside_a_train_are_no_plane(planes):
    train = [LOW | {"anomaly": 2 * slot} for slot in range(20)]
    assert planes(*train, LOW | {"node": 40}, LOW | {"node": 40, "anomaly": 3}) == [list(range(20))]
