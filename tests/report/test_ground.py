import numpy as np
import pytest

from tests.report.pages import digest, made_rows
from tests.rig import psi_at
from v2ihil import Config
from v2ihil.report.ground import Ground, ellipse


def test_the_ellipse_lies_at_the_95_percent_mahalanobis_distance():
    (row,) = made_rows([0], x_m=3, y_m=-4, x_std_m=2, y_std_m=0.5, xy_correlation=-0.7)
    ring = ellipse(row) - (3 - 4j)
    offsets, inverse = np.c_[ring.real, ring.imag], np.linalg.inv([[4, -0.7], [-0.7, 0.25]])
    assert (offsets @ inverse * offsets).sum(axis=1) == pytest.approx(5.991, abs=1e-3)


def test_the_beam_ends_where_it_has_half_its_power():
    car = -12 + 8.5j
    sector = Ground(Config(), None).units[0].beam(car, is_measured=False)
    assert sector[0] == sector[-1] == 0
    for edge in abs(car) * np.exp(1j * np.angle(sector[[1, -2]])):
        off_rad = psi_at(edge.real, edge.imag) - psi_at(-12)
        assert abs(np.exp(1j * off_rad * np.arange(64)).mean()) ** 2 == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("block_rows", [1, 100])
def test_the_path_breaks_where_the_track_is_lost_or_jumps(block_rows):
    rows = made_rows(np.arange(7), x_m=np.arange(7), status=[1, 2, 3, 1, 1, 1, 1])
    rows["reason"][5] = 3
    path = digest(rows, block_rows)[2][0].path()
    assert path[["x_m", "stretch"]].tolist() == [(0, 0), (1, 0), (3, 1), (4, 1), (5, 2), (6, 2)]
