"""The judge of loss. In a pattern, `.` is a try that returned and `x` one that was lost."""

from random import Random

import pytest

from diag_core.probe import Control
from diag_core.search.loss import (
    Comparison,
    Trials,
    Try,
    chance_of_excess,
    estimate_loss,
    has_spell,
    judge_loss,
)


def sample(across, baseline="", gap=0.001):
    def tries(pattern):
        return [
            Try(Control(1), n * gap, 0.001 if c == "." else None) for n, c in enumerate(pattern)
        ]

    return Comparison(tries(across), tries(baseline.ljust(len(across), ".") if baseline else ""))


def drawn(random, loss, tries):
    return "".join("x" if random.random() < loss else "." for _ in range(tries))


@pytest.mark.parametrize(
    ("across", "ruling"),
    [
        ("x......" * 18, "lossy"),
        ("x......" * 17 + ".", None),  # chance could explain that once in 65,000 times
        ("xxx." * 8 + "." * 88, "lossy"),
        ("xxx." * 8 + "." * 87, None),  # too few tries for a share
        ("xxxx." * 7 + "." * 100, None),  # too few gaps
        ("x" * 100 + "x." * 9 + "." * 20, None),  # the longest gap may be an outage
        ("x." * 9 + "." * 20 + "x" * 100, None),  # the last tries may yet come back
        ("." * 600, "sound"),
        ("." * 599, None),
        ("x" + "." * 600, "sound"),
        (".x" + "." * 599, None),
        ("x" * 599, None),
        ("x" * 600, "unsure"),
        ("." + "x" * 600, None),
        (("x" + "." * 599) * 10, "unsure"),
        (("x" + "." * 598) * 10 + "x" * 9, None),
    ],
    ids=lambda each: str(each)[:12],
)
def test_a_link_with_a_clean_baseline(across, ruling):
    assert judge_loss(sample(across), clean_tries=600) == ruling


@pytest.mark.parametrize(
    ("across", "baseline", "known_loss", "ruling"),
    [
        ("x....." * 100, "...x.." * 100, 1.0, "sound"),
        ("x....." * 100, "...x.." * 100, 0.05, "sound"),
        ("x....." * 100, "...x.." * 100, 0.03, "unsure"),  # so slight a loss may still be there
        ("xx...." * 10 + "x....." * 90, "...x.." * 100, 1.0, "sound"),
        ("xx...." * 11 + "x....." * 89, "...x.." * 100, 1.0, None),
        ("xx...." * 100, "...x.." * 100, 1.0, "lossy"),
        ("xx...." * 100, "xx...." * 100, 1.0, "sound"),  # lost together, on the way
        ("x" * 600, "x" * 600, 1.0, "unsure"),
    ],
    ids=lambda each: str(each)[:8],
)
def test_a_link_behind_a_lossy_one(across, baseline, known_loss, ruling):
    assert judge_loss(sample(across, baseline), 600, known_loss) == ruling


def test_sound_links_behind_lossy_ones_are_never_marked():
    random = Random(1)
    for loss in [0.02, 0.1, 0.5] * 20:
        assert (
            judge_loss(sample(drawn(random, loss, 300), drawn(random, loss, 300)), 300) != "lossy"
        )


@pytest.mark.parametrize(
    ("across", "baseline", "chance"),
    [
        ("x." * 10, "", 2**-10),
        ("x." * 10, "x", 2**-9),
        ("x." * 6, ".x.x", 1 / (1.5**6 * 0.5**2)),
        ("x." * 3, ".x" * 3, 1),
        ("x....", ".xxx", 1),
    ],
)
def test_the_chance_is_chernoffs_bound_for_the_sign_test(across, baseline, chance):
    assert chance_of_excess(sample(across, baseline)) == pytest.approx(chance)


@pytest.mark.parametrize(
    ("across", "gap", "is_spell"),
    [
        ("." * 50 + "x" * 17 + "." * 50, 0.001, True),
        ("." * 50 + "x" * 15 + "." * 50, 0.001, False),  # as short as one batch of a switch
        ("xxx" + "." * 20, 0.01, True),
        ("xxx" + "." * 19, 0.01, False),
        ("xx" + "." * 50, 0.1, False),
        ("x." * 50 + "x" * 16 + ".", 0.01, False),  # such loss makes such a row
        ("x." * 50 + "x" * 17 + ".", 0.01, True),
        ("." * 50, 0.01, False),
    ],
    ids=lambda each: str(each)[:8],
)
def test_a_spell_is_a_row_of_losses_that_lasts_and_is_no_luck(across, gap, is_spell):
    assert has_spell(sample(across, gap=gap)) == is_spell


@pytest.mark.parametrize(
    ("across", "baseline", "loss"),
    [
        ((722, 800), (800, 800), (0.05, 0.04, 0.0619)),
        ((160, 200), (180, 200), (0.0572, 0.0175, 0.0976)),
        ((200, 200), (200, 200), (0, 0, 0.0095)),
        ((190, 200), (180, 200), (0, 0, 0.0013)),
        ((0, 100), (90, 100), (1, 0.7884, 1)),
    ],
)
def test_the_share_of_one_crossing_and_its_interval(across, baseline, loss):
    assert estimate_loss(Trials(*across), Trials(*baseline), 0.025) == pytest.approx(loss, abs=1e-4)
