"""The boards: pins and analogue front end as data, checked against what each chip can do.

>>> load_board("pico").adc["cell"]
Channel(gpio=26, gain=0.6, offset_v=0.0)
"""

from cellguard_tools.boards.board import Board, Channel
from cellguard_tools.boards.loader import all_boards, board_names, load_board

__all__ = ["Board", "Channel", "all_boards", "board_names", "load_board"]
