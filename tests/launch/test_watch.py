"""The page of a watched run: its guards, its buttons, and the whole of it in a browser."""

import http.client
import json
import re
import socket
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from bokeh.document import Document

from benchmarks.browser import BROWSER, DRIVER, chromium
from hoplqg import HoplqgWarning, InputError, load_actions, load_problem
from hoplqg.coordinator import audit, open_run, replay, run
from hoplqg.coordinator.backends import steering
from hoplqg.faults import Loss, Outage
from hoplqg.launch import load_example
from hoplqg.launch.watch import requests
from hoplqg.launch.watch.live import KEPT, LiveRun
from hoplqg.launch.watch.page import Page

from ..support import alive, command, eventually, members, ring, under_way

NASTY = "<img src=x onerror=alert(1)>"
ROOMS = f"""
    name = "{NASTY}"
    players.names = ["<b>west</b>", "$$east$$"]
    signals.outputs = ["{NASTY} [<i>K</i>]", "warmth [K]"]
    tracking.outputs = "all"
    limits.u_max = 9
    network.links = [[1, 2], [2, 1]]
    noise = {{W = 0.1, V = 0.1}}
    cost = {{Qxx = 1, Quu = 1}}
    plant = {{A = [[-1, 0.5], [0.5, -1]], B = 1, continuous = true, sample_time = 0.1}}
"""


@pytest.fixture
def rooms():
    Path("rooms.toml").write_text(ROOMS)
    return load_problem("rooms.toml")


def address_of(launcher):
    lines = iter(launcher.stderr.readline, "")
    return next(line.strip() for line in lines if "http://" in line)


def page_of(launcher):
    children = psutil.Process(launcher.pid).children()
    return next(child for child in children if "hoplqg.launch.watch" in child.cmdline())


def test_only_the_owner_gets_in_and_the_run_outlives_the_page(rooms, launch):
    launcher = launch("run", "rooms.toml", "--watch", "--out", "run")
    address = urlsplit(address_of(launcher))
    token, page = address.path.strip("/"), page_of(launcher)

    def get(path, **headers):
        with closing(http.client.HTTPConnection("127.0.0.1", address.port, timeout=60)) as line:
            line.request("GET", path, headers=headers)
            answer = line.getresponse()
            return answer.status, answer.read().decode(), answer.headers

    status, html, headers = get(address.path)
    assert status == 200 and len(token) == 32
    assert NASTY not in html and "&lt;img src=x" in html
    assert all(
        url.startswith((address.path, "data:")) for url in re.findall('(?:src|href)="(.*?)"', html)
    )
    assert "default-src 'self'" in headers["Content-Security-Policy"]
    other = f"elsewhere.invalid:{address.port}"
    for part in ("", "ws", "actions.toml", "autoload.js", "static/js/bokeh.min.js"):
        assert get(f"/{part}")[0] == get(f"/{token[::-1]}/{part}")[0] == 403
        assert get(address.path + part, Host=other)[0] == 403
        for origin in (f"http://{other}", f"http://127.0.0.1:{address.port + 1}", "null"):
            assert get(address.path + part, Origin=origin)[0] == 403
    listening = [c.laddr for c in page.net_connections() if c.status == psutil.CONN_LISTEN]
    assert listening == [("127.0.0.1", address.port)]

    under_way(Path("run"))
    others = [psutil.Process(launcher.pid), *members(launcher.pid).values()]
    assert {"hoplqg-p1", "hoplqg-p2"} <= members(launcher.pid).keys()
    assert not [p for p in [page, *others] if token in str((p.cmdline(), p.environ()))]
    assert not [file for file in Path("run").iterdir() if token.encode() in file.read_bytes()]

    page.kill()
    assert any("goes on without it" in line for line in iter(launcher.stderr.readline, ""))
    done = open_run("run").steps
    eventually(lambda: open_run("run").steps > done + 2)
    assert open_run("run").settings.rate == 10


def test_the_players_costs_on_the_page_count_their_moves():
    result = run(ring(2, Qdu=3), steps=20, backend="memory")
    live = LiveRun(result.folder, 10, print)
    live.read()
    assert live.player_costs == pytest.approx(result.player_costs)
    assert live.player_costs.sum() == pytest.approx(live.cost_so_far)


