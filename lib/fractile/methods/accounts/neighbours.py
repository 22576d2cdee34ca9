"""The accounts blur a median as ``rank`` does. Two windows that nearly agree would give away the
few households by which they differ."""

from contextlib import suppress
from typing import Annotated, Any

from pydantic import Field, ValidationInfo, model_validator

from fractile.methods.accounts.settings import AccountsSettings
from fractile.methods.rank.settings import RankSettings
from fractile.project.settings import Assumed


class AccountsWithNeighbours(AccountsSettings):
    """Quarterly wealth accounts."""

    neighbours: Annotated[int, Assumed(listed=False)] = Field(
        RankSettings().neighbours, exclude=True
    )

    @model_validator(mode="before")
    @classmethod
    def _take_those_of_rank(cls, given: Any, info: ValidationInfo) -> Any:
        section = ((info.context or {}).get("sections") or {}).get("rank")
        if isinstance(given, dict) and "neighbours" in given and info.context:
            raise ValueError("neighbours is a setting of [rank]: write it there")
        if isinstance(given, dict) and isinstance(section, dict) and "neighbours" in section:
            with suppress(ValueError):  # That section's own check reports its faults.
                rank = RankSettings(neighbours=section["neighbours"])
                return given | {"neighbours": rank.neighbours}
        return given
