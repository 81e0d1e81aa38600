"""The keys of a recipe's `[gate]` table."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from pipelines.sources.options import Options, PathText, code_list

ANY_NEW = "new"  # In `hold_on`, this stands for any warning that the published build lacked.


def _refuse_boolean(value: object) -> object:
    if isinstance(value, bool):  # `false`, meant to turn a rule off, would become a limit of 0.
        raise ValueError("give a number, or leave the key out")
    return value


_Limit = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_refuse_boolean)]


class GateRules(Options):
    """The `[gate]` table: rules that a build must keep, or else be held back unpublished."""

    max_lost_percent: Annotated[_Limit, Field(le=100)] | None = None
    """Hold the build if more than this percentage of the published nodes lose their height. Unset,
    there is no limit."""
    max_change_m: _Limit | None = None
    """Hold the build if any node's height rises or falls by more than this many metres. Unset,
    there is no limit."""
    checkpoints: PathText | None = None
    """The path of a table of surveyed heights, at which the build's errors are reported. It holds
    no build without `max_rmse_m`."""
    max_rmse_m: _Limit | None = None
    """Hold the build if the RMSE at the `checkpoints` is over this many metres, if none of them has
    a height, or if one loses its height. Unset, there is no limit."""
    max_recoded_percent: Annotated[_Limit, Field(le=100)] | None = None
    """Hold the build if more than this percentage of the published surface codes change or are
    lost. Unset, there is no limit."""
    max_bias_m: _Limit | None = None
    """Hold the build if a source file's median difference from the earlier sources, or an
    unexplained step between hand-scaled sheets, is over this many metres. Unset, there is no limit.
    """
    hold_on: Annotated[tuple[str, ...], code_list(ANY_NEW)] = ()
    """Hold the build if it has a finding with one of these codes. The word "new" stands for any
    warning or seam that the published build lacked."""

    @model_validator(mode="after")
    def _require_checkpoints(self) -> Self:
        if self.max_rmse_m is not None and self.checkpoints is None:
            raise ValueError("max_rmse_m needs checkpoints, a table of surveyed heights")
        return self
