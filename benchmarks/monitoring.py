"""`Monitor.step` on case9241pegase, and what noise does to `l_thevenin`"""

import numpy as np

import gridmargin as gm
from benchmarks.measure import header, ms, row, seconds


def main():
    grid, random = gm.read("case9241pegase"), np.random.default_rng(0)
    flow, monitor = gm.power_flow(grid), gm.Monitor(grid, alarms={"l_thevenin": 0.3})

    def noisy(values, size):
        return values * (1 + size * random.normal(size=(len(values), 2)) @ [1, 1j] / np.sqrt(2))

    def frame(event):
        voltage = noisy(flow.voltage, 1e-7)
        return seconds(lambda: (event(), monitor.step(voltage)))

    times = {"A frame": [], "A switching and a frame": [], "A new set of limits and a frame": []}
    plain, switched, limited = times.values()
    frame(lambda: None)
    for branch in random.integers(1, 16050, 500).tolist():
        for closed in False, True:
            switched.append(frame(lambda b=branch, c=closed: monitor.switch(b, c)))
            plain += [frame(lambda: None) for _ in range(3)]
    for bus in gm.assess(grid).buses.query("role == 'source'").bus[:100]:
        limited.append(frame(lambda b=bus: monitor.set_q_limit(b)))
    header("Step", "Median, ms", "99th percentile, ms")
    for name, taken in times.items():
        row(name, *map(ms, np.percentile(taken, [50, 99])))

    monitor, power = gm.Monitor(grid), (flow.buses.p + 1j * flow.buses.q).to_numpy()
    exact = monitor.step(flow.voltage).buses.l_thevenin

    def error(size, measured):
        frames = [
            monitor.step(noisy(flow.voltage, size), noisy(power, 0.01) if measured else None)
            for _ in range(20)
        ]
        return np.median([(frame.buses.l_thevenin - exact).abs().max() for frame in frames])

    header("Noise in V, rms", "Largest error with Y·V", "With injections measured to 1%")
    for size in 1e-5, 1e-4, 1e-3:
        row(f"{size:.3%}", error(size, False), error(size, True))
