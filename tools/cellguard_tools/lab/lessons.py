"""The guided lessons. Their words are in lessons.toml, and their experiments are shipped scenarios."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

from cellguard_tools.docs import markdown_table
from cellguard_tools.units import parse_quantity


@dataclass(frozen=True)
class Stage:
    until_us: int
    action: str
    result: str


@dataclass(frozen=True)
class Lesson:
    tab: str
    title: str
    scenario: str
    parts: list[str]
    question: str
    guesses: list[str]
    right_guess: int  # counted from 1
    explanation: str
    stages: list[Stage]


def load_lessons() -> dict[str, Lesson]:
    lessons = {}
    for name, fields in tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8")).items():
        stages = [
            Stage(round(parse_quantity(stage["until"], "s") * 1e6), stage["action"], stage["result"])
            for stage in fields.pop("stage")
        ]
        lessons[name] = Lesson(**fields, stages=stages)
    return lessons


def table() -> str:
    """The lessons, in Markdown."""
    rows = [
        [str(number), lesson.title, " and ".join(lesson.parts), f"`{lesson.scenario}`"]
        for number, lesson in enumerate(load_lessons().values(), 1)
    ]
    return markdown_table([["Key", "Lesson", "Parts", "Scenario"], *rows])
