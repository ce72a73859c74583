import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import os, torch
from irsbench.support.workers import Workers

def threads():
    return torch.get_num_threads()

if __name__ == "__main__":
    torch.set_num_threads(8)
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    before = dict(os.environ)
    with Workers(1) as workers:
        print(dict(workers.run("", {"threads": threads})))
    print(dict(os.environ) == before)
else:
    torch.set_num_threads(5)
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no CPU affinity")
def test_local_workers_keep_to_the_usable_cores_and_leave_the_environment_alone():
    pytest.importorskip("distributed")
    Path("script.py").write_text(SCRIPT)
    assert subprocess.check_output([sys.executable, "script.py"], text=True) == "{'threads': 1}\nTrue\n"
