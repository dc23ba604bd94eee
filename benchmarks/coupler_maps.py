"""Score fit_coupler on synthetic maps: python benchmarks/coupler_maps.py [seeds] [first seed]"""

import sys
from collections import Counter

import numpy as np

from qcodes_fluxcal.fitting.coupler_maps import fit_coupler

# Ranges of the coupler's f_max above the qubit (Hz), its d, the periods swept, and further flaws.
KINDS = {
    "crossing": {},
    "many periods": {"periods": (3, 5), "rows": 150},
    "under a period": {"periods": (0.75, 0.95)},
    "one dome": {"periods": (0.5, 0.6), "middle": 0.05},
    "below": {"above": (-9e8, -2.5e8)},
    "above": {"above": (1.2e9, 1.6e9), "d": (0.75, 0.85)},
    "wide window": {"window": 2e8, "width": 2e6},
    "tunable qubit": {"slope": 2e7, "curvature": -1e7, "window": 6e7, "width": 1e6},
    "spur and satellite": {"spur": 1.5, "satellite": 0.4},
    "faint, with strays": {"noise": 0.2, "strays": 0.1},
    "empty": {"height": 0.0, "strays": 0.5, "coupler": False},
    "flat": {"g": (0, 0), "coupler": False},
    "crosstalk alone": {"g": (0, 0), "slope": 4e6, "curvature": -6e6, "coupler": False},
    "own arc": {"own": True, "window": 9e8, "width": 8e6, "periods": (0.4, 0.6), "coupler": False},
}
CHECKED = ("sweet_spot", "period", "f_max", "coupling", "qubit_frequency")


def draw(kind, seed):
    """Return a map and its truth. Lines are the eigenmodes of the circuit's equations of motion."""
    random, own = np.random.default_rng([seed, list(KINDS).index(kind)]), KINDS[kind]
    qubit, period = random.uniform(4e9, 5.3e9), 10 ** random.uniform(-3, 1)
    f_max = qubit + random.uniform(*own.get("above", (1e9, 3e9)))
    d, g = random.uniform(*own.get("d", (0, 0.3))), random.uniform(*own.get("g", (3.5e7, 8e7)))
    energy, sweet_spot = random.uniform(1e8, 3e8), period * random.uniform(-0.45, 0.45)
    position = np.linspace(-0.5, 0.5, own.get("rows", 80))
    middle = own.get("middle", 0.1 if own.get("own") else 0.5) * random.uniform(-1, 1)
    flux = middle + random.uniform(*own.get("periods", (1.1, 2.2))) * position

    def transmon(top, at):
        return (top + energy) * (
            np.cos(np.pi * at) ** 2 + (d * np.sin(np.pi * at)) ** 2
        ) ** 0.25 - energy

    def bare(at):
        x = (at - middle) / np.ptp(flux)
        return qubit + own.get("slope", 0) * x + own.get("curvature", 0) * x**2

    coupler = transmon(f_max, flux).clip(min=1e6)
    line = transmon(qubit, flux) if own.get("own") else bare(flux)
    link = 0 * flux if own.get("own") else 2 * g * coupler
    squares, vectors = np.linalg.eigh(np.array([[line**2, link], [link, coupler**2]]).T)
    modes, shares = np.sqrt(np.abs(squares)), vectors[:, 0] ** 2
    width = own.get("width", random.uniform(2e5, 6e5))
    modes += random.normal(0, 0.04 * width, (len(flux), 1))
    center = np.median(modes[np.arange(len(flux)), shares.argmax(axis=1)])
    window = own.get("window", 1.2e7 * max(1, (g / 5e7) ** 2))
    frequency = center + window * np.linspace(-0.5, 0.5, int(2.5 * window / width))

    def lorentzian(at):
        return 1 / (1 + (2 * (frequency - np.asarray(at)[..., None]) / width) ** 2)

    lines = lorentzian(modes) + own.get("satellite", 0) * lorentzian(modes - 5 * width)
    signal = own.get("height", 1.0) * (shares[..., None] * lines).sum(axis=1)
    signal += own.get("spur", 0) * lorentzian(center - 0.3 * window)
    strays = 1.5 * (random.random((len(flux), 1)) < own.get("strays", 0))
    signal += strays * lorentzian(random.uniform(frequency[0], frequency[-1], len(flux)))
    noise = random.normal(0, own.get("noise", 0.06), (*signal.shape, 2)) @ [1, 1j]
    signal = (signal + noise + random.normal(3, 1, (len(flux), 1))) * np.exp(6j * random.random())
    fine = np.linspace(flux[0], flux[-1], 200_001)
    crossed = fine[:-1][np.diff(np.sign(transmon(f_max, fine) - bare(fine))) != 0]
    lowest = transmon(f_max, 0.5)
    truth = {
        "sweet_spot": sweet_spot,
        "period": period,
        "f_max": f_max,
        "coupling": g,
        "qubit_at": lambda bias: bare((bias - sweet_spot) / period),
        "crossings": sweet_spot + period * crossed,
        "side": "below" if f_max < qubit else "above" if lowest > qubit else "crossing",
    }
    return (sweet_spot + period * flux, frequency, signal), truth if own.get(
        "coupler", True
    ) else None


def misses(fit, truth):
    """Return fit minus truth, and the error bar, for each number that is said to be determined."""
    turns = round((fit.sweet_spot - truth["sweet_spot"]) / truth["period"])
    right = truth | {"sweet_spot": truth["sweet_spot"] + turns * truth["period"]}
    right["qubit_frequency"] = truth["qubit_at"](right["sweet_spot"])
    names = [name for name in (*CHECKED, "crossings") if name not in fit.undetermined]
    return {
        name: (getattr(fit, name) - right[name], getattr(fit, f"{name}_error"))
        if np.shape(getattr(fit, name)) == np.shape(right[name])
        else (np.inf, 0.0)
        for name in names
    }


def verdict(fit, truth):
    """Return "right", "refused", or "wrong": invented, or determined and five error bars off."""
    if truth is None or not fit.found:
        return "wrong" if fit.found else "right" if truth is None else "refused"
    off = any(np.any(np.abs(miss) > 5 * error) for miss, error in misses(fit, truth).values())
    off |= "side" not in fit.undetermined and fit.side != truth["side"]
    return "wrong" if off else "right"


def main(seeds=10, first=0):
    for kind in KINDS:
        scores, unknown = Counter(), Counter()
        for seed in range(first, first + seeds):
            arrays, truth = draw(kind, seed)
            fit = fit_coupler(*arrays)
            scores[verdict(fit, truth)] += 1
            unknown.update(fit.undetermined if fit.found else ())
        print(f"{kind:20}{dict(scores)}; undetermined: {dict(unknown)}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
