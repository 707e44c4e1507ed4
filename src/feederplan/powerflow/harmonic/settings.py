"""What a study says about harmonics."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from feederplan.base.settings import NotNegative, Number, OneOrMany, Positive, Settings, Share

NO_SPECTRUM = "none"


class OwnSpectrum(Settings):
    """Per cent of the fundamental current at each order."""

    orders: tuple[Positive, ...]
    percent: tuple[NotNegative, ...]
    angles_deg: tuple[Number, ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not len(self.orders) == len(self.percent) == len(self.angles_deg or self.orders):
            raise ValueError("its lists differ in length. Give one value for each order.")
        return self


class NonlinearLoads(Settings):
    """This `share` of every bus's load distorts, but where `share_by_bus` gives another."""

    spectrum: str | None = None
    share: Share = 0.0
    share_by_bus: dict[str, Share] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model_fields_set.isdisjoint(("share", "share_by_bus")):
            raise ValueError(
                "no share of the load is said to distort. Give one (--nonlinear-load)."
            )
        return self


class Inverters(Settings):
    """The existing generation at these buses distorts; by default, all of it."""

    spectrum: str | None = None
    buses: tuple[str, ...] | None = None


class Harmonics(Settings):
    """`spectrum` is that of new generators, and of any loads or inverters that name none.

    A spectrum is a bundled name, a key of `spectra`, or a file. `source_mva` is the short-circuit
    level of each source; it, `source_x_r` and `series_rl_share` belong to the full model.
    """

    model: Literal["full", "series"] = "full"
    spectrum: str | None = None
    loads: Annotated[tuple[NonlinearLoads, ...], OneOrMany] = ()
    inverters: Annotated[tuple[Inverters, ...], OneOrMany] = ()
    spectra: dict[str, OwnSpectrum] = Field(default_factory=dict)
    source_mva: Annotated[float, Field(ge=1e-3, le=1e9)] | None = None
    source_x_r: Annotated[float, Field(ge=0, le=1e3)] = 10.0
    series_rl_share: Share = 0.5
