"""The dyadic kernel: two rows may be correlated if they share a member, in either role."""

import numpy as np
from scipy import sparse

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping, compact
from gstar_core.errors import InputError
from gstar_core.inference.dependence.members import members_of
from gstar_core.inference.dependence.record import Dependence
from gstar_core.model.findings import Finding
from gstar_core.sample.selection import Sample


def dyads(sample: Sample, first: str, second: str) -> Dependence:
    """The dependence among the unordered pairs of members that two columns name (methods.md, V15)."""
    sides = [sample.grouping(first), sample.grouping(second)]
    named = members_of(sample, first, second)
    numbers = {member: number for number, member in enumerate(sorted(set(named), key=str))}
    members = np.array([numbers[member] for member in named])
    ends = members[sides[0].codes], members[sides[0].count + sides[1].codes]
    if (count := len(numbers)) < 4:
        detail = f"'{first}' and '{second}' name {count} members, so every two rows share one and there is no variance"
        raise InputError("too_few_clusters", detail, "cluster")
    codes, keys = compact(np.minimum(*ends) * count + np.maximum(*ends), count**2)
    low, high = np.divmod(keys, count)
    has_two = low != high
    places = np.append(low, high[has_two]), np.append(np.arange(len(keys)), np.flatnonzero(has_two))
    membership = sparse.csr_array((np.ones(len(places[0])), places), (count, len(keys)))

    def products(values: Floats) -> Floats:
        by_member = membership @ values
        counted_twice = values[has_two]
        total: Floats = by_member.T @ by_member - counted_twice.T @ counted_twice
        return total

    message = (
        f"no id is in both '{first}' and '{second}', so this is two-way clustering; if a member can take either role, "
        "write its id alike in both"
    )
    return Dependence(
        groups=Grouping(f"{first} with {second}", codes, len(keys)),
        products=products,
        count=count,
        source=f"the pairs of {count:,} members",
        independent="independent groups",
        notices=[Finding("no_shared_members", message)] * (count == len(members)),
    )
