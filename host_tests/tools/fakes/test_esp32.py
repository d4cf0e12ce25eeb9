"""What the ESP32s do to a program. Addresses and bits here are copied from ESP-IDF's headers."""

import pytest

from cellguard import parts
from cellguard_tools.boards import load_board
from cellguard_tools.fakes import Adc, FakeBoard
from cellguard_tools.fakes.memory import BusFault

CHIPS = pytest.mark.parametrize("kind", ["esp32", "esp32_s3", "esp32_c3"])
GROUP_0 = {"esp32": 0x3FF5F000, "esp32_s3": 0x6001F000, "esp32_c3": 0x6001F000}
ROUTES = {
    "esp32": ((0x3FF00154, 0x3FF00268), 6),
    "esp32_s3": ((0x600C20DC, 0x600C28DC), 6),
    "esp32_c3": ((0x600C208C,), 0),
}
ONCE = """
from cellguard_board import BOARD
first = machine.reset_cause() == machine.PWRON_RESET
Pin(BOARD["gates"]["charge"], Pin.OUT, value=first)
if not first:
    time.sleep(100)
"""
TICKS = "ticks = []\nmachine.Timer(0, freq=1000, callback=lambda _: ticks.append(time.ticks_ms()))\n"
LONGEST_GAP = "time.sleep_ms(5)\nsys.modules['gap'] = max(b - a for a, b in zip(ticks, ticks[1:]))\n"


def system_reset(kind, key=0x50D83AA1, update=1 << 22):
    group = GROUP_0[kind]
    bits = 3 << 29 | (update if kind == "esp32_c3" else 0)
    return f"mem32[{group + 0x64}] = {key}\nmem32[{group + 0x48}] |= {bits}\nmem32[{group + 0x64}] = 0\n"


@pytest.fixture
def gate_on_ms(bare):
    """For how long a gate stays on that the program turns on, and then the next boot turns off."""

    def run(kind, program):
        _, on, off = bare(kind, ONCE + program, run_us=2_000_000).history
        return round((off.time_us - on.time_us) / 1000)

    return run


@CHIPS
def test_pins_outlive_the_task_watchdog_and_a_reset_but_not_a_system_reset(gate_on_ms, kind):
    assert gate_on_ms(kind, "machine.reset()") > 200
    assert gate_on_ms(kind, "machine.WDT(timeout=40)") > 240
    assert gate_on_ms(kind, "machine.WDT(timeout=40)\n" + system_reset(kind)) == 40
    feed = "time.sleep_ms(30)\ndog.feed()"
    assert gate_on_ms(kind, "dog = machine.WDT(timeout=40)\n" + system_reset(kind) + feed) == 70


@pytest.mark.parametrize(
    "mistake",
    [
        system_reset("esp32_c3", key=1),
        system_reset("esp32_c3", update=0),
        system_reset("esp32_c3") + "machine.WDT(timeout=40)",
    ],
    ids=["no key", "no update bit", "undone by WDT"],
)
def test_a_system_reset_that_is_set_up_wrongly_is_a_panic(gate_on_ms, mistake):
    assert gate_on_ms("esp32_c3", "machine.WDT(timeout=40)\n" + mistake) > 240


def test_another_chips_timer_group_raises(bare):
    assert [type(error) for error in bare("esp32", system_reset("esp32_s3")).errors] == [BusFault]


@CHIPS
def test_masked_interrupts_end_in_a_panic_unless_its_alarm_is_routed_away(gate_on_ms, kind):
    watchdog = "machine.WDT(timeout=700)\n" + system_reset(kind)
    hang = "machine.disable_irq()\ntime.sleep(100)"
    addresses, nowhere = ROUTES[kind]
    unrouted = "".join(f"mem32[{address}] = {nowhere}\n" for address in addresses)
    assert 500 < gate_on_ms(kind, watchdog + hang) < 700
    assert gate_on_ms(kind, watchdog + unrouted + hang) == 700
    assert gate_on_ms(kind, unrouted + hang) == 900


def test_a_stalled_conversion_never_returns_and_no_handler_runs(bare):
    program = ONCE + "machine.WDT(timeout=100)\n" + system_reset("esp32_c3")
    program += """
def tick(_):
    try:
        ADC(Pin(1)).read_uv()
    except BaseException:
        Pin(BOARD["gates"]["charge"]).off()
machine.Timer(0, freq=1000, callback=tick)
"""
    board = bare("esp32_c3", program)
    board.hardware.adc_stalled = True
    assert board.wait_for_gates(False, False, 200_000) == pytest.approx(80_000, abs=1000)
    assert (board.resets, board.errors) == (1, [])


@pytest.mark.parametrize(("kind", "zero_uv"), [("esp32", 142_000), ("esp32_c3", 0)])
def test_a_failed_read_gives_zero_and_raises_nothing(bare, kind, zero_uv):
    gpio = load_board(kind).adc["cell"].gpio
    board = bare(kind, f"time.sleep_ms(25)\nprint(ADC(Pin({gpio})).read(), ADC(Pin({gpio})).read_uv())")
    board.hardware.adc_fails = True
    board.run_us(20_000)
    assert board.serial_output == b"0 %d\r\n" % zero_uv


