"""What the direction of a table's rows says about its source, and about whose load a row holds."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from feederplan.base.errors import FeederError, some_of
from feederplan.network.elements import Branch
from feederplan.network.topology import connected_groups, grow_tree

LOAD_ENDS = ("to_bus", "far_end")


@dataclass(frozen=True)
class BranchRows:
    """`loaded` holds the positions of the rows that have a load."""

    buses: Sequence[str]
    branches: Sequence[Branch]
    loaded: Sequence[int]

    def _edges(self) -> list[tuple[int, int]]:
        position = {bus: index for index, bus in enumerate(self.buses)}
        return [(position[b.from_bus], position[b.to_bus]) for b in self.branches if b.closed]

    def infer_source(self, name: str, loaded_buses: Collection[str]) -> str:
        """The one bus of the main network that no row feeds and that has no load.

        For the first bus, either sign is enough if no other bus shows it.
        """
        buses, branches, loaded = self.buses, self.branches, set(self.loaded)
        main = max(connected_groups(len(buses), self._edges()), key=len)
        fed = {b.to_bus for row, b in enumerate(branches) if b.closed or row in loaded}
        unfed = [buses[index] for index in sorted(main) if buses[index] not in fed]
        candidates = [bus for bus in unfed if bus not in loaded_buses]
        unloaded = [buses[index] for index in sorted(main) if buses[index] not in loaded_buses]
        # Where rows run both ways, a junction with no load may be unfed by chance.
        is_sure = len(unfed) == 1 or bool(loaded) or candidates[:1] == unloaded[:1]
        if len(candidates) == 1 and is_sure:
            return candidates[0]
        if unfed == [buses[0]] or unloaded == [buses[0]]:
            return buses[0]
        clue = f"Buses that are never a to_bus: {some_of(unfed)}." if unfed else ""
        raise FeederError(
            f"{name}: the source cannot be told from the rows. {clue or 'Every bus is a to_bus.'} "
            'Name the source with --source-bus, or in a line "# source_bus: ...".'
        )

    def load_buses(self, sources: Sequence[str], loads_at: str | None) -> list[str]:
        """The bus that takes the load of each loaded row.

        That is `to_bus`, unless rows were written backwards. Rows that run against the flow were
        either written so, or are right as they stand because ties were switched or the source
        moved.
        """
        buses, loaded = self.buses, [self.branches[row] for row in self.loaded]
        as_written = [branch.to_bus for branch in loaded]
        position = {bus: index for index, bus in enumerate(buses)}
        roots = [position[bus] for bus in dict.fromkeys(sources) if bus in position]
        tree = grow_tree(len(buses), self._edges(), roots)
        if loads_at == "to_bus" or len(tree.order) < len(buses):
            return as_written
        depth = dict(zip(buses, tree.depth.tolist(), strict=True))
        far_ends = [max(b.to_bus, b.from_bus, key=depth.__getitem__) for b in loaded]
        has_far_ends = tree.loops == 0 and all(b.closed for b in loaded)
        if far_ends == as_written or (loads_at == "far_end" and has_far_ends):
            return far_ends
        backward = next(b for b, far in zip(loaded, far_ends, strict=True) if far != b.to_bus)
        if loads_at is None:
            if len(set(as_written)) == len(as_written) and self._lead_everywhere(sources):
                return as_written
            fed = [b.to_bus for b in self.branches if b.closed]
            if has_far_ends and len(set(fed)) < len(fed):
                return far_ends
        advice = (
            "Give --loads-at to_bus or --loads-at far_end"
            if has_far_ends
            else "With loops or open rows there is no far end, so give --loads-at to_bus"
        )
        raise FeederError(
            f"{backward.origin}: branch {backward.name} runs towards the source, so its load may "
            f"belong to either end. {advice}, or move the loads to a bus table."
        )

    def _lead_everywhere(self, sources: Sequence[str]) -> bool:
        onward: dict[str, list[str]] = {}
        for branch in self.branches:
            onward.setdefault(branch.from_bus, []).append(branch.to_bus)
        reached = list(sources)
        for bus in reached:
            reached += onward.pop(bus, [])
        return set(reached).issuperset(self.buses)
