"""Measured traces, as loggers, spreadsheets and ping write them."""

import pytest

from hoplqg import HoplqgWarning
from hoplqg.modelling.fault_file import parse_faults

from .helpers import pair, refused, written

pytestmark = pytest.mark.filterwarnings("error::hoplqg.HoplqgWarning")

PROBLEM = pair(links=[(1, 2), (2, 1, 2)], continuous=False, sample_time=0.01)


def replayed(tmp_path, content, problem=PROBLEM, **keys):
    written(tmp_path / "t.csv", content)
    table = {"kind": "trace", "file": "t.csv", "link": [1, 2]} | keys
    return parse_faults([table], tmp_path / "f.toml", problem)[0].delays


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("-1\n0\n2\n", {"problem": pair()}),
        ("delay\nlost\n0\n2\n\n", {"unit": "steps"}),
        ('Report\n""\ndelay\n""\n0\n2', {"unit": "steps"}),
        ("NaN\n10\n30", {"unit": "ms"}),
        ("Latency (s)\nNA\n0,0004\n0,0201", {}),
        ("step,delay_steps,lost\n7,5,1\n8,0,0\n\n9,2,0", {}),
        ("time,delay_us,dropped\n12:00:01,,TRUE\n12:00:02,5,FALSE\n12:00:03,29000,FALSE", {}),
        ("sent\tone way\n0\t-1\n1\t2\n2\t25", {"column": "one way", "unit": "ms"}),
        ("delay_ms,received\n0,0\n5,1\n25,1", {}),
        ("delay_ms;Success\n0;FALSE\n5;TRUE\n25;TRUE", {}),
        ("delay_ms,not_received\n0,1\n5,0\n25,0", {}),
        ("host,status,delay_ms\na,timeout,0\na,ok,5\na,ok,25", {}),
        ("sent,received,delay_ms\n0,0,-1\n1,1.005,5\n2,2.025,25", {}),
        ("received\tms delay per step\nno\t0\nyes\t5\nyes\t25", {}),
        ("Link's latency [mS] one way\n-1\n5\n25", {}),
        ("latencyns\n-1\n5e6\n25000000", {}),
        ("Run 3\nstep,delay\n[-],[µs]\n0,\n1,5000\n2,25000", {}),
        ("latency\n(ms)\n-1\n5\n25", {}),
        ("Run A\n0,-1\n1,5\n2,25", {"column": 2, "unit": "ms"}),
        ("0,1\n0,-1\n1,5\n2,25", {"column": 2, "unit": "ms"}),
        ("delay_up_ms,delay_down_ms\n1,-1\n1,5\n1,25", {"column": 2}),
        ("delay_ms\n2011\n5\n25", {}),
        ("delay_steps\n201\n0\n2", {}),
        ("delay_ms\ninf\n20\n40", {"link": [2, 1]}),
    ],
)
def test_any_layout_gives_the_same_trace(tmp_path, text, keys):
    assert replayed(tmp_path, text, **keys) == (-1, 0, 2)


def test_a_trace_of_losses_alone(tmp_path):
    assert replayed(tmp_path, "lost\n0\n1\n0") == (0, -1, 0)


def test_a_whole_number_of_sample_times_is_not_rounded_up(tmp_path):
    assert replayed(tmp_path, "delay_s\n0.07\n0.0701") == (6, 7)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("delay\n1\n\n2", {}, "line 3 is blank"),
        ("delay\n12.5", {}, 'unit = "ms"'),
        ("delay\n#DIV/0!\n1", {}, "found ['#DIV/0!']"),
        ("delay\n1\n#DIV/0!", {}, "line 3: expected a number"),
        ("latency\n12", {}, "gives no unit"),
        ("delay_ms\n12", {"unit": "s"}, "as the header 'delay_ms' says"),
        ("delay_ms\n12", {"link": None}, "the links' delays differ"),
        ("delay_ms\n12", {"problem": pair()}, "need a problem with a sample_time"),
        ("delay_ms\n1,200", {}, "decimals or thousands"),
        ("delay\n201", {}, "Is the unit right?"),
        ("time,delay_ms\n12:00,5\nTotal,5", {}, "line 3 sums up"),
        ("delay (10 ms)\n2", {}, "a unit with no factor"),
        ("delay (µs)\n2".encode("cp1252"), {}, "Save it as UTF-8"),
        ("0,1\n1,2", {"column": 0}, "a number from 1 to 2; found 0"),
        ("0,1\n1,2", {"column": 3}, "a number from 1 to 2; found 3"),
        ("delay\n-2", {}, "found -2 steps"),
        ("0,1\n1,2", {}, "Name every column in a header"),
        ("seq,delay\n1,0\n3,0", {}, "line 3: expected frame 2; found 3"),
        ("rtt,lost\n1,0", {}, 'a column called "delay"'),
        ("delay,latency\n1,0", {}, "Give the fault column = 'delay'"),
        ("delay,lost\n1,0.5", {}, "expected 1 or 0"),
    ],
)
def test_a_doubtful_trace_is_refused(tmp_path, text, keys, message):
    with refused("f.toml: fault[1]: ", "t.csv: ", message):
        replayed(tmp_path, text, **keys)


