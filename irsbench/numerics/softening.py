"""Running a user's function with its edges rounded off, for a search. No score ever comes from here."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

LINEAR_BELOW = 0.5  # the share of the entries' size below which a soft minimum stops being logarithmic
INSIDE = 5e-5  # how far within a test for −inf a search aims, since such a test has no allowance

_SIGNS = {"amin": 1, "min": 1, "minimum": 1, "amax": -1, "max": -1, "maximum": -1}
_COMPARISONS = {"ge": 1, "gt": 1, "le": -1, "lt": -1}


class Condition(NamedTuple):
    """A boolean tensor is true where all of `holds` are positive, and false where all of `fails` are."""

    holds: list[Tensor] | None
    fails: list[Tensor] | None
    flags: Tensor


class Softening(TorchFunctionMode):
    """Within it, minima, maxima and clamps of tensors that have gradients are smooth.

    A test that makes a value infinite, as `where(rate >= 2, rate, -inf)` does, is left out. Its two sides
    become a constraint, which has a gradient.
    """

    def __init__(self) -> None:
        self.sharpness = math.inf
        """A soft minimum of K numbers is above the true one by a share of about log(K) / sharpness."""
        self.kinks = 0
        """The number of edges in the last run."""
        self.margins: list[Tensor] = []
        """The constraints that the last run's tests stood for, each (n, c)."""
        self._conditions: dict[int, Condition] = {}
        # By the number of an edge, what its first values showed. The function must not change after that.
        self._scales: dict[int, float] = {}
        self._positive: dict[int, bool] = {}

    def __enter__(self) -> "Softening":
        self.kinks = 0
        self.margins = []
        self._conditions = {}
        super().__enter__()  # type: ignore[no-untyped-call]
        return self

    def __torch_function__(
        self, function: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        result = function(*args, **kwargs)
        name = getattr(function, "__name__", "").strip("_")
        if name in _SIGNS:
            return self._extreme(_SIGNS[name], name, result, args, kwargs)
        if name in ("clamp", "clip", "clamp_min", "clamp_max", "relu") and result.requires_grad:
            return self._clamp(name, result, args, kwargs)
        if name in ("where", "masked_fill") and len(args) == 3:
            return self._without_test(function, result, args)
        if isinstance(result, Tensor) and result.dtype == torch.bool and args:
            self._follow(name, result, args)
        return result

    def _extreme(self, sign: int, name: str, result: Any, args: Any, kwargs: Any) -> Any:
        exact = result if isinstance(result, Tensor) else result.values
        if not exact.requires_grad or not args:
            return result
        self.kinks += 1
        if self.sharpness == math.inf:
            return result
        second = args[1] if len(args) > 1 else kwargs.get("dim", kwargs.get("axis", kwargs.get("other")))
        if isinstance(second, Tensor):
            return (
                sign * self._soft_minimum(sign * torch.stack(torch.broadcast_tensors(args[0], second)), 0)[0]
            )
        axes = tuple(range(args[0].ndim)) if second is None else second
        soft = (sign * self._soft_minimum(sign * args[0], axes)).reshape(exact.shape)
        return soft if isinstance(result, Tensor) else type(result)((soft, result.indices))

    def _soft_minimum(self, values: Tensor, axes: Any) -> Tensor:
        """Between the least value and the mean. It is taken of asinh, so that no unit or sign matters."""
        if self.kinks not in self._positive:
            self._positive[self.kinks] = bool((values >= 0).all() | (values <= 0).all())
        # Numbers of one sign, such as powers, may differ by orders of magnitude. So they end up logarithmic.
        share = min(1, (10 / self.sharpness) ** 2) if self._positive[self.kinks] else 1
        scale = share * LINEAR_BELOW * (values.square().mean(axes, keepdim=True) + 1e-200).sqrt()
        exponents = -self.sharpness * (values / scale).asinh()
        log_mean = exponents.logsumexp(axes, keepdim=True) - math.log(values.numel() / scale.numel())
        return scale * (-log_mean / self.sharpness).sinh()

    def _clamp(self, name: str, result: Tensor, args: Any, kwargs: Any) -> Tensor:
        limits = (
            dict(zip(("max",) if name == "clamp_max" else ("min", "max"), args[1:], strict=False)) | kwargs
        )
        limits = {"min": 0.0} if name == "relu" else limits
        self.kinks += 1
        if self.sharpness == math.inf:
            return result
        values: Tensor = args[0]
        for sign, limit in ((-1, limits.get("min")), (1, limits.get("max"))):
            if isinstance(limit, int | float) and limit == 0:
                width = self._usual_size(args[0]) / self.sharpness
                values = -sign * width * torch.nn.functional.softplus(-sign * values / width)
            elif isinstance(limit, Tensor) or (limit is not None and math.isfinite(limit)):
                pair = torch.stack(torch.broadcast_tensors(values, limit + torch.zeros_like(values)))
                values = sign * self._soft_minimum(sign * pair, 0)[0]
        return values

    def _usual_size(self, values: Tensor) -> float:
        """A limit of 0 has no size of its own, so it takes that of the values."""
        if self.kinks not in self._scales:
            self._scales[self.kinks] = float(values.detach().abs().nan_to_num(0, 0).median()) / 4 or 1.0
        return self._scales[self.kinks]

    def _follow(self, name: str, flags: Tensor, args: Any) -> None:
        """Remember what some flags depend on."""
        parts = [self._conditions.get(id(part), Condition(None, None, flags)) for part in args[:2]]
        holds = [part.holds for part in parts]
        fails = [part.fails for part in parts]
        if name in _COMPARISONS and len(args) == 2:
            difference = _COMPARISONS[name] * (args[0] - args[1])
            if not (difference.requires_grad and difference.ndim):
                return
            constant = next((side for side in args if not getattr(side, "requires_grad", False)), 0)
            size = torch.as_tensor(constant).to(difference).abs()
            relative = difference / size.where(size > 0, 1)
            condition = Condition([relative], [-relative], flags)
        elif name in ("all", "any"):
            condition = Condition(
                holds[0] if name == "all" else None, fails[0] if name == "any" else None, flags
            )
        elif name in ("and", "logical_and"):
            condition = Condition(_together(holds), None, flags)
        elif name in ("or", "logical_or"):
            condition = Condition(None, _together(fails), flags)
        elif name in ("invert", "logical_not"):
            condition = Condition(fails[0], holds[0], flags)
        else:
            return
        self._conditions[id(flags)] = condition

    def _without_test(self, function: Callable[..., Any], result: Tensor, args: Any) -> Tensor:
        if function is torch.where:
            flags, chosen, other = args
        elif function.__name__ == "where":
            chosen, flags, other = args
        else:
            other, flags, chosen = args
        if (condition := self._conditions.get(id(flags))) is None or result.ndim != 1:
            return result
        for kept, dropped, margins in ((chosen, other, condition.holds), (other, chosen, condition.fails)):
            if margins and isinstance(kept, Tensor) and _is_infinite(dropped):
                self.margins += [margin.reshape(len(result), -1) - INSIDE for margin in margins]
                return kept
        return result


def _together(parts: list[list[Tensor] | None]) -> list[Tensor] | None:
    return [margin for part in parts for margin in part or []] if all(parts) else None


def _is_infinite(value: Tensor | float) -> bool:
    return not getattr(value, "requires_grad", False) and bool(torch.as_tensor(value).isinf().all())
