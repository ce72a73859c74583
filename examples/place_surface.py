"""Move the surface by gradient ascent on the mean optimal rate, and check the result against a sweep.

python examples/place_surface.py
"""

import torch
from torch import Tensor

import irsbench as ib

# In metres. The access point is at (0, 0), and the surface at (x, OFFSET).
USER_X = 50.0
OFFSET = 10.0


def mean_optimal_rate(x: Tensor, count: int) -> Tensor:
    """Differentiable in x, through the path loss and the proved optimum."""
    offset = x.new_tensor(OFFSET)
    distances = {"ap_irs_distance": x.hypot(offset), "irs_user_distance": (USER_X - x).hypot(offset)}
    scenario = ib.get_scenario("yu2020", ap_user_distance=USER_X, **distances)
    gains = ib.optimal_gain(scenario.sample(M=16, Nt=4, count=count, seed=0), progress=False)
    return torch.log2(1 + gains * 10 ** ((scenario.power_dbm - scenario.noise_dbm) / 10)).mean()


def main(count: int = 200, steps: int = 40) -> tuple[float, float]:
    """The positions that the ascent and the sweep find, in the user's half; the other half mirrors it."""
    x = torch.tensor(30.0, dtype=torch.float64, requires_grad=True)
    for step in range(steps):
        rate = mean_optimal_rate(x, count)
        (slope,) = torch.autograd.grad(rate, x)
        if step % 5 == 0:
            print(f"step {step:2}: x = {x.item():5.2f} m, {rate.item():.4f} bit/s/Hz")
        with torch.no_grad():
            x += 15 * slope
    grid = torch.arange(25, 56, 1.0, dtype=torch.float64)
    swept = grid[torch.stack([mean_optimal_rate(place, count) for place in grid]).argmax()]
    print(f"ascent: x = {x.item():.2f} m. Sweep in steps of 1 m: x = {swept.item():.0f} m.")
    return x.item(), swept.item()


if __name__ == "__main__":
    main()
