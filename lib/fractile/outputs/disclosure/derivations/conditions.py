"""A tabulation's condition as a group, where it is made of plain comparisons.

The households where `region = 'east' AND age >= 41` are a cell of everyone, by region and age.
"""

import math
import re
from dataclasses import replace

from fractile.methods.dimensions import Dimension
from fractile.outputs.disclosure.derivations.axes import Axis, Place, spelt
from fractile.outputs.disclosure.system import BREAK, CellId, System

_AND = " and "
_NUMBER = r"-?\d+(?:\.\d*)?(?:e[-+]?\d+)?"
_COMPARISON = re.compile(rf"([\w.]+)(==?|<>|!=|<=?|>=?)(?:({_NUMBER})|'([^']*)')")


def population(where: str | None) -> str:
    """The condition in one spelling, whatever the order of its parts."""
    text = re.sub(
        rf"(?i)([\w.]+)\s+between\s+({_NUMBER})\s+and\s+({_NUMBER})",
        r"\1>=\2 and \1<=\3",
        where or "",
    )
    if re.search(r"(?i)\b(or|not|case|between)\b", text):
        return spelt(text)
    parts = (spelt(part) for part in re.split(r"(?i)\band\b", text))
    return _AND.join(sorted(re.sub(r"^\(([^()]*)\)$", r"\1", part) for part in parts))


def place_populations(system: System) -> None:
    """Tie each cell of a population to the cell of everyone that has the same households."""
    for name in [name for name in system.ids if isinstance(name, CellId) and name.population]:
        same, others, excluded = name, [], list[Place]()
        for part in name.population.split(_AND):
            if not (found := _COMPARISON.fullmatch(part)):
                others.append(part)
            elif found[2] in ("<>", "!="):
                excluded.append(_place(found[1], "=", found[3], found[4]))
            elif found[3] or found[2].startswith("="):
                same = _narrowed(same, _place(*found.groups()))
            else:
                others.append(part)
        if len(excluded) > 1 or len(others) == len(name.population.split(_AND)):
            continue
        same = same._replace(population=_AND.join(others))
        if not excluded:
            system.add(same, replace(system[name], kind="inner"))
            system.relate(same, [name])
        elif (
            same in system
            and (part_id := _narrowed(same, excluded[0])) in system
            and part_id != same
        ):
            system.relate(same, [name, part_id])


def _place(column: str, operator: str, number: str | None, text: str | None) -> Place:
    if operator.startswith("="):
        value = text if number is None else float(number)
        return Axis(Dimension(column=f'"{column}"'), [value]).place(value)
    end = float(number or 0)
    if operator in (">", "<="):  # An interval includes its lower end only.
        end = math.floor(end) + 1.0 if column == "age" else math.nextafter(end, math.inf)
    return BREAK + column, (end, math.inf) if operator.startswith(">") else (-math.inf, end)


def _narrowed(name: CellId, place: Place) -> CellId:
    axis, label = place
    own = dict(name.group).get(axis, label)
    if isinstance(own, tuple) and isinstance(label, tuple):
        own = max(own[0], label[0]), min(own[1], label[1])
    return name.within(axis, own)
