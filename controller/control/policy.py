"""Decisions depend on these settings. `config/wr3.toml` explains each."""

from typing import Annotated

from pydantic import Field, PlainSerializer

from controller.formats.fields import Record
from controller.formats.rates import Rates
from controller.formats.values import Count, Name, Number, Word
from controller.network.model import Method, Sharing, Variant
from controller.protocol.claims import Allow

Seconds = Annotated[Number, Field(ge=0, le=1e9)]


class Policy(Record):
    failures: Count = 1
    min_failures: Count = 1
    method: Annotated[Method, Word] = "contingency"
    variant: Annotated[Variant, Word] = "restricted"
    time_limit: Seconds = Field(120.0, gt=0)
    settle: Seconds = 2.0
    max_settle: Seconds | None = None
    hold_down: Seconds = 1.0
    max_hold_down: Seconds = 30.0
    expiry: Seconds = Field(30.0, gt=0)
    forget: Seconds = Field(3600.0, gt=0)
    drift: Number = Field(0.2, ge=0, lt=1)
    stage_wait: Seconds = 3.0
    allow: Annotated[Allow, PlainSerializer(Allow.fields)] = Allow()
    home: Name | None = None
    sharing: Annotated[Sharing, Word] = "channel"
    rates: Rates = Rates()

    def budget(self, in_effect: int) -> int:
        return max(min(self.min_failures, self.failures), self.failures - in_effect)

    @property
    def longest_wait(self) -> float:
        return 5 * self.settle if self.max_settle is None else self.max_settle
