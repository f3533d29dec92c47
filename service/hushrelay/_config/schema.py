"""Every config key, with its type, default and meaning. A test holds docs/configuration.md to this."""

import ipaddress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    StrictBool,
    ValidationInfo,
    field_validator,
    model_validator,
)

from hushrelay._config.fields import File, Host, Name, Real, Table, Whole, lower, read_secret, rig_name, topic_prefix
from hushrelay._config.mqtt import MqttConfig
from hushrelay._errors import UserError
from hushrelay._files.data_sheet import PART_ADVICE, DataSheetTable
from hushrelay._files.profile import load_profile
from hushrelay._files.tables import mistakes, suggestion
from hushrelay._relay.model.relay import LEAST_HOLD_SHARE, Load, Profile
from hushrelay._relay.tutor.catalogue import LEARNERS, learner_name
from hushrelay._rigs.catalogue import effective_options, options_model
from hushrelay._rigs.kinds import BUILT_IN, RigKind, kind_of

MOST_RELAYS = 64
LONGEST_TIMER_S = 31 * 24 * 3600.0
_REAL_MIN_INTERVAL_S = 10.0  # the reference relay's data sheet allows 360 loaded cycles an hour
_SIMULATED_MIN_INTERVAL_S = 0.05  # and 72,000 unloaded ones


class DashboardConfig(Table):
    host: Host = "127.0.0.1"
    port: Whole = Field(default=8080, ge=1, le=65535)
    token: SecretStr | None = None
    token_file: File | None = None
    token_env: str | None = None
    allowed_hosts: tuple[Annotated[Host, BeforeValidator(lower)], ...] = ()

    @property
    def on_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    @model_validator(mode="after")
    def _is_guarded(self) -> Self:
        self._one_source("token")
        if (self.allowed_hosts or not self.on_loopback) and not (self.token or self.token_file or self.token_env):
            raise ValueError("anywhere but on loopback the dashboard needs a token, token_file or token_env")
        return self

    def read_token(self) -> str | None:
        return read_secret("dashboard.token", self.token, self.token_file, self.token_env)


class HomeAssistantConfig(Table):
    enabled: StrictBool = True
    prefix: Annotated[str, AfterValidator(topic_prefix)] = "homeassistant"


class MicrophoneConfig(Table):
    device: str = Field(min_length=1)
    rate_hz: Whole | None = Field(default=None, ge=8000, le=384000)
    channel: Whole = Field(default=1, ge=1, le=32)


class RealTimeConfig(Table):
    cpu: Whole | None = Field(default=None, ge=0)
    priority: Whole = Field(default=80, ge=1, le=99)


class InterlockConfig(Table):
    relays: tuple[str, ...] = Field(min_length=2)
    dead_time_s: Real = Field(default=0.1, ge=0.0, le=3600.0)


