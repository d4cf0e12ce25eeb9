"""The parts in the order in which to consider them, as text and as JSON."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from cellguard_tools.compare.corners import Outcome
from cellguard_tools.compare.subjects import Spare
from cellguard_tools.logs import margins
from cellguard_tools.logs.margins import Detector
from cellguard_tools.parts import Datasheet
from cellguard_tools.report import terminal
from cellguard_tools.report.words import clock, fault_words
from cellguard_tools.units import format_quantity

_VERDICTS = {"never": "never trips", "may": "may trip", "always": "always trips"}
_WHOLE_CELL_MARGIN_MV = 1000  # weighs as much as no current at all


@dataclass
class Result:
    name: str
    sheet: Datasheet
    outcome: Outcome
    suits: bool  # the cell's chemistry
    doubts: list[str]
    spare: Spare  # of the most sensitive unit; empty if that trips

    @property
    def passes(self) -> bool:
        return self.outcome.verdict == "never"

    @property
    def shares(self) -> dict[Detector, float]:
        """Each margin from 0 to 1: the share of its level, or of its delay, that is left."""
        return {
            it: min(
                miss.level_mv / (abs(it.threshold_mv) if it.on_current else _WHOLE_CELL_MARGIN_MV),
                miss.time_us / it.delay_us,
            )
            for it, miss in self.spare.items()
            if math.isfinite(miss.level_mv)
        }

    def nearest(self, on_current: bool) -> Detector | None:
        alike = [it for it in self.shares if it.on_current == on_current]
        return min(alike, key=lambda it: (self.shares[it], self.spare[it].level_mv), default=None)

    def to_dict(self) -> dict[str, object]:
        corners = {
            name: trip and {"time_s": trip.time_us / 1e6, "faults": trip.faults}
            for name, trip in self.outcome.corners.items()
        }
        return {
            "verdict": self.outcome.verdict,
            "faults": self.outcome.faults,
            "corners": corners,
            "chemistry": self.sheet.chemistry,
            "suits_cell": self.suits,
            "doubts": self.doubts,
            "margins_v": {it.fault: margins.volts(self.spare[it].level_mv) for it in self.shares},
            "margins_s": {it.fault: self.spare[it].time_us / 1e6 for it in self.shares},
        }


def ranked(results: list[Result]) -> list[Result]:
    def place(it: Result) -> tuple[object, ...]:
        shares = sorted(round(share, 4) for share in it.shares.values())
        worst_first = [-share for share in shares]
        return not it.suits, list(_VERDICTS).index(it.outcome.verdict), len(it.doubts), worst_first

    return sorted(results, key=place)


def best(results: list[Result]) -> Result | None:
    """Of ranked results. A part is not recommended on the cell's voltage alone."""
    first = results[0]
    return first if first.passes and first.suits and any(it.on_current for it in first.spare) else None


def lines(results: list[Result], chemistry: str) -> Iterator[str]:
    passing = [it for it in results if it.suits and it.passes]
    tripping = [it for it in results if it.suits and not it.passes]
    others = [it for it in results if not it.suits]
    if passing:
        rows = [[it.name, _verdict(it), _margin(it, True), _margin(it, False)] for it in passing]
        yield from ("", "These pass, by the margins of their most sensitive units at 25 °C:")
        yield from terminal.table([["Part", "Verdict", "Current", "Cell"], *rows], "  ")
    if tripping:
        rows = [[it.name, _verdict(it), _faults(it), *_times(it)] for it in tripping]
        yield from ("", "These trip, first at these times in a sensitive, a typical and a tolerant unit:")
        yield from terminal.table(
            [["Part", "Verdict", "On", "Sensitive", "Typical", "Tolerant"], *rows], "  "
        )
    if others:
        rows = [[it.name, _verdict(it), _faults(it) or "–", it.sheet.chemistry] for it in others]
        yield from ("", f"These are not made for a {chemistry} cell (see --chemistry):")
        yield from terminal.table([["Part", "Verdict", "On", "Made for"], *rows], "  ")


def conclusion(results: list[Result], chemistry: str) -> str:
    if choice := best(results):
        sheet, part = choice.sheet, choice.sheet.part
        limit = format_quantity(part.discharge_overcurrent_mv / 1e3, "V") + " across the FETs"
        if sheet.resistance_ohm:
            limit = format_quantity(part.discharge_overcurrent_mv / 1e3 / sheet.resistance_ohm, "A")
        maker = f" by {sheet.maker}" if sheet.maker else ""
        but = f", but {', and '.join(choice.doubts)}" if choice.doubts else ""
        return (
            f"Choose {choice.name}{maker}, which has the widest margin{but}. It cuts off at "
            f"{part.overcharge_mv / 1e3:g} V and {part.overdischarge_mv / 1e3:g} V, and at {limit}: "
            "check that your cell can take those."
        )
    if results[0].passes and results[0].suits:
        return "The current was not judged, so no part is recommended."
    return f"None of these passes with a {chemistry} cell."


def _verdict(result: Result) -> str:
    if not result.passes or not result.doubts:
        return _VERDICTS[result.outcome.verdict]
    return "no trip as read" if any(it.on_current for it in result.spare) else "no trip on voltage"


def _margin(result: Result, on_current: bool) -> str:
    if not (it := result.nearest(on_current)):
        return "–" if any(other.on_current == on_current for other in result.spare) else "not judged"
    share, miss = result.shares[it], result.spare[it]
    if share == miss.time_us / it.delay_us < 1:
        return f"{share * 100:.0f} % of {_brief(it.fault)} delay left"
    return (f"{share * 100:.0f} %" if on_current else f"{miss.level_mv:.0f} mV") + f" to {_brief(it.fault)}"


def _brief(fault: str) -> str:
    return fault_words(fault).removeprefix("discharge ")


def _faults(result: Result) -> str:
    return " or ".join(map(_brief, result.outcome.faults))


def _times(result: Result) -> list[str]:
    return [
        "–"
        if not trip
        else f"{trip.time_us / 1e6:.8g} s"
        if trip.time_us < 60e6
        else clock(trip.time_us)[:-7]
        for trip in result.outcome.corners.values()
    ]
