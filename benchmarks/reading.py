"""Reading files, against ANDES's parsers (without the time to create its empty system)"""

import tempfile
from pathlib import Path

import andes

import gridmargin as gm
from benchmarks.measure import header, matrices, ms, peak_mb, race, row, seconds
from gridmargin.formats.cases import find_case


def as_raw(case):
    """A MATPOWER case as the text of a version 33 RAW file."""
    bus, gen, branch = case["bus"], case["gen"], case["branch"]
    tapped = (branch[:, 8] != 0) | (branch[:, 9] != 0)
    sections = [
        [f"{b[0]:.0f},'BUS',{b[9]},{b[1]:.0f},1,1,1,{b[7]},{b[8]},1.1,0.9,1.1,0.9" for b in bus],
        [f"{b[0]:.0f},'1',1,1,1,{b[2]},{b[3]},0,0,0,0,1,1" for b in bus if b[2:4].any()],
        [f"{b[0]:.0f},'1',1,{b[4]},{b[5]}" for b in bus if b[4:6].any()],
        [
            f"{g[0]:.0f},'{k}',{g[1]},{g[2]},{g[3]},{g[4]},{g[5]},0,{g[6]},0,1,0,0,1,{g[7]:.0f},"
            f"100,{g[8]},{g[9]},1,1,0,1,0,1,0,1,0,1"
            for k, g in enumerate(gen)
        ],
        [
            f"{b[0]:.0f},{b[1]:.0f},'{k}',{b[2]},{b[3]},{b[4]},0,0,0,0,0,0,0,{b[10]:.0f},1,0,1,1"
            for k, b in enumerate(branch[~tapped])
        ],
        [
            f"{b[0]:.0f},{b[1]:.0f},0,'{k}',1,1,1,0,0,2,'T',{b[10]:.0f},1,1\n{b[2]},{b[3]},100\n"
            f"{b[8] or 1},0,{b[9]},0,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0\n1,0"
            for k, b in enumerate(branch[tapped])
        ],
    ]
    body = "".join("\n".join([*records, "0 / END\n"]) for records in sections)
    return f"0, 100.0, 33, 0, 0, 60.0 /\n\n\n{body}Q\n"


def andes_seconds(path):
    system = andes.System(case=str(path), default_config=True, no_output=True, no_undill=True)
    taken = seconds(lambda: andes.io.parse(system))
    assert system.Bus.n > 0
    return taken


def measure(path):
    (ours,) = race(lambda: gm.read(path), rounds=5, burst=1)
    peer = min(andes_seconds(path) for _ in range(2))
    row(path.name, ms(peer), ms(ours), peer / ours, peak_mb(lambda: gm.read(path)))


def main():
    andes.config_logger(50)
    header("File", "ANDES, ms", "Ours, ms", "Times faster", "Peak MB")
    measure(find_case("case_ACTIVSg70k"))
    measure(Path(andes.get_case("wecc/wecc.raw")))
    with tempfile.TemporaryDirectory() as folder:
        for name in "case_ACTIVSg2000", "case_ACTIVSg25k":
            path = Path(folder, f"{name}.raw")
            path.write_text(as_raw(matrices(name)))
            measure(path)
