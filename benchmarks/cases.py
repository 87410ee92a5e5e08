"""The reference cases: real controllers and seeded random networks, with attained ranges and peers' bounds."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import amite_core as amite
from amite_core.studies.populations import seeded_network

DEFAULT_FOLDER = Path(__file__).resolve().parents[2] / "shared" / "networks"


@dataclass
class Case:
    name: str
    kind: str
    net: amite.Network
    lower: np.ndarray
    upper: np.ndarray
    attained_lower: np.ndarray
    attained_upper: np.ndarray
    best_peer_width: np.ndarray


def load_cases(folder: Path = DEFAULT_FOLDER) -> list[Case]:
    cases = []
    for kind, name in (("real", "cases.json"), ("seeded", "seeded_cases.json")):
        for entry in json.loads((folder / name).read_text()):
            if kind == "real":
                net = amite.load_network(folder / entry["file"])
            else:
                net = seeded_network(entry["layers"], entry["activation"], entry["seed"])
            ends = (entry["lower"], entry["upper"], entry["attained"]["lower"], entry["attained"]["upper"])
            widths = [np.subtract(peer["upper"], peer["lower"]) for peer in entry["peers"].values()]
            cases.append(Case(entry["name"], kind, net, *map(np.array, ends), np.nanmin(widths, axis=0)))
    return cases
