"""`Finding`, and `AuditLimits`, which makes findings under one rule set."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, SupportsFloat

from sartwin.fdtd.phantom.shell import Shell
from sartwin.twin.measurement.audit.rule_table import AUDIT_RULES
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.rules.rule_sets import RULES_OF_PART, resolve_rules
from sartwin.twin.measurement.rules.tables import Rules

Part = Literal[1, 2]


@dataclass(frozen=True)
class Finding:
    """One violation of an audit rule, as `Run.audit` and `Control.audit` return it. `str()` gives it as one line.

    Attributes:
        rule: The name of the rule that was broken, such as "zoom-step". The reference lists every audit rule.
        clause: The standard and the clause that set the rule, such as "IEC 62209-2, 6.3.1".
        limit: The maximum or the minimum that the rule allows, in `unit`.
        seen: The value that the auditor observed, in `unit`.
        unit: The unit of `limit` and `seen`, such as "mm" or "dB". It is empty for some counts.
        detail: What was wrong, in words.
        cause: The mistake or fault that most likely led to it.
        rules: The name of the rule set that the measurement was judged by, such as "fcc".
    """

    rule: str
    clause: str
    limit: float
    seen: float
    unit: str
    detail: str
    cause: str = ""
    rules: str = ""

    def __str__(self) -> str:
        figures = f"saw {self.seen:.3g} {self.unit}".rstrip() + f", where the limit is {self.limit:.3g}"
        source = f"{self.clause}, under the rules {self.rules}" if self.rules else self.clause
        cause = f". Likely cause: {self.cause}" if self.cause else ""
        return f"{self.rule}: {self.detail} ({figures}; {source}){cause}"


class AuditLimits(NamedTuple):
    """The rule set that an audit applies."""

    rules: Rules

    @classmethod
    def for_part(cls, part: int | None, bench: Bench) -> "AuditLimits":
        """Return the limits of one part of IEC 62209, or with None those of the bench's own rule set."""
        if part is None:
            return cls(bench.rules)
        at_head = isinstance(bench.phantom, Shell)
        return cls(resolve_rules(RULES_OF_PART[part], bench.device.frequency_mhz, at_head=at_head))

    def finding(
        self, rule: str, limit: float, seen: SupportsFloat, unit: str, detail: str, cause: str | None = None
    ) -> Finding:
        """Return a finding that cites the rule set. Without a `cause`, it names the rule's usual one.

        Raises:
            LookupError: If `AUDIT_RULES` has no such rule.
        """
        if rule not in AUDIT_RULES:
            raise LookupError(f"the audit rule {rule!r} is not declared; add it to AUDIT_RULES")
        declared = AUDIT_RULES[rule]
        if declared.table:
            clause = getattr(self.rules, declared.table).clause
        elif self.rules.audit_clauses == RULES_OF_PART[1]:
            clause = f"IEC 62209-1, {declared.part_1_clause}"
        else:
            clause = f"IEC 62209-2, {declared.part_2_clause}"
        cause = cause or declared.usual_cause
        return Finding(rule, clause, float(limit), round(float(seen), 4), unit, detail, cause, self.rules.name)
