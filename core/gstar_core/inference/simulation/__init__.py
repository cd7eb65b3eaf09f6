"""What the methods that draw at random share: seeded draws, p-values and confidence sets."""

from gstar_core.inference.simulation.draws import WildWeights, wild_weights
from gstar_core.inference.simulation.options import Draws
from gstar_core.inference.simulation.tables import SimulatedTests

__all__ = ["Draws", "SimulatedTests", "WildWeights", "wild_weights"]
