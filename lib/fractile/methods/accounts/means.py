"""A recipe's means: what similar households of the same wave have, for each household."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fractile.errors import FractileError
from fractile.methods.accounts.groups import MOST_CATEGORIES
from fractile.methods.accounts.recipe import PLACE, GroupMean
from fractile.project.expressions import as_flags, as_numbers, evaluate

MeanSums = dict[str, dict[str, np.ndarray]]
"""By mean and group: the weight of the households that count, and their weighted sum."""


def sum_groups(rows: pa.Table, means: Mapping[str, GroupMean]) -> MeanSums:
    found: MeanSums = {}
    for name, mean in means.items():
        values, met = evaluate(PLACE, rows, [mean.of, mean.where])
        amounts = as_numbers(PLACE, values, mean.of)
        weight = rows["weight"].to_numpy() * (as_flags(PLACE, met, mean.where) & ~np.isnan(amounts))
        codes, groups = _groups(rows, name, mean)
        sums = [
            np.bincount(codes, w, len(groups)) for w in (weight, weight * np.nan_to_num(amounts))
        ]
        found[name] = dict(zip(groups, np.column_stack(sums), strict=True))
    return found


def with_means(rows: pa.Table, means: Mapping[str, GroupMean], sums: MeanSums) -> pa.Table:
    """With a column for each mean. It is null in a group where no household counts."""
    added = {}
    for name, mean in means.items():
        codes, groups = _groups(rows, name, mean)
        weight, total = np.reshape([sums[name][group] for group in groups], (-1, 2)).T
        # The last digits of a sum depend on the order of its tasks, and would decide comparisons.
        rounded = [float(f"{each:.11g}") for each in total / np.where(weight > 0, weight, np.nan)]
        added[name] = pa.array(np.array(rounded)[codes], from_pandas=True)
    return pa.table(dict(zip(rows.column_names, rows.columns, strict=True)) | added)


def _groups(rows: pa.Table, name: str, mean: GroupMean) -> tuple[np.ndarray, list[str]]:
    texts = [each.cast(pa.string()).fill_null("") for each in evaluate(PLACE, rows, mean.by)]
    joined = pc.binary_join_element_wise(
        pa.chunked_array([pa.repeat("", len(rows))]), *texts, "\x1f"
    )
    encoded = joined.combine_chunks().dictionary_encode()
    if len(encoded.dictionary) > 10 * MOST_CATEGORIES:
        raise FractileError(
            f"{PLACE}: the mean '{name}' has more than {10 * MOST_CATEGORIES:,} groups. Put "
            "fewer or wider ones in its `by`."
        )
    return np.asarray(encoded.indices), encoded.dictionary.to_pylist()
