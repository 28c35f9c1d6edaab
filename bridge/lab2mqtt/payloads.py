"""Parses the payloads of commands and requests, and limits their size and depth."""

import json
import math
from typing import NoReturn

from .errors import InvalidRequestError

LARGEST_PAYLOAD = 16 * 1024
DEEPEST_NESTING = 8
_TOO_DEEP = f"the payload is nested more than {DEEPEST_NESTING} deep"


def as_text(payload: bytes) -> str:
    if len(payload) > LARGEST_PAYLOAD:
        raise InvalidRequestError(f"the payload is larger than {LARGEST_PAYLOAD // 1024} KiB")
    try:
        return payload.decode().removeprefix("\ufeff").strip()
    except UnicodeDecodeError:
        raise InvalidRequestError("the payload is not UTF-8 text") from None


def as_object(text: str) -> dict[str, object]:
    try:
        value = _DECODER.decode(text)
    except RecursionError:
        raise InvalidRequestError(_TOO_DEEP) from None
    except json.JSONDecodeError as error:
        raise InvalidRequestError(f"the payload is not JSON: {error}") from None
    except ValueError:
        _refuse_number(text)
    if not isinstance(value, dict):
        raise InvalidRequestError('the payload must be a JSON object, such as {} or {"id": 1}')
    _check_depth(value, 1)
    return value


def _refuse_number(_text: str) -> NoReturn:
    raise InvalidRequestError("the payload holds a number that is not finite, or too long")


def _finite(text: str) -> float:
    return number if math.isfinite(number := float(text)) else _refuse_number(text)


def _check_depth(value: object, depth: int) -> None:
    if isinstance(value, dict | list):
        if depth > DEEPEST_NESTING:
            raise InvalidRequestError(_TOO_DEEP)
        for inner in value.values() if isinstance(value, dict) else value:
            _check_depth(inner, depth + 1)


_DECODER = json.JSONDecoder(parse_constant=_refuse_number, parse_float=_finite)
