"""The base of every section of the project file."""

from pathlib import Path

from pydantic import BaseModel, ConfigDict, ValidationInfo


class Settings(BaseModel):
    """A section of the project file. A field's docstring is its entry in the settings reference."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, allow_inf_nan=False
    )


def project_folder(info: ValidationInfo) -> Path:
    """Inside a validator, the folder that the project file's relative paths start from."""
    return Path((info.context or {}).get("folder", "."))
