"""The chains of one run, cut into tiles that cores or devices take in turn."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from mmjax.runtime.compilation import Program, compile_for
from mmjax.runtime.traffic import fetch, in_program
from mmjax.sampling import readout
from mmjax.sampling.program import Call, Chains, Draw, Request
from mmjax.sampling.readout import Result, Tiled, Wanted
from mmjax.sampling.run import Run
from mmjax.sampling.sizing import tile_width
from mmjax.sampling.warmup import tally


class Done(NamedTuple):
    """What a call leaves on the device, for one tile."""

    last: Draw
    condensed: Draw
    trace: Draw  # to be looked at; empty unless the round is judged by how the chains mix


class Tiling:
    def __init__(self, run: Run, places: list[Any]) -> None:
        """`places` has a device for each thread."""
        self.problem, self.chains, self.regime, self.dtype = (
            run.problem,
            run.chains,
            run.kernel.regime,
            run.settings.dtype,
        )
        if self.regime.fixed:  # as on an accelerator, a device takes all its chains at once
            places = list(dict.fromkeys(places))
        width = tile_width(run.problem, self.regime, run.chains, len(places))
        numbers = [np.arange(start, start + width) for start in range(0, run.chains, width)]
        # The last tile is filled up with copies of the last chain, so that all tiles share a program.
        self.rows = [np.minimum(each, run.chains - 1) for each in numbers]
        self.real = [each < run.chains for each in numbers]
        self.devices = [places[at % len(places)] for at in range(len(numbers))]
        self.seats = _alone(readout.seats_of(run.problem, batched=False))
        self.compiling = 0.0  # seconds so far
        self._pool = ThreadPoolExecutor(min(len(places), len(numbers)))
        self._programs: dict[tuple[Any, Any], tuple[Program, Any]] = {}
        self._condensers: dict[tuple[Any, Wanted, Any], readout.Condenser] = {}

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def launch(self, call: Call, wanted: Wanted) -> tuple[Request, Wanted, list[Future[Done]]]:
        """Set every tile to work."""
        start, devices = time.perf_counter(), list(dict.fromkeys(self.devices))
        if (call.variant, wanted, devices[0]) not in self._condensers:
            list(self._pool.map(partial(self._prepare, call, wanted), devices))
            self.compiling += time.perf_counter() - start
        shared = {each: self._programs[call.variant, each][0].place(_alone(call.shared)) for each in devices}

        def execute(tile: int) -> Done:
            device = self.devices[tile]
            program, fixed = self._programs[call.variant, device]
            last, trace = program.launch(
                fixed, self._chains(call, tile), shared[device], call.request, call.build
            )
            condensed = self._condensers[call.variant, wanted, device](trace, self.seats, self.real[tile])
            with (
                in_program()
            ):  # a thread is held until then, so that no more tiles are at work than there are cores
                jax.block_until_ready((last, condensed))
            return Done(last, condensed, trace if wanted.watch and wanted.watch.mixing else {})

        return call.request, wanted, [self._pool.submit(execute, tile) for tile in range(len(self.rows))]

    def chains_after(self, done: list[Done]) -> tuple[Any, Any]:
        position, right = ([tile.last[name] for tile in done] for name in ("position", "right"))
        return Tiled(position, self.chains), None if right[0] is None else Tiled(right, self.chains)

    def result(self, request: Request, wanted: Wanted, done: list[Done]) -> Result:
        found = fetch([tile.condensed for tile in done]) if wanted != Wanted() else [{}]

        def look(name: str) -> np.ndarray:
            some = readout.looking_for(name, request.draws, self.chains)
            tiles = [
                self._condenser(tile.trace, some, device)(tile.trace, self.seats, real)
                for tile, device, real in zip(done, self.devices, self.real)
            ]
            return self._states(fetch(tiles))[name]

        reading = None
        if wanted.watch:
            sums = tally.merged([tile["tally"] for tile in found], self.chains)
            (reading,) = tally.read(sums, self.seats.moving, request.draws, self.regime.many)
        draws = self._joined([tile["draws"] for tile in found]) if wanted.draws else None
        return Result(reading, draws, self._states(found) if wanted.states else None, look)

    def _prepare(self, call: Call, wanted: Wanted, device: Any) -> None:
        if (call.variant, device) not in self._programs:
            fixed, rest = _alone(call.fixed), (_alone(call.shared), call.request, call.build)
            program = compile_for(
                call.program, fixed, self._chains(call, 0), *rest, dtype=self.dtype, device=device
            )
            self._programs[call.variant, device] = program, program.place(fixed)
        trace = self._programs[call.variant, device][0].shapes[1]
        self._condensers[call.variant, wanted, device] = self._condenser(trace, wanted, device)

    def _condenser(self, trace: Any, wanted: Wanted, device: Any) -> readout.Condenser:
        return readout.condenser(trace, self.seats, wanted, self.dtype, device, self.regime.in_place)

    def _chains(self, call: Call, tile: int) -> Chains:
        def part(x: Any) -> Any:
            return x.tiles[tile] if isinstance(x, Tiled) else x[None, self.rows[tile]]

        return jax.tree.map(part, call.chains)

    def _states(self, found: list[Draw]) -> Draw:
        return readout.with_partners(
            self._joined([tile["states"] for tile in found]), self.problem, self.seats
        )

    def _joined(self, tiles: list[Draw]) -> Draw:
        return jax.tree.map(lambda *x: np.concatenate(x, axis=2)[:, 0, : self.chains], *tiles)


def _alone(tree: Any) -> Any:
    """As a batch of one data set."""
    return jax.tree.map(lambda x: np.asarray(x)[None], tree)
