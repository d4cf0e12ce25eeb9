"""Read board files: the built-in ones in boards/, and a user's own."""

import re
import tomllib
from collections.abc import Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

from cellguard_tools.boards.board import Board, Channel, Resistors
from cellguard_tools.boards.checks import check_board
from cellguard_tools.boards.chips import CHIPS
from cellguard_tools.errors import UserError, unknown
from cellguard_tools.resources import BOARDS_DIR

VERSION = 1
_KEYS = (
    *("version", "name", "title", "base", "chip", "driver", "circuit", "sense_mohm"),
    *("adc", "gates", "pulls", "latch", "resistors"),
)
_NAME = re.compile(r"\w[\w.-]{0,39}", re.ASCII)  # it goes into generated files and console lines

Table = dict[str, Any]


def board_names() -> list[str]:
    """The built-in boards, the Picos first."""
    names = (path.parent.name for path in BOARDS_DIR.glob("*/board.toml"))
    return sorted(names, key=lambda name: (not name.startswith("pico"), name))


def all_boards() -> list[Board]:
    return [load_board(name) for name in board_names()]


def load_board(name_or_path: str | Path) -> Board:
    """A built-in board by name, in any letter case, or the board in a TOML file or its folder."""
    path = Path(name_or_path)
    is_name = isinstance(name_or_path, str) and path.name == name_or_path and path.suffix.lower() != ".toml"
    if path.is_dir():
        path /= "board.toml"
    if is_name and (str(name_or_path).lower() in board_names() or not path.is_file()):
        path = _built_in(str(name_or_path))
    try:
        board = _board(_read(path), path)
        check_board(board)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    return board


def _built_in(name: str) -> Path:
    if name.lower() not in board_names():
        raise unknown("board", name, board_names())
    return BOARDS_DIR / name.lower() / "board.toml"


def _read(path: Path) -> Table:
    """The file's settings, laid over those of its base."""
    try:
        data = path.read_bytes()
        utf16 = data.startswith((b"\xff\xfe", b"\xfe\xff"))  # as Windows PowerShell writes
        table = tomllib.loads(data.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise UserError(error.strerror) from None
    except UnicodeDecodeError:
        raise UserError("not a text file in UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise UserError(f"not valid TOML: {error}") from None
    version = table.get("version", VERSION)
    if type(version) is not int or version < 1:
        raise UserError("version must be a whole number from 1")
    if version > VERSION:
        raise UserError(f"this is a version {version} board file, which needs a newer cellguard")
    _refuse_unknown(table, _KEYS)
    if "base" not in table:
        return table
    base = _read(_built_in(_text(table, "base")))
    base.pop("title", None)
    return _merged(base, table)


def _merged(base: Table, changes: Table) -> Table:
    merged = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merged(base[key], value) if both_tables else value
    return merged


def _board(table: Table, path: Path) -> Board:
    own_name = path.absolute().parent.name if path.name == "board.toml" else path.stem
    name = _text(table, "name", re.sub(r"[^A-Za-z0-9]+", "_", own_name)[:40] or "board")
    if not _NAME.fullmatch(name):
        raise UserError("name must be 1 to 40 letters, digits, dots, dashes or underscores")
    chip = _choice(table, "chip", CHIPS)
    given = _table(table.get("resistors", {}), "resistors", (), [field.name for field in fields(Resistors)])
    resistors = Resistors(**{key: _number(ohms, f"resistors.{key}", 1, 1e9) for key, ohms in given.items()})
    inputs = _table(table.get("adc"), "adc", ("cell", "vm"), ("sense",))
    adc = {node: _channel(node, value, resistors) for node, value in inputs.items() if _fitted(node, value)}
    circuit = _choice(table, "circuit", ("reference", "desk"), "reference")
    if circuit == "reference" and any((c.gain, c.offset_v) != resistors.scale(n) for n, c in adc.items()):
        circuit = "custom"
    return Board(
        name=name,
        title=_text(table, "title", name),
        chip=chip,
        driver=_choice(table, "driver", ("rp2", "esp32", "portable", "blinka"), CHIPS[chip].driver),
        circuit=circuit,
        adc=adc,
        gates=_gates(table.get("gates")),
        pulls=_optional_pins(table, "pulls", ("up", "down")),
        latch=_optional_pins(table, "latch", ("tripped", "arm")) or None,
        resistors=resistors,
        shunt_mohm=_number(table.get("sense_mohm", 50), "sense_mohm", 0.1, 100_000),
    )


def _fitted(node: str, value: Any) -> bool:
    return node != "sense" or value is not False


def _channel(node: str, value: Any, resistors: Resistors) -> Channel:
    key = f"adc.{node}"
    table = _table(
        value if isinstance(value, dict) else {"gpio": value}, key, ("gpio",), ("gain", "offset_v")
    )
    gain, offset_v = resistors.scale(node)
    if "gain" in table:
        offset_v = 0.0  # a front end of the user's own shares nothing with the reference circuit's
    return Channel(
        _gpio(table["gpio"], key),
        float(_number(table.get("gain", gain), f"{key}.gain", 0.01, 100)),
        float(_number(table.get("offset_v", offset_v), f"{key}.offset_v", -10, 10)),
    )


def _gates(value: Any) -> dict[str, int]:
    gates = {}
    for role, gate in _table(value, "gates", ("charge", "discharge")).items():
        key = f"gates.{role}"
        table = _table(gate if isinstance(gate, dict) else {"gpio": gate}, key, ("gpio",), ("on",))
        if table.get("on", 1) != 1:
            raise UserError(f"{key}.on must be 1: a pin in reset is low or floats, and that must mean off")
        gates[role] = _gpio(table["gpio"], key)
    return gates


def _optional_pins(table: Table, key: str, roles: tuple[str, ...]) -> dict[str, int]:
    if table.get(key, False) is False:
        return {}
    return {role: _gpio(gpio, f"{key}.{role}") for role, gpio in _table(table[key], key, roles).items()}


def _table(value: Any, key: str, required: Collection[str], optional: Collection[str] = ()) -> Table:
    """`value` as a table with known keys, in the order given here."""
    if value is None:
        raise UserError(f"{key} is missing")
    if not isinstance(value, dict):
        raise UserError(f"{key} must be a table with {', '.join(required or optional)}")
    known = (*required, *optional)
    _refuse_unknown(value, known, f"{key} setting")
    for member in required:
        if member not in value:
            raise UserError(f"{key}.{member} is missing")
    return {member: value[member] for member in known if member in value}


def _refuse_unknown(table: Table, known: Collection[str], kind: str = "setting") -> None:
    for key in table:
        if key not in known:
            raise unknown(kind, key, known)


def _text(table: Table, key: str, default: str | None = None) -> str:
    value = table.get(key, default)
    if value is None:
        raise UserError(f"{key} is missing: give it, or start from a built-in board with base")
    if not isinstance(value, str) or not value.isprintable():
        raise UserError(f"{key} must be one line of text in quotes")
    return value


def _choice(table: Table, key: str, known: Collection[str], default: str | None = None) -> str:
    value = _text(table, key, default)
    if value.lower() not in known:
        raise unknown(key, value, known)
    return value.lower()


def _gpio(value: Any, key: str) -> int:
    if type(value) is not int:
        raise UserError(f"{key} must be a GPIO number, not {value!r}")
    return value


def _number(value: Any, key: str, least: float, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not least <= value <= most:
        raise UserError(f"{key} must be a number from {least:g} to {most:g}, not {value!r}")
    return value
