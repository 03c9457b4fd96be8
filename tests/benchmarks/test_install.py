from benchmarks import install


def test_a_small_run_times_every_phase_and_drops_nothing(tmp_path):
    section = install.measure(switches=10, links=300, idle_seconds=0.1)
    rows = [line.strip("| ").split(" | ") for line in section.blocks[0].splitlines()[2:]]
    assert [row[0] for row in rows[:3]] == ["idle", "10 switches connect", "PUT of 300 links"]
    assert len(rows) == 7
    assert all(float(row[2]) > 0 for row in rows)
    assert section.targets[0].met
    assert not section.faults
    section.plot.save(tmp_path / "plot.svg")
