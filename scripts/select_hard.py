"""Print the points of the `hard` suite. A published suite never changes, so this is its record of selection.

Of POOL instances at each size it keeps the KEPT on which even the best of the four local methods falls
furthest below `multistart`, whose gain is a lower bound on the optimum.
"""

import torch

import irsbench as ib

SIZES = [(16, 4), (32, 4), (64, 4), (128, 4), (32, 8)]
LOCAL_METHODS = ["manifold-cg", "bcd", "alternating", "sca"]
POOL = 5000
KEPT = 50
SEED = 105

if __name__ == "__main__":
    for M, Nt in SIZES:
        channels = ib.get_scenario("yu2020").sample(M, Nt, POOL, SEED)
        gains = [ib.gain(channels, ib.get_method(name)(channels)) for name in ["multistart", *LOCAL_METHODS]]
        miss = 1 - torch.stack(gains[1:]).amax(0) / gains[0]
        print(
            f"\n[[points]]\nM = {M}\nNt = {Nt}\nindices = {sorted(miss.topk(KEPT).indices.tolist())}",
            flush=True,
        )
