"""A network as a cache's key, for what depends on its graph alone."""

from dataclasses import dataclass, field

from cases.trusted.problem.network import Network


@dataclass(frozen=True)
class Topology:
    """Equal for networks whose buses are joined alike, such as the scenarios of a batch that change only loads."""

    graph: tuple[int, bytes, bytes]
    network: Network = field(compare=False)

    @staticmethod
    def of(network: Network) -> "Topology":
        return Topology((len(network.buses), network.pairs.i.tobytes(), network.pairs.j.tobytes()), network)