@CHIPS
def test_read_uv_is_true_and_dearer_where_read_is_bent_and_differs_between_units(printed, kind):
    def reads(pin_v, raw_gain=1.0):
        adc = Adc(board := load_board(kind))
        adc.stuck["cell"], adc.raw_gain = pin_v, raw_gain
        program = f"adc = ADC(Pin({board.adc['cell'].gpio}))\nprint(adc.read(), adc.read_uv())"
        return [int(word) for word in printed(kind, program, adc=adc)]

    (low, _), (middle, _), (high, _) = rows = [reads(pin_v) for pin_v in (0.4, 1.5, 2.6)]
    assert [uv for _, uv in rows] == [400_000, 1_500_000, 2_600_000]
    assert high - middle > middle - low + 10
    assert reads(1.5, 1.05)[0] > 1.04 * middle and reads(1.5, 1.05)[1] == 1_500_000
    timed = f"adc = ADC({load_board(kind).adc['cell'].gpio})\nfor read in adc.read, adc.read_uv:\n"
    timed += "    start = time.ticks_us(); read(); print(time.ticks_us() - start)"
    raw_us, calibrated_us = map(int, printed(kind, timed))
    assert 0 < raw_us < calibrated_us


@pytest.mark.parametrize(
    ("kind", "call", "least_ms", "most_ms"),
    [
        ("esp32", "time.sleep_ms(50)", 1, 1),
        ("esp32", "import cellguard.parts", 40, 200),
        ("esp32", "open('main.py')", 3, 10),
        ("esp32", "sys.stdout.write('x' * 128)", 1, 1),
        ("esp32", "sys.stdout.write('x' * 1128)", 86, 89),
        ("esp32_s3", "sys.stdout.write('x' * 1128)", 86, 89),  # the UART gets it all, though nobody listens
    ],
)
def test_what_holds_a_callback_up(bare, kind, call, least_ms, most_ms):
    board = bare(kind, f"{TICKS}time.sleep_ms(5)\n{call}\n{LONGEST_GAP}", run_us=300_000)
    assert least_ms <= board.modules["gap"] <= most_ms


@pytest.mark.parametrize(("kind", "least_ms", "most_ms"), [("esp32_c3", 200, 205), ("esp32_s3", 1, 30)])
def test_a_usb_host_that_stops_reading_holds_a_c3_up_once(bare, kind, least_ms, most_ms):
    program = TICKS + "for _ in range(40):\n    time.sleep_ms(5)\n    print('0123456789')\n" + LONGEST_GAP
    board = bare(kind, program)
    board.port.host_reads = False
    board.run_us(1_300_000)
    board.port.host_reads = True
    board.run_us(200_000)
    assert least_ms <= board.modules["gap"] <= most_ms
    assert 3 <= board.serial_output.count(b"\n") < 40


@pytest.mark.parametrize(
    ("via", "reads", "room", "frames"), [("usb", True, 2, 7), ("usb", False, 0, 7), ("uart", True, 0, 0)]
)
def test_the_c3s_usb_registers_tell_a_pause_from_no_host(bare, via, reads, room, frames):
    program = """
        time.sleep_ms(25)
        sys.stdout.write("a")
        frame = mem32[0x60043024]
        time.sleep_ms(7)
        sys.modules["seen"] = mem32[0x60043004] & 2, mem32[0x60043024] - frame
        mem32[0x60000000] = 98
    """
    board = bare("esp32_c3", program, via=via)
    board.port.host_reads = reads
    board.run_us(20_000)
    board.port.host_reads = True
    assert (board.modules["seen"], board.serial_output) == ((room, frames), b"ab" if via == "uart" else b"a")


def test_a_light_sleep_holds_the_pins_and_the_watchdog_and_a_deep_one_lets_go(gate_on_ms):
    watchdog = "machine.WDT(timeout=40)\n" + system_reset("esp32")
    assert gate_on_ms("esp32", watchdog + "machine.lightsleep(500)") == 540
    assert gate_on_ms("esp32", "time.sleep_ms(7)\nmachine.deepsleep(500)") == 7


@pytest.mark.parametrize(("name", "ngspice_us"), [("DW01H", 17), ("DV6240-AALD", 263), ("DP8261-SCB", 264)])
def test_the_latch_takes_the_circuits_time_and_not_the_parts(name, ngspice_us):
    def delay_us(seed):
        board = load_board("esp32_latch")
        program = "from machine import Pin\nfor gpio in {}:\n    Pin(gpio, Pin.OUT, value=1)"
        files = {"main.py": program.format([board.latch["arm"], *board.gates.values()])}
        adc = Adc(board) if seed is None else Adc.realistic(board, seed)
        with FakeBoard(name, board, adc=adc, files=files) as rig:
            rig.run_us(40_000)
            rig.set_volts(sense=parts.find(name).short_circuit_mv / 1000 + 0.05)
            return rig.wait_for_gates(True, False, 1_000)

    assert delay_us(None) == pytest.approx(ngspice_us, abs=5)
    batch = [delay_us(seed) for seed in range(20)]
    assert 0.04 * ngspice_us < max(batch) - min(batch) < 0.25 * ngspice_us
