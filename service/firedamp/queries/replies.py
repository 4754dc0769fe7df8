"""What the replies about figures have in common."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Pending = Annotated[bool, Field(description="Whether stored readings or changes still await the worker.")]


class Reply(BaseModel):
    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)
