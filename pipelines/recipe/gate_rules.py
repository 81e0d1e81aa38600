"""The recipe's `[gate]` table."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from pipelines.sources.options import Options, PathText, code_list

ANY_NEW = "new"  # in `hold_on`, it stands for any warning that the published build lacked


def _no_switch(value: object) -> object:
    if isinstance(value, bool):  # or `false`, meant to turn a rule off, would be a limit of 0
        raise ValueError("give a number, or leave the key out")
    return value


_Limit = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_no_switch)]


class GateRules(Options):
    max_lost_percent: Annotated[_Limit, Field(le=100)] | None = None
    max_change_m: _Limit | None = None
    checkpoints: PathText | None = None
    max_rmse_m: _Limit | None = None
    max_recoded_percent: Annotated[_Limit, Field(le=100)] | None = None
    max_bias_m: _Limit | None = None
    hold_on: Annotated[tuple[str, ...], code_list(ANY_NEW)] = ()

    @model_validator(mode="after")
    def _has_points_for_its_limit(self) -> Self:
        if self.max_rmse_m is not None and self.checkpoints is None:
            raise ValueError("max_rmse_m needs checkpoints, a table of surveyed heights")
        return self