def test_a_taken_port_and_a_missing_extra_get_clear_errors(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        said = command("run", "--watch", "--port", port, "--backend", "memory", status=2).stderr
    assert f"port {port}: Address already in use. Choose another with --port" in said
    assert not list(Path().iterdir())
    with pytest.raises(InputError, match="port: expected a whole number from 0 to 65,535"):
        run(ring(), watch=True, port=70_000)
    with pytest.raises(InputError, match="Add --watch"):
        run(ring(), port=8000)
    monkeypatch.setattr(steering, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install .*\[watch\]"):
        run(ring(), watch=True)


@pytest.mark.parametrize(
    ("seconds", "pace"), [(None, 20), (0.009, 20), (0.01, 100), (0.5, 2), (1, 1), (1.1, 20)]
)
def test_the_pace_is_one_that_people_can_follow(seconds, pace):
    assert steering.usual_pace(ring(sample_time=seconds, continuous=False)) == pace


def test_players_too_many_to_keep_time_are_watched_in_memory(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("scripted_page")))
    monkeypatch.setattr(steering, "_PAGE", "scripted_page")
    monkeypatch.setattr(steering, "_FAREWELL", 0)
    monkeypatch.setattr(steering.os, "cpu_count", lambda: 1)
    with pytest.warns(HoplqgWarning, match="31 players are too many"):
        result = run(ring(31), watch=True, steps=1, radius=0, memory=1, punctual=True)
    assert result.settings.backend == "memory"


@pytest.mark.usefixtures("warm_fork_server")
@pytest.mark.parametrize("where", [{"transport": "direct"}, {"backend": "memory"}], ids=str)
def test_python_steers_a_run_until_it_is_stopped(where, monkeypatch, capsys):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("scripted_page")))
    monkeypatch.setattr(steering, "_PAGE", "scripted_page")
    result = run(ring(tracking="all"), watch=True, rate=50, **where)
    assert "nowhere" in capsys.readouterr().err
    assert result.status == "done" and result.steps == result.settings.steps
    assert result.steps_per_second < 55
    loss, delay, crash = result.settings.faults
    [change] = result.problem.setpoints
    assert loss.start < change.start < crash.start == delay.stop < result.steps
    assert result.missed[crash.start, 1] and result.announced[-1, 1] == 4
    assert audit(result).clean and np.array_equal(replay(result.folder).x, result.x)


class Hand:
    """Presses the buttons of a run that is over, and gives each action the next step."""

    def __init__(self, result):
        self.sent = []
        self.live = LiveRun(result.folder, 10, self.sent.append)

    def __call__(self, request, *given):
        replies, before = [], len(self.sent)
        self.live.ask(lambda: request(self.live, *given), lambda *reply: replies.append(reply))
        if len(self.sent) > before:
            self.live.taken(self.live.now + 1)
        [(sentence, done)] = replies
        assert done == (len(self.sent) > before)
        return sentence


def test_each_button_makes_ordinary_faults(rooms):
    given = [Loss(link=("<b>west</b>", 2), probability=0.1)]
    hand = Hand(run(rooms, steps=30, backend="memory", window=10, faults=given))
    for request, *arguments in [
        *[(requests.lose, (1, 2), "25%"), (requests.slow, None, "4"), (requests.slow, None, "9")],
        *[(requests.cut, (2, 1)), (requests.mend, (2, 1)), (requests.mend, None)],
        *[(requests.stall, 1), (requests.resume, 1), (requests.stall, 2), (requests.crash, 2)],
        *[(requests.restart, 2), (requests.restart, 1)],
    ]:
        assert hand(request, *arguments).startswith("Step")
    assert [str(fault) for fault in hand.live.plan.settings.faults[1:]] == [
        "loss, link 1→2, probability 0.25, in steps 1 to 5",
        "delay, steps 4, at step 2",
        "delay, steps 9, in steps 3 to 5",
        "outage, link 2→1, at step 4",
        "stall, player 1, at step 7",
        "stall, player 2, at step 9",
        "crash, player 2, at step 10",
        "crash, player 1, at step 12",
    ]
    assert hand.live.plan.settings.faults[0].stop == 1
    assert hand(requests.add_load, 1, "2", "").endswith("added a load of 2 on x2.")
    assert hand(requests.end_loads) == "Step 14: removed 1 load."
    Path("rooms.toml").write_text(ROOMS + "load = [{value = [0, 2]}]")
    [load], [stated] = hand.live.plan.problem.loads, load_problem("rooms.toml").loads
    assert (load.start, load.stop) == (13, 14) and load.value == pytest.approx(stated.value)
    assert "stopped" in hand(requests.stop) and "over" in hand(requests.crash, 1)


def test_a_load_may_be_on_a_disturbance():
    Path("draught.toml").write_text(ROOMS + 'disturbance = [{name = "draught [W]", B = [1, 0]}]')
    hand = Hand(run(load_problem("draught.toml"), steps=30, backend="memory"))
    assert hand(requests.add_load, 2, "-3", "5").endswith("-3 on draught for 5 steps.")
    values = hand.live.plan.problem.disturbance_schedule.at(np.arange(7))
    assert values[:, 0].tolist() == [0, -3, -3, -3, -3, -3, 0]
    Page(hand.live, document := Document()).open()
    assert document.get_model_by_name("state").options[0] == ("2", "draught [W]")


