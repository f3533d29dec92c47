"""What a config makes a node leave on its broker and in Home Assistant."""

import contextlib
from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import BaseModel, Field, ValidationError

from hushrelay._config.fields import Name
from hushrelay._config.schema import Config
from hushrelay._service.mqtt import home_assistant
from hushrelay._service.mqtt.home_assistant import Entity
from hushrelay._service.mqtt.topics import RETAINED, NodeTopic

_Topic = Annotated[str, Field(pattern=r"^[^+#\x00]+$")]


class _Discovery(BaseModel):
    components: dict[str, Entity]


class Footprint(BaseModel):
    node: Name
    topics: set[_Topic]  # retained, below the node's own
    discovery_topic: _Topic
    entities: dict[str, Entity]
    starts_left: int = 3  # at which to remove it once it is out of date, since Home Assistant may be down

    @classmethod
    def of(cls, config: Config) -> Self:
        announced = home_assistant.discovery(config) if config.home_assistant.enabled else {"components": {}}
        return cls(
            node=config.node,
            topics={NodeTopic.STATUS.of(config.node), NodeTopic.HEALTH.of(config.node)}
            | {kind.of(config.node, relay) for relay in config.relays for kind in RETAINED},
            discovery_topic=home_assistant.discovery_topic(config.home_assistant.prefix, config.node),
            entities=announced["components"],
        )

    @classmethod
    def found(cls, node: str, discovery_topic: str, retained: Mapping[str, bytes]) -> Self:
        """As a broker retains it. Any client may have published that."""
        entities = {}
        with contextlib.suppress(ValidationError):
            entities = _Discovery.model_validate_json(retained.get(discovery_topic, b"")).components
        return cls(
            node=node, topics={*retained} - {discovery_topic}, discovery_topic=discovery_topic, entities=entities
        )

    def __bool__(self) -> bool:
        return bool(self.topics or self.entities)

    def __or__(self, other: Self) -> Self:
        both = {"topics": self.topics | other.topics, "entities": self.entities | other.entities}
        return self.model_copy(update=both | {"starts_left": max(self.starts_left, other.starts_left)})

    def __sub__(self, other: Self) -> Self:
        kept = other.entities if other.discovery_topic == self.discovery_topic else {}
        entities = {key: entity for key, entity in self.entities.items() if key not in kept}
        return self.model_copy(update={"topics": self.topics - other.topics, "entities": entities})


def relay_filters(node: str) -> list[str]:
    return [kind.of(node, "+") for kind in RETAINED]
