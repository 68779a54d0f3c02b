"""The table of probes."""

from critique.probes.families.cells import Cells
from critique.probes.families.group_means import GroupMean, GroupSize
from critique.probes.families.lags import Lagged
from critique.probes.families.link import Link
from critique.probes.families.missing_component import Components
from critique.probes.families.omitted import Factor, Omitted
from critique.probes.families.pair import Pair
from critique.probes.families.serial import Serial
from critique.probes.families.shape import Level, Skew, Spread, Tails
from critique.probes.families.slopes import Slopes
from critique.probes.families.spatial import Spatial
from critique.probes.families.spread_trend import SpreadTrend
from critique.probes.families.squares import Squares
from critique.probes.families.ties import Ties
from critique.probes.families.trends import Curve, Interaction, Trend
from critique.probes.families.variances import Variances
from critique.probes.families.zero_chance import ZeroChance
from critique.probes.families.zeros import Zeros
from critique.probes.probe import Probe

FAMILIES: dict[type[Probe], float] = {
    Level: 1.0,
    ZeroChance: 1.0,
    Trend: 1.0,
    GroupMean: 1.0,
    GroupSize: 0.5,
    Omitted: 1.0,
    Curve: 1.0,
    Interaction: 1.0,
    Factor: 1.0,
    Slopes: 1.0,
    Cells: 1.0,
    Link: 1.0,
    Pair: 1.0,
    Spread: 1.0,
    Squares: 1.0,
    Zeros: 1.0,
    Ties: 1.0,
    SpreadTrend: 0.5,
    Variances: 1.0,
    Skew: 1.0,
    Tails: 1.0,
    Components: 2.0,
    Serial: 1.0,
    Lagged: 1.0,
    Spatial: 1.0,
}
"""Each family and its weight in the sharing of the level. Where two explain the same residuals, the earlier is the
simpler, and is preferred."""
