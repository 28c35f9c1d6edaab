"""Learns the stray bytes that units put around their replies, such as 0x00 or a line end."""

_LONGEST = 4
_MOST_KEPT = 4
_FORGOTTEN_AFTER = 60.0


class _Strays:
    """Those on one side of the replies. Noise does not repeat itself, so twice makes a habit."""

    def __init__(self) -> None:
        self.usual: tuple[bytes, ...] = ()
        self._last_of: dict[int, bytes] = {}
        self._seen_at: dict[bytes, float] = {}

    def note(self, unit: int, stray: bytes, now: float) -> None:
        if stray:
            if stray == self._last_of.get(unit):
                self._seen_at[stray] = now
            self._last_of[unit] = stray
        fresh = [item for item in self._seen_at.items() if now - item[1] < _FORGOTTEN_AFTER]
        self._seen_at = dict(fresh[-_MOST_KEPT:])
        self.usual = tuple(self._seen_at)


class PaddingBytes:
    def __init__(self) -> None:
        self.leads, self.trails = _Strays(), _Strays()
        self._trailing: set[int] = set()

    def __bool__(self) -> bool:
        return bool(self.leads.usual or self.trails.usual)

    def awaits_trail(self, owner: object) -> bool:
        return id(owner) in self._trailing

    def note(self, owner: object, heard: bytes, frame: bytes, now: float) -> None:
        """`heard` is a reply with nothing but stray bytes around it."""
        lead, _, trail = heard.partition(frame)
        for side, stray in ((self.leads, lead), (self.trails, trail)):
            # What begins like the reply is rather a second device at the same address.
            if len(stray) <= _LONGEST and not stray.startswith(frame[:2]):
                side.note(id(owner), stray, now)
        if trail in self.trails.usual:
            self._trailing.add(id(owner))
        else:
            self._trailing.discard(id(owner))
