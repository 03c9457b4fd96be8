import json
import sys
from dataclasses import replace

import eventlet
import pytest

from diag_core.layout import lay_out
from diag_core.topology import Switch
from mininet_topos.networks import fat_tree, line, ring
from ryu_apps.rest.http import HttpError
from ryu_apps.rest.layouts import Layouts
from tests.ryu_apps.rest.contract import check
from tests.ryu_apps.rig import PAPER


def test_the_route_gives_the_layout_that_svg_uses(shared):
    assert shared.get("/diag/layout") == lay_out(PAPER).to_json()


def test_the_description_covers_bows():
    in_a_row = replace(ring(3), switches=tuple(Switch(n, x=n, y=0) for n in (1, 2, 3)))
    layout = lay_out(in_a_row).to_json()
    assert layout["bows"]
    check("GET", "/diag/layout", 200, layout)


def test_the_event_loop_runs_while_one_child_serves_all_who_ask(monkeypatch, tmp_path):
    (tmp_path / "numpy.py").write_text("raise SystemExit('the working folder was searched')")
    monkeypatch.chdir(tmp_path)
    layouts = Layouts()
    askers = [eventlet.spawn(layouts.of, fat_tree(4)) for _ in range(3)]
    for _ in range(20):
        eventlet.sleep(0)
    assert not any(asker.dead for asker in askers)
    first, *others = (asker.wait() for asker in askers)
    assert json.loads(first) == lay_out(fat_tree(4)).to_json()
    assert all(other is first for other in others)


def test_new_coordinates_give_a_new_layout():
    layouts = Layouts()
    upright = replace(line(2), switches=(Switch(1, x=0, y=0), Switch(2, x=0, y=1)))
    assert layouts.of(line(2)) != layouts.of(upright)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("echo MemoryError >&2; exit 1", "MemoryError"),
        ("kill -9 $$", "-9"),
        (None, "No such"),
    ],
)
def test_a_child_that_fails_is_explained(monkeypatch, tmp_path, script, cause):
    python = tmp_path / "python"
    if script:
        python.write_text(f"#!/bin/sh\n{script}\n")
        python.chmod(0o700)
    monkeypatch.setattr(sys, "executable", str(python))
    with pytest.raises(HttpError, match=f"could not be made: .*{cause}"):
        Layouts().of(line(2))
