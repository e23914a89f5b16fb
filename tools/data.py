"""Simulate the stored runs again: `make data`. An interrupted call continues where it stopped."""

from __future__ import annotations

from time import monotonic

from gep.chain import stored


def main() -> None:
    """Write one file for each length, and print the wall time."""
    stored.FOLDER.mkdir(exist_ok=True)
    began = monotonic()
    checkpoints = {n: stored.FOLDER / f"{n}.checkpoint" for n in stored.stored_lengths()}
    for length, checkpoint in checkpoints.items():
        state = stored.rerun(length, checkpoint)
        state.save(stored.FOLDER / f"{length}.npz")
        print(f"L = {length}: L J = {length * state.current} after {monotonic() - began:.0f} s")
    for checkpoint in checkpoints.values():
        checkpoint.unlink()


if __name__ == "__main__":
    main()
