"""Time mmjax, beside whichever R peers are installed. It needs Linux, to pin processes to cores."""

import argparse
import subprocess
import sys
from pathlib import Path

import likelihood
import processes
import sampling
import scaling
import spatial
import traffic

PARTS = {
    "sampling": sampling.measure,
    "cores": sampling.measure_cores,
    "traffic": traffic.measure_fits,
    "study": traffic.measure_study,
    "scaling": scaling.measure,
    "processes": processes.measure,
    "likelihood": likelihood.measure,
    "spatial": spatial.measure,
}
# In a process of its own, so that this one holds no memory on a GPU.
DEVICES = "import jax; print('JAX', jax.__version__, 'on', *(each.device_kind for each in jax.devices()))"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of benchmark data sets")
    parser.add_argument("--part", choices=PARTS, action="append", help="by default, all")
    parser.add_argument("--only", default="", help="only the rows whose label holds this text")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    subprocess.run([sys.executable, "-c", DEVICES], check=True)
    for name in options.part or PARTS:
        table = PARTS[name](options.data, options.repeats, options.only)
        if table.empty:
            continue
        if name == "scaling":
            scaling.plot(table, options.out / "scaling.png")
        table.to_csv(options.out / f"{name}.csv")
        print(f"\n{name}\n{table.to_string(float_format='{:,.3f}'.format)}", flush=True)


if __name__ == "__main__":
    main()
