"""What was assumed about a row, and what is wrong with it."""

from dataclasses import dataclass


@dataclass(slots=True)
class Notes:
    """A row's remarks, warnings and failures. The worst of them sets its status."""

    remarks: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    failures: tuple[str, ...] = ()

    def remark(self, text: str) -> None:
        """Record an assumption or a step."""
        self.remarks += (text,)

    def warn(self, text: str) -> None:
        """Record a reason to doubt the result."""
        self.warnings += (text,)

    def fail(self, text: str) -> None:
        """Record a reason why there is no result."""
        self.failures += (text,)

    def __add__(self, other: "Notes") -> "Notes":
        return Notes(
            self.remarks + other.remarks,
            self.warnings + other.warnings,
            self.failures + other.failures,
        )

    def copy(self) -> "Notes":
        """Return notes that can grow without changing these."""
        return Notes(self.remarks, self.warnings, self.failures)

    @property
    def status(self) -> str:
        """``ok``, ``warning`` or ``failed``."""
        return "failed" if self.failures else "warning" if self.warnings else "ok"

    @property
    def text(self) -> str:
        """All notes, worst first."""
        return " | ".join(dict.fromkeys(self.failures + self.warnings + self.remarks))
