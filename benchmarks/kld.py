"""The incremental KL divergence beside the direct sum, with a result after every sample."""

import time

import numpy as np

from pvsentry.models.detection import kld

WINDOWS = {"the paper's, 1.1 s at 1 kHz": 1100, "1.1 s at 10 kHz": 11_000, "ours, at 100 Hz": 110}


def best(work):
    times = []
    for _ in range(5):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def compare(width):
    """Seconds a sample: direct, and incremental."""
    random = np.random.default_rng(0)
    reference = kld.reference_density(random.standard_normal(3 * width), 100, 0.0)
    samples, sliding = random.standard_normal(100_000), kld.SlidingKld.start(reference, width)
    sliding.update(reference, samples)
    direct = best(lambda: [kld.kl_divergence(reference, samples[n : n + width]) for n in range(20)])
    return direct / 20, best(lambda: sliding.update(reference, samples)) / len(samples)


def main():
    print("| Window | Direct | Incremental | Ratio |\n|---|---|---|---|")
    for name, width in WINDOWS.items():
        direct, sliding = compare(width)
        print(
            f"| {name} | {direct * 1e6:.0f} µs | {sliding * 1e6:.2f} µs | {direct / sliding:.0f} |"
        )


if __name__ == "__main__":
    main()
