from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from v2ihil import RunError
from v2ihil.stream import scribe

ROW_BYTES = 224


class Journal:
    row_bytes, has_overrun, waiting = ROW_BYTES, False, 0

    def take_rows(self, buffer, filled):
        rows = min(self.waiting, (len(buffer) - filled) // ROW_BYTES)
        self.waiting -= rows
        return rows


@pytest.mark.parametrize(("rows_per_s", "longest_s"), [(100, 0.02), (8000, 0.26), (10**6, 0.02)])
def test_only_fast_soundings_wait_to_be_written_and_none_is_lost(
    rows_per_s, longest_s, monkeypatch
):
    now_s, writes = 0, []
    monkeypatch.setattr(scribe, "time", SimpleNamespace(monotonic=lambda: now_s, sleep=Mock()))
    recorder = Mock(write=lambda rows: writes.append((now_s, len(rows))), failure=RunError)
    writer = scribe.Scribe(journal := Journal(), recorder)
    for tick in range(1, 50):
        now_s, journal.waiting = 0.02 * tick, rows_per_s // 50
        writer.take(last=False)
    journal.has_overrun, journal.waiting = True, rows_per_s // 50
    with pytest.raises(RunError, match="does not keep up"):
        writer.take(last=False)
    times_s, sizes = zip(*writes, strict=True)
    assert sum(sizes) == rows_per_s * ROW_BYTES
    gaps_s = [later - earlier for earlier, later in zip((0, *times_s), times_s, strict=False)]
    assert max(gaps_s) == pytest.approx(longest_s)
