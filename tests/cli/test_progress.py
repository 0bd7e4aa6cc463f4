from chem_qpe.cli import progress
from chem_qpe.qpe.progress import Progress


def test_the_time_left_is_shown_only_after_a_fair_share_of_the_work(monkeypatch):
    clock, texts = progress._Clock(), []
    for seconds, fraction in (0, 0.0), (5, 0.001), (10, 0.5):
        monkeypatch.setattr(progress.time, "monotonic", lambda now=seconds: now)
        texts.append(clock.describe(Progress("energies", fraction)))
    assert texts == ["energies", "energies", "energies, about 0:10 left"]
