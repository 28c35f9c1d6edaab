"""Learns the stray bytes that units put around their replies, such as 0x00 or a line end."""

_LONGEST = 4
_MOST_KEPT = 4
_FORGOTTEN_AFTER = 60.0


class _PaddingSide:
    """The padding on one side of the replies. Bytes count once a unit has sent them twice."""

    def __init__(self) -> None:
        self.known: tuple[bytes, ...] = ()
        self._last_by_unit: dict[int, bytes] = {}
        self._seen_at: dict[bytes, float] = {}

    def learn(self, unit: int, extra: bytes, now: float) -> None:
        if extra:
            if extra == self._last_by_unit.get(unit):
                self._seen_at[extra] = now
            self._last_by_unit[unit] = extra
        fresh = [item for item in self._seen_at.items() if now - item[1] < _FORGOTTEN_AFTER]
        self._seen_at = dict(fresh[-_MOST_KEPT:])
        self.known = tuple(self._seen_at)


class PaddingBytes:
    """Learns the padding of one line: bytes that its units always send before or after replies.

    Noise does not repeat itself, so what does is padding, and need not make a reply doubtful.
    """

    def __init__(self) -> None:
        self.leading, self.trailing = _PaddingSide(), _PaddingSide()
        self._units_with_trailing: set[int] = set()

    def __bool__(self) -> bool:
        return bool(self.leading.known or self.trailing.known)

    def expects_trailing(self, owner: object) -> bool:
        return id(owner) in self._units_with_trailing

    def learn(self, owner: object, received: bytes, frame: bytes, now: float) -> None:
        """Learn from `received`, which is the reply `frame` with only stray bytes around it."""
        before, _, after = received.partition(frame)
        for side, extra in ((self.leading, before), (self.trailing, after)):
            # Bytes that begin like the reply are more likely a second device at that address.
            if len(extra) <= _LONGEST and not extra.startswith(frame[:2]):
                side.learn(id(owner), extra, now)
        if after in self.trailing.known:
            self._units_with_trailing.add(id(owner))
        else:
            self._units_with_trailing.discard(id(owner))
