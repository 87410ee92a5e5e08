"""Coverage and width of estimate_range on many networks.

python benchmarks/equivalence_black_box.py
"""

from amite_core.studies.equivalence_black_box import black_box_runs, black_box_summary

SEED = 7000  # No setting of the estimate was chosen on this seed.

if __name__ == "__main__":
    for activation, inputs, hidden in (("tanh", 2, [10, 10]), ("relu", 3, [10, 10, 10])):
        runs = black_box_runs(30, [0, 20, 40, 200], inputs, hidden, 1000, activation=activation, seed=SEED)
        print(
            f"{activation}, {inputs} inputs, hidden {hidden}\n{black_box_summary(runs).round(3).to_string()}\n"
        )