@pytest.mark.parametrize("text", ["25\n3", "seq,delay\n0,25\n1,3"])
def test_bare_numbers_beside_a_sample_time_get_a_warning(tmp_path, text):
    with pytest.warns(HoplqgWarning, match='t.csv: it was read as extra steps.*unit = "ms"'):
        assert replayed(tmp_path, text) == (25, 3)
    assert replayed(tmp_path, text, unit="steps") == replayed(tmp_path, text, pair()) == (25, 3)
    assert replayed(tmp_path, text, unit="ms") == (2, 0)


def test_a_factor_in_a_title_gets_a_warning(tmp_path):
    with pytest.warns(HoplqgWarning, match="line 1, 'All values x 1000', was skipped"):
        assert replayed(tmp_path, "All values x 1000\ndelay_ms\n25") == (2,)


def test_a_sheet_of_a_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("Run 2")
    for row in (["seq", "delay", "ok"], [None, "ms"], [0, 0, False], [1, 5.5, True], [2, 25, True]):
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    assert replayed(tmp_path, "", file="t.xlsx:Run 2") == (-1, 0, 2)


PINGS = {
    "linux": """PING a (192.0.2.1) 56(84) bytes of data.
        From 192.0.2.9 icmp_seq=1 Destination Host Unreachable
        [1700000000.1] 64 bytes from 192.0.2.1: icmp_seq=2 ttl=63 time=0.412 ms
        no answer yet for icmp_seq=3
        64 bytes from 192.0.2.1: icmp_seq=5 ttl=63 time=30,5 ms
        64 bytes from 192.0.2.1: icmp_seq=3 ttl=63 time=50.0 ms
        64 bytes from 192.0.2.1: icmp_seq=5 ttl=63 time=99.0 ms (DUP!)

        --- a ping statistics ---
        6 packets transmitted, 3 received, 50% packet loss, time 5006ms
        rtt min/avg/max/mdev = 0.412/26.9/50.0/20.4 ms""",
    "macos": """PING a (192.0.2.1): 56 data bytes
        64 bytes from 192.0.2.1: icmp_seq=1 ttl=63 time=0.412 ms
        64 bytes from 192.0.2.1: icmp_seq=2 ttl=63 time=50.000 ms
        Request timeout for icmp_seq 3
        64 bytes from 192.0.2.1: icmp_seq=4 ttl=63 time=30.500 ms
        Request timeout for icmp_seq 5""",
    "wrapping": """no answer yet for icmp_seq=65533
        64 bytes from ::1: icmp_seq=65534 ttl=63 time=0.412 ms
        64 bytes from ::1: icmp_seq=65535 ttl=63 time=50.0 ms
        64 bytes from ::1: icmp_seq=1 ttl=63 time=30.5 ms
        64 bytes from ::1: icmp_seq=2 ttl=63 time=9000 ms""",
    "windows": """Pinging 192.0.2.1 with 32 bytes of data:
        Request timed out.
        Reply from 192.0.2.1: bytes=32 time<1ms TTL=63
        Reply from 192.0.2.1: bytes=32 time=50ms TTL=63
        Reply from 192.0.2.9: Destination host unreachable.
        Reply from 192.0.2.1: bytes=32 time=30ms TTL=63
        Zeitüberschreitung der Anforderung.

        Ping statistics for 192.0.2.1:
            Packets: Sent = 6, Received = 4, Lost = 2 (33% loss),
        Approximate round trip times in milli-seconds:
            Minimum = 0ms, Maximum = 50ms, Average = 26ms""",
}


@pytest.mark.parametrize("system", PINGS)
def test_a_frame_takes_half_of_a_ping(tmp_path, system):
    assert replayed(tmp_path, PINGS[system]) == (-1, 0, 2, -1, 1, -1)
    with refused("a second run of ping"):
        replayed(tmp_path, f"{PINGS[system]}\n{PINGS[system]}")
