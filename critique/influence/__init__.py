"""Tail influence: how far the posterior moves when one distribution is given heavier tails."""

from critique.influence.bounds import Pressure, pressure
from critique.influence.check import tail_influence
from critique.influence.result import TailInfluence
from critique.influence.screening import Finding, refit_suspects, screen

__all__ = ["Finding", "Pressure", "TailInfluence", "pressure", "refit_suspects", "screen", "tail_influence"]
