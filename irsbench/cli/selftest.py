"""`irsbench selftest`."""

from argparse import Namespace

from irsbench.leaderboard.results_folder import machine, named, versions
from irsbench.selftest import Size, cases, compare
from irsbench.support.devices import resolve_device


def selftest(options: Namespace) -> None:
    """Print each case as it ends, and exit with status 1 if any fails."""
    device = resolve_device(options.device)
    faults = 0
    print(f"Device: {named(str(device))}\nMachine: {machine()}")
    print(f"Versions: {', '.join(f'{name} {number}' for name, number in versions().items())}\n")
    print(f"{'case':<62} {'CPU, s':>7} {'device':>7}")
    every = list(cases(Size()))
    for case in every:
        name, cpu_seconds, seconds, fault = compare(case, device)
        faults += bool(fault)
        print(
            f"{name[:62]:<62} {cpu_seconds:7.2f} {seconds:7.2f}  {f'FAILED: {fault}' if fault else 'ok'}",
            flush=True,
        )
    print(f"\n{len(every) - faults} of {len(every)} cases agree with the CPU.")
    print(
        "The cases are small, so their times show the overhead of a call more than the device's throughput."
    )
    print("Please send this whole report to the project's issue tracker.")
    if faults:
        raise SystemExit(1)
