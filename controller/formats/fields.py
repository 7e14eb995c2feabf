"""The bases of pydantic's models, and its validation errors as people can read them."""

from functools import cache
from typing import Any, ClassVar, Self, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidatorFunctionWrapHandler,
    model_validator,
)
from pydantic_core import ErrorDetails

from controller.errors import InputError
from controller.formats.structs import Fault, InvalidError, first_few
from controller.formats.values import Version, match_keys, shown, spellings_of


@cache
def _spellings(model: type[BaseModel]) -> dict[str, str]:
    return spellings_of(model.model_fields)


class Foreign(BaseModel):
    """A record of another program's format. Keys match in any case; null is the same as absent."""

    model_config = ConfigDict(frozen=True, defer_build=True)
    refuses_unknown_keys: ClassVar[bool] = False
    refuses_repeats: ClassVar[bool] = True
    """Otherwise a key with two values is only a bad value of that field."""

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        return match_keys(data, _spellings(cls), cls.refuses_unknown_keys, cls.refuses_repeats)

    @classmethod
    def field_types(cls) -> dict[str, Any]:
        return {name: field.annotation for name, field in cls.model_fields.items()}

    @classmethod
    def read(cls, data: object) -> Self:
        return validated(cls, data)


class Record(Foreign):
    """A record of one of wr3's own formats, where an unknown key is a typing mistake."""

    refuses_unknown_keys = True


class Versioned(Record):
    version: Version = 1


Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], data: Any) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise refusal(error.errors(include_url=False)) from None
    except RecursionError:
        raise InputError("is nested too deeply") from None


def refusal(problems: list[ErrorDetails]) -> InputError:
    return InputError(first_few([explain(problem) for problem in problems[:3]], len(problems)))


def checked_for(subject: str, check: ValidatorFunctionWrapHandler, value: object) -> object:
    """Runs a field's own check, and adds to its complaint whose value that was."""
    try:
        return check(value)
    except ValidationError as error:
        raise ValueError(f"{explain(error.errors()[0])} ({subject})") from None


def explain(problem: ErrorDetails) -> str:
    if isinstance(inner := problem.get("ctx", {}).get("error"), InvalidError):
        return str(InvalidError(inner.under(*problem["loc"])))
    cause = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if problem["type"] == "missing":
        cause = "is missing"
    elif problem["type"] in ("model_type", "dict_type"):
        cause = f"must be a table of keys, not {shown(problem['input'])}"
    elif problem["type"] == "too_long":
        cause = f"has more than the limit of {problem['ctx']['max_length']:,} entries"
    elif problem["type"] != "value_error":
        cause = f"{cause.partition(', unable')[0]}, not {shown(problem['input'])}"
    return str(Fault(problem["loc"], cause))
