"""Comparing and listing names as people type them."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_COCHRANE_TAG = re.compile(r"^domain \(judge?ment\):|\Wjudge?ment\W*$", re.IGNORECASE)


@lru_cache(maxsize=4096)
def squash(name: str) -> str:
    """Reduce a name to lower-case letters and digits: ``% Male`` becomes ``percentmale``."""
    text = unicodedata.normalize("NFKC", name).casefold().replace("%", "percent")
    return re.sub(r"[\W_]", "", text)


@lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[str, ...]:
    """Split a name into lower-case words and numbers: ``meanBMI_12m`` has four."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return tuple(re.findall(r"[^\W\d_]+|\d+", text.casefold().replace("%", " percent ")))


@lru_cache(maxsize=4096)
def label_key(label: str) -> str:
    """Make labels equal that differ only in letter case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


def column_key(header: object) -> str:
    """Squash a header, less Cochrane's tags, as in ``Domain (judgement): Overall bias``."""
    return squash(_COCHRANE_TAG.sub("", str(header)))


def listed(names: Iterable[object], most: int = 12, conjunction: str = "and") -> str:
    """Write ``A, B and C``, cutting a long list short."""
    shown = [str(name)[:80] for name in names]
    if len(shown) > most:
        shown[most:] = [f"{len(shown) - most:,} more"]
    return f" {conjunction} ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def counted(count: int, noun: str, plural: str = "") -> str:
    """Write ``1 row`` or ``2 rows``."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
