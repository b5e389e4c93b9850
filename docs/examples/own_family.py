"""Compare a cut family of your own with the built-in ones: python own_family.py FOLDER [WORKERS]"""

import sys

import numpy as np

import bnb


class Triangles:
    """For buses a, b, c, the matrix W is semidefinite. So v* W v >= 0, for any v and in any box."""

    name = "triangles"

    def rows(self, space, box):
        return []

    def separate(self, space, box, x):
        pairs = set(zip(space.network.pairs.i.tolist(), space.network.pairs.j.tolist(), strict=True))
        buses = np.array([(a, b, c) for a, b in pairs for d, c in pairs if d == b and (a, c) in pairs])
        if not len(buses):
            return None
        entries = {(m, n): space.product(buses[:, m], buses[:, n]) for m in range(3) for n in range(3)}
        matrices = np.transpose([entry.at(x) for entry in entries.values()]).reshape(-1, 3, 3)
        v = np.linalg.eigh(matrices)[1][:, :, 0]
        return sum(entry * (v[:, m].conj() * v[:, n]) for (m, n), entry in entries.items()).real


if __name__ == "__main__":
    cuts = ["none", "cycle-sdp", [Triangles()]]
    workers = int(sys.argv[2]) if len(sys.argv) > 2 else 1
    for row in bnb.study(["three-bus", "five-bus"], sys.argv[1], cuts=cuts, workers=workers).rows:
        print(row["case"], row["cuts"], row["gap"])
