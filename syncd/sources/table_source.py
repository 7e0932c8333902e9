"""What a table's `Source` does alike on every engine."""

from abc import ABC, abstractmethod

from syncd.replica.source import Schema, SourceBusy, SourceUnavailable
from syncd.sources.rows import show_row
from syncd.sources.settings import SourceSettings


class TableSource(ABC):
    _settings: SourceSettings

    @property
    @abstractmethod
    def schema(self) -> Schema: ...

    def show(self, key: bytes, value: bytes) -> dict[str, object]:
        try:
            schema = self.schema
        except (SourceBusy, SourceUnavailable):
            return show_row(self._settings.key, (), key, value)
        return show_row(schema.key, schema.columns, key, value)

    def label(self, value: bytes) -> None:
        return None
