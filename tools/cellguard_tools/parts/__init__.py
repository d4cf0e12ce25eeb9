"""Parts as the host knows them: the firmware's typical values, with the datasheets' limits."""

from cellguard_tools.parts.arguments import add_part_argument, part_from
from cellguard_tools.parts.catalogue import Datasheet, all_parts
from cellguard_tools.parts.own import load_part

__all__ = ["Datasheet", "add_part_argument", "all_parts", "load_part", "part_from"]
