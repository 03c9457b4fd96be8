from benchmarks.reproduce import rules
from benchmarks.reproduce.zoo import from_folder


def test_each_walk_is_held_against_the_bound(zoo_folder):
    section = rules.measure(from_folder(zoo_folder))
    assert section.plot.series["default"] == [(6, 7 / 6), (9, 1)]
    assert section.plot.series["fewest-rules"] == [(6, 1), (9, 1)]
    assert [(target.measured, target.met) for target in section.targets[:4]] == [
        ("50.0%", False),
        ("100.0%", True),
        ("1.1667", False),
        ("1.250", True),
    ]
    assert [target[1:3] for target in section.targets[-2:]] == [("2 of 2", True)] * 2


def test_a_difference_from_the_reference_shows(zoo_folder):
    path = zoo_folder / "reference.json"
    path.write_text(path.read_text().replace("11", "10").replace("6", "7"))
    section = rules.measure(from_folder(zoo_folder))
    assert [target[1:3] for target in section.targets[-2:]] == [("1 of 2", False)] * 2