def test_a_bad_value_gets_a_message_and_changes_nothing(rooms):
    hand = Hand(run(rooms, steps=30, backend="memory", window=10, faults=[Outage()]))
    plan, numbers = hand.live.plan, ["", "abc", "nan", "inf", "1e999", "1,5"]
    for request, *arguments in [
        *((requests.lose, None, text) for text in [*numbers, "-1", "101"]),
        *((requests.slow, (1, 2), text) for text in [*numbers, "-1", "1.5", "10"]),
        *((requests.set_point, 0, text) for text in [*numbers, "1e50"]),
        *((requests.add_load, 0, text, "") for text in [*numbers, "-1e50"]),
        *((requests.add_load, 0, "1", text) for text in [*numbers[1:], "0", "2.5", "1e20"]),
        *[(requests.cut, (1, 2)), (requests.mend, (1, 2)), (requests.resume, 1)],
        (requests.end_loads,),
    ]:
        assert hand(request, *arguments).endswith(". Nothing was changed."), arguments
    assert hand.live.plan is plan and not hand.sent and not hand.live.log


def test_a_late_page_has_the_recent_history_and_a_slow_one_is_sent_nothing(rooms):
    result = run(rooms, steps=2 * KEPT + 100, backend="memory", seed=1)
    live, document, changes = LiveRun(result.folder, 40, print), Document(), []
    live.read()
    assert live.cost_so_far == pytest.approx(result.cost_per_step, rel=1e-12)
    Page(live, document).open()
    source = document.get_model_by_name("plot1").renderers[0].data_source
    assert source.data["y1"] == result.y[101::2, 1].tolist() and len(source.data["y1"]) == KEPT

    [frame], drawing = document.session_callbacks, document.get_model_by_name("drawing")
    document.on_change(changes.append)
    live.points += 5
    frame.callback()
    assert not changes
    drawing.active = False
    frame.callback()
    assert "ColumnsStreamed" in [change.kind for change in changes] and drawing.active
    assert len(source.data["y1"]) == KEPT


def test_the_platoon_has_a_panel_for_each_family_of_signals():
    live = LiveRun(
        run(load_example("platoon"), steps=2, backend="memory", out="run").folder, 10, print
    )
    assert [(panel.title, panel.unit, len(panel.columns)) for panel in live.panels] == [
        *[("gap error", "m", 5), ("gap rate", "m/s", 5)],
        *[("acceleration", "m/s²", 5), ("command", "m/s²", 5)],
    ]


def test_a_large_network_shows_a_map_and_its_extremes():
    options = {"radius": 0, "memory": 1, "punctual": True, "backend": "memory", "steps": 5}
    result = run(ring(24, x0=100 * np.eye(24)[6]), **options)
    live, document = LiveRun(result.folder, 10, print), Document()
    live.read()
    Page(live, document).open()
    assert re.findall(r"player \d+", document.get_model_by_name("extremes").text)[0] == "player 7"
    assert live.curves["y0 most"][0] == result.y[0].max()


@pytest.mark.skipif(not (BROWSER and DRIVER), reason="needs Chromium and its driver")
def test_a_person_breaks_a_run_in_a_browser(rooms, launch):
    launcher = launch("run", "rooms.toml", "--watch", "--rate", 2, "--json", "--out", "run")
    with chromium() as tab:
        tab.open(address := address_of(launcher), 900, 700)
        tab.press("cut", "cut <b>west</b> → $$east$$")
        tab.press("lose", "found 'a lot'. Nothing was changed.", loss="a lot")
        tab.press("set", f"set {NASTY} to 3 <i>K</i>", target=3)
        tab.press("restart", "restarted <b>west</b>")
        tab.open(address, 400, 700)
        assert tab.text("log").count("step") == 3
        line = "Bokeh.documents[0].get_model_by_name('plot0').renderers[0]"
        times = tab.browser.execute_script(f"return {line}.data_source.data.time")
        assert times[0] == 0 and len(times) >= open_run("run").settings.faults[0].start
        assert tab.browser.execute_script("return document.body.scrollWidth <= innerWidth")
        fetched = "return performance.getEntriesByType('resource').map(entry => entry.name)"
        assert all(url.startswith(address) for url in tab.browser.execute_script(fetched))
        assert not [line for line in tab.browser.get_log("browser") if line["level"] == "SEVERE"]
        assert tab.browser.find_element("tag name", "h1").text == NASTY
        # Before the first step the plots have no points, and some glyphs then loop for ever.
        tab.browser.execute_script(f"{line}.data_source.clear()")
        page = page_of(launcher)
        tab.press("stop", "The run has ended")
    summary = json.loads(launcher.communicate(timeout=60)[0])
    assert summary["status"] == "done" and summary["twin_cost_per_step"] and not alive(page)
    assert summary["audit"]["violation_count"] == 0 and summary["audit"]["restarts"]
    result, saved = open_run("run"), load_actions("run/actions.toml", rooms)
    assert [fault.kind for fault in saved.faults] == ["outage", "crash"]
    assert tuple(saved.faults) == result.settings.faults
    assert saved.problem.setpoints == result.problem.setpoints != ()
    assert np.array_equal(replay(result).x, result.x)
