"""The cost of following the advice on replacement, and the risk of following that on inspection.

    python -m benchmarks.decisions [--assets 1000]

It times nothing, and its seeds are fixed.
"""

import argparse
import math

from tests.policies import compare_costs, follow_inspections


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--assets", type=int, default=1000)
    assets = parser.parse_args().assets

    print("Cost per 1,000 s, with its standard error; a planned replacement costs 1.")
    for failure, rates in compare_costs(assets, [2, 5, 10, 50]).items():
        cells = (
            f"{name} {1e3 * rate:.2f} ± {1e3 * error:.2f}" for name, (rate, error) in rates.items()
        )
        print(f"  a failure costs {failure}:", ", ".join(cells))

    assets *= 4  # These cost far fewer forecasts each.
    intervals = follow_inspections(assets)
    share = assets / intervals
    error = math.sqrt(share * (1 - share) / intervals)
    print(f"At risk 0.1, {assets} of {intervals} intervals failed: {share:.4f} ± {error:.4f}")


if __name__ == "__main__":
    main()
