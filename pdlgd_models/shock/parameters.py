"""The recovery-shock model, as the numbers that its computations need.

An obligor defaults when r_a F + sqrt(1 - r_a^2) e exceeds Phi^-1(1 - PD), where e is its own
default noise. It then loses LR (1 + Upsilon r), where the loss rate LR is beta and

    r = R_RR G + sqrt(1 - R_RR^2) (rho_e x + sqrt(1 - rho_e^2) eta).

F, G, e and eta are standard normal. In Moody's model x is e. In Folpmers' it is the scenario's
default frequency over the mean PD, less 1. In the code, Upsilon is `shock` and R_RR is `r_rr`.

Source: van Vuuren, de Jongh and Verster, "The Impact of PD-LGD Correlation on Expected Loss and
Economic Capital", equations (3) to (5).
"""

from dataclasses import dataclass
from typing import Any

from ..numerics.normal import complement


@dataclass(frozen=True, kw_only=True)
class ShockParameters:
    """The checked parameters of one sector. `RecoveryShockModel` describes each."""

    pd: float
    lgd: float
    r_a: float
    r_rr: float
    rho_e: float
    shock: float
    certainty: float
    method: str
    clip: bool
    factor_correlation: float

    def beta_shapes(self, mean: Any) -> tuple[Any, Any]:
        """Return the two shapes of the beta loss rate LR that has this `mean`, elementwise."""
        return mean * self.certainty, (1 - mean) * self.certainty

    def recovery_factor(self, f: Any, rest: Any) -> Any:
        """Return G, given F and a standard normal `rest` that is independent of it, elementwise."""
        return self.factor_correlation * f + complement(self.factor_correlation) * rest