class RelayConfig(Table):
    ADVICE: ClassVar[dict[str, str]] = PART_ADVICE | {"name": "did you mean label?"}

    rig: Annotated[str, BeforeValidator(rig_name)]
    options: dict[str, Any] = Field(default_factory=dict)
    label: str | None = Field(default=None, min_length=1, max_length=100)
    description: str | None = Field(default=None, min_length=1, max_length=300)
    show_as: Annotated[Literal["switch", "light", "fan", "valve"], BeforeValidator(lower)] = "switch"
    learner: str = Field(default="auto", max_length=200)
    profile: File | None = None
    data_sheet: DataSheetTable | None = None
    min_interval_s: Real = Field(default=_REAL_MIN_INTERVAL_S, ge=0.0, le=LONGEST_TIMER_S)
    power_on: Annotated[Literal["off", "on", "restore"], BeforeValidator(lower)] = "off"
    auto_off_s: Real | None = Field(default=None, gt=0.0, le=LONGEST_TIMER_S)
    resistance_20c_ohm: Real | None = Field(default=None, gt=0.0)
    load: Annotated[Load, BeforeValidator(lower)] = Load.NONE
    hold_share: Real = Field(default=1.0, ge=LEAST_HOLD_SHARE, le=1.0)

    @field_validator("rig")
    @classmethod
    def _is_a_rig(cls, rig: str) -> str:
        if rig not in BUILT_IN:
            try:
                effective_options(rig, {})
            except UserError as error:
                raise ValueError(f"{error}{suggestion(rig, BUILT_IN)}") from None
        return rig

    @field_validator("learner")
    @classmethod
    def _is_a_learner(cls, learner: str) -> str:
        try:
            return learner_name(learner.strip())
        except UserError as error:
            raise ValueError(f"{error}{suggestion(learner, LEARNERS)}") from None

    @field_validator("options")
    @classmethod
    def _suit_the_rig(cls, options: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        """Checked here first, so that each mistake is found at its own key."""
        if (rig := info.data.get("rig")) in BUILT_IN:
            folded = {key.lower(): value for key, value in options.items()}
            try:
                options_model(rig).model_validate(folded, context=info.context)
            except UserError as error:
                raise ValueError(str(error)) from None
        return options

    @model_validator(mode="after")
    def _fill_in_for_rig(self, info: ValidationInfo) -> Self:
        if self.profile and self.data_sheet:
            raise ValueError("give only one of profile and data_sheet")
        try:
            options = effective_options(self.rig, self.options, (info.context or {}).get("folder", Path()))
        except UserError as error:
            raise ValueError(str(error)) from None
        defaults: dict[str, Any] = {"options": options}
        if self.kind.simulated and "min_interval_s" not in self.model_fields_set:
            defaults["min_interval_s"] = _SIMULATED_MIN_INTERVAL_S
        self.__dict__.update(defaults)
        return self

    @property
    def kind(self) -> RigKind:
        return kind_of(self.rig)

    def read_profile(self) -> Profile:
        profile = self.data_sheet.profile() if self.data_sheet else load_profile(self.profile)
        return replace(profile, load=self.load, hold_share=self.hold_share)


class ViewerConfig(Table):
    """All that a dashboard, or the removal of a node, needs."""

    mqtt: MqttConfig = MqttConfig()
    dashboard: DashboardConfig = DashboardConfig()
    home_assistant: HomeAssistantConfig = HomeAssistantConfig()


class Config(ViewerConfig):
    node: Name
    state_dir: File = Field(default=Path("state"), validate_default=True)
    save_interval_s: Real = Field(default=5.0, ge=0.1, le=3600.0)
    record_trouble: StrictBool = True
    record_sound: StrictBool = True
    microphone: MicrophoneConfig | None = None
    realtime: RealTimeConfig = RealTimeConfig()
    relays: dict[Name, RelayConfig] = Field(min_length=1, max_length=MOST_RELAYS)
    interlocks: dict[Name, InterlockConfig] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _interlocks_hold(self) -> Self:
        for name, group in self.interlocks.items():
            path = ("interlocks", name, "relays")
            for relay in group.relays:
                if relay not in self.relays:
                    raise mistakes({path: f"there is no relay {relay!r}{suggestion(relay, self.relays)}"})
            if len(set(group.relays)) < len(group.relays):
                raise mistakes({path: "a relay is listed twice"})
            if sum(self.relays[relay].power_on == "on" for relay in group.relays) > 1:
                raise mistakes({path: 'only one of these can have power_on = "on"'})
        return self

    @model_validator(mode="after")
    def _wiring_is_distinct(self) -> Self:
        owners: dict[tuple[Any, ...], str] = {}
        for name, relay in self.relays.items():
            for key in relay.kind.distinct_options:
                owner = owners.setdefault((relay.rig, key, relay.options[key]), name)
                if owner != name:
                    raise mistakes({("relays", name): f"options.{key} is already used by relay {owner!r}"})
        return self
