import itertools
import json

from cellguard_tools.boards import load_board
from cellguard_tools.device.selftest import checks
from cellguard_tools.fakes import Adc


def test_noise_is_measured_and_judged_with_the_gates_off(serve, command):
    adc = Adc(load_board("esp32"))
    adc.noise_v = 0.004
    server = serve("DW01H", "esp32", adc=adc)
    status, out, _ = command("selftest", "--port", server.url, "--json", "--duration", "500ms")
    assert (status, json.loads(out)["failed"]) == (0, [])
    assert 4500 < json.loads(out)["cell_noise_uv"] < 7000  # 4 mV behind a divider of two, averaged twice
    spells = itertools.pairwise(server.rig.history)
    assert any(then.time_us - now.time_us > 500_000 for now, then in spells if now[1:] == (False, False))

    adc.noise_v = 0.05
    status, out, _ = command("selftest", "--port", server.url, "--duration", "100ms")
    assert status == 1
    assert [line.split()[0] for line in out.splitlines() if "FAILED" in line] == ["cell", "vm", "sense"]


def test_a_slow_tick_and_a_full_heap_fail():
    result = {
        "period_us": 1000,
        "tick_mean_us": 900,
        "tick_longest_us": 2200,
        "jitter_us": 4000,
        "free_bytes": 9000,
    }
    assert [check.passed for check in checks(result)] == [False] * 4
