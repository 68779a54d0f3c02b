"""What all figures share: the canvas, the colours and the look of the axes."""

from __future__ import annotations

from graphmod.canvas import COLOURS, new_figure, text, tidy

__all__ = ["COLOURS", "new_figure", "text", "tidy"]
