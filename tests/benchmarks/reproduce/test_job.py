from benchmarks.reproduce import job


def test_both_jobs_find_the_same_length():
    ours, rival = (job.run(name, "3-regular", 30) for name in ("plan", "eulerize"))
    assert ours.figures["length"] == rival.figures["length"] == 40
    assert ours.memory > 10**6


def test_a_job_is_stopped_at_its_limit():
    assert job.run("eulerize", "tree", 2000, limit=0.05) is None
