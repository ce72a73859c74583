"""`irsbench check`. It does not import PyTorch."""

from argparse import Namespace

from irsbench import check_proof


def check(options: Namespace) -> None:
    """Run the stand-alone checker, and end with its status."""
    raise SystemExit(check_proof.main(options.proof))
