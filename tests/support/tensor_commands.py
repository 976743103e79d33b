"""Random tensor commands, with what the format's documentation says that they store."""

from functools import cache

import numpy as np

from fairsquare.engines.tensor_layout import pack_b, pack_sa
from fairsquare.gateware.formats.tensor import JOIN, MAX_BLOCK, TENSOR, Flag, Mode, TensorLayout
from fairsquare.gateware.sizes import round_up


def rescale(value, multiplier, right):
    """gemmlowp's two roundings, in plain integers."""
    product = value * multiplier
    nudged = product + (1 << 30 if product >= 0 else 1 - (1 << 30))
    high = abs(nudged) // (1 << 31) * (1 if nudged >= 0 else -1)
    mask = (1 << right) - 1
    return (high >> right) + ((high & mask) > (mask >> 1) + (high < 0))


class RandomCommand:
    """A command over a random image, on a build with real lanes. Sizes are in elements."""

    def __init__(self, config, rng, mode):
        self.layout, self.rng, self.mode = TensorLayout(config), rng, mode
        self.arithmetic = config.arithmetic
        m, self.n, self.p = config.shape
        self.size, self.slots = self.arithmetic.element_bytes, self.layout.chunk_elements
        self.image = rng.integers(-128, 128, (self.draw(1, 6), self.draw(1, 70)))
        height, width = self.image.shape
        f = self.fields = {
            "mode": mode,
            "rows": self.draw(1, 3 * m + 1),
            "pad": self.draw(-128, 127),
        }
        f["slices"] = 1 if mode == Mode.ADD or rng.random() < 0.6 else self.draw(2, 3)
        f["flags"] = self._draw_flags()
        f |= {"steps": self.draw(1, 3), "taps": self.draw(1, 3), "line_rows": self.draw(1, 4)}
        room = self.layout.b_chunks * (2 if f["flags"] & Flag.DEEP else 1)
        if f["flags"] & Flag.DEEP and mode != Mode.ADD:
            f["steps"] = min(room // 16, 9)
        most = min(MAX_BLOCK, room // (f["steps"] * f["taps"]))
        if f["flags"] & Flag.SHARED:
            most = MAX_BLOCK
        elif f["flags"] & Flag.DIAGONAL:
            most = min(most, self.layout.held_tiles)
        if mode == Mode.RESIDUAL:
            most = min(most, 2)
            # Sums of every length, since some may end between the passes of the one before.
            f["steps"] = self.draw(1, min(12, room // (2 * f["taps"]), self.chunks // 2))
        f["block"] = 1 if f["slices"] > 1 else self.draw(1, most)
        f["columns"] = self.draw(1, self.p * (f["block"] + 3))
        if mode == Mode.ADD:
            f["block"] = 2 * self.draw(1, min(self.layout.add_tiles, most // 2))
            f["columns"] = self.draw(1, self.p * f["block"] // 2)
        f |= {"tap_pitch": self.draw(0, 3), "tile_pitch": self.draw(0, 1)}
        f |= {"window_rows": self.draw(1, 3), "window_columns": self.draw(1, 2)}
        f |= {"zero_point": self.draw(-128, 127), "minimum": self.draw(-128, -90)}
        f["maximum"] = self.draw(90, 127)
        capacity = self.chunks * self.slots // (f["window_rows"] * f["window_columns"])
        run = self.draw(1, min(capacity, 50))
        self.elements = {
            "run": run,
            "run_pitch": min(run + self.draw(0, 1), capacity),
            "slice_step": self.draw(0, 9),
            "x_start": self.draw(-6, 2),
            "x_step": self.draw(0, 9),
            "window_x_step": self.draw(0, 9),
            "x_limit": width,
            "y_start": self.draw(-1, 1) * width,
            "y_step": self.draw(0, 2) * width,
            "window_y_step": self.draw(-1, 2) * width,
            "y_limit": height * width,
        }
        if f["flags"] & Flag.LONG and f["taps"] == f["window_rows"] > 1:
            # A tap for each line of the window, so that both reach the end of a long row.
            f["tap_pitch"] = (self.chunks - f["steps"] - MAX_BLOCK) // (f["taps"] - 1)
            pitch = f["tap_pitch"] * self.slots // f["window_columns"]
            self.elements["run_pitch"] = min(max(pitch, run), capacity)
        self.tiles = f["block"] if mode == Mode.ADD else -(-f["columns"] // self.p)
        self.table = rng.integers(-128, 128, 256, np.int8)
        self.row_bias = rng.integers(-5000, 5000, f["rows"]) * bool(f["flags"] & Flag.ADD_SA)
        self.copies = f["block"] if f["flags"] & Flag.SHARED else 1
        self.tiles_in_block = f["block"] // self.copies
        self.residual = rng.integers(-128, 128, (f["rows"], f["columns"]))
        self.join = self._draw_join()
        self._draw_weights()

    def _draw_join(self):
        join = {name: self.draw(-128, 127) for name in ("zero_point", "residual_zero_point")}
        join |= {"minimum": self.draw(-128, -90), "maximum": self.draw(90, 127), "unused": 0}
        join |= {f"multiplier{i}": self.draw(1 << 30, (1 << 31) - 1) for i in (0, 1)}
        join |= {"right0": self.draw(0, 3), "right1": self.draw(19, 20)}
        return join | {"residual_first": self.draw(0, 1)}

    def _draw_flags(self):
        optional = [flag for flag in self.layout.flags if self.mode or flag != Flag.TABLE]
        flags = Flag.SA | sum(flag for flag in optional if self.rng.random() < 0.4)
        if self.mode == Mode.MAX and self.fields["slices"] > 1:
            flags &= ~Flag.ADD_SA
        if self.mode == Mode.ADD:
            flags &= ~Flag.SHARED
        if self.mode == Mode.RESIDUAL:
            flags &= ~(Flag.ADD_SA | Flag.TABLE | Flag.SHARED)
        self.chunks = self.layout.long_chunks if flags & Flag.LONG else self.layout.a_chunks
        return flags

    def draw(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def _positions(self, tile, copy):
        """The scratchpad element that meets each row of a tile's B."""
        f = self.fields
        first = (tile % self.tiles_in_block + copy) * f["tile_pitch"]
        taps, steps, lanes = np.ogrid[: f["taps"], : f["steps"], : self.n]
        return (first + taps * f["tap_pitch"] + steps) * self.slots + lanes

    def _panels(self, row, tile):
        f = self.fields
        moves = f["flags"] & Flag.DIAGONAL and f["slices"] == 1
        indices = [tile // self.tiles_in_block] if moves else range(f["slices"])
        return np.array([self._gather(row, index).filled(0) for index in indices])

    @cache  # noqa: B019
    def _gather(self, row, index):
        f, e = self.fields, self.elements
        panel = np.ma.masked_all(self.chunks * self.slots, np.int64)
        for i, j, k in np.ndindex(f["window_rows"], f["window_columns"], e["run"]):
            y = e["y_start"] + row // f["line_rows"] * e["y_step"] + i * e["window_y_step"]
            x = e["x_start"] + row % f["line_rows"] * e["x_step"] + j * e["window_x_step"]
            x += index * e["slice_step"] + k
            inside = 0 <= y < e["y_limit"] and 0 <= x < e["x_limit"]
            position = (i * f["window_columns"] + j) * e["run_pitch"] + k
            panel[position] = self.image.flat[y + x] if inside else f["pad"]
        return panel

    def _draw_weights(self):
        f, rng = self.fields, self.rng
        shape = (self.tiles, f["slices"], f["taps"], f["steps"], self.n, self.p)
        self.weights = rng.integers(-128, 128, shape)
        if f["flags"] & Flag.DIAGONAL:
            steps, lanes, columns = np.ogrid[: f["steps"], : self.n, : self.p]
            self.weights *= (steps * self.n + lanes) % self.p == columns
        if self.mode == Mode.MAX and not f["flags"] & Flag.SB:
            # One Sb serves every tap, so all must have the same weights.
            self.weights[:] = self.weights[:, :1, :1]
        stale = self._gather(0, 0).mask
        for tile in range(self.tiles):
            unwritten = np.any([stale[self._positions(tile, i)] for i in range(self.copies)], 0)
            self.weights[tile, :, unwritten | unwritten.any(0) & (self.mode == Mode.MAX)] = 0
        self.bias = rng.integers(-5000, 5000, (self.tiles, self.p))
        self.multiplier = rng.integers(1 << 30, 1 << 31, self.bias.shape)
        self.left = rng.integers(0, 6, self.bias.shape)
        self.right = self.left + rng.integers(6, 11, self.bias.shape)
        if self.mode == Mode.ADD:
            self.right[: self.tiles // 2] = self.left[: self.tiles // 2] // 2

    def _packed_weights(self):
        flags = self.fields["flags"]
        packed = [self.table.tobytes()] if flags & Flag.TABLE else []
        if self.mode == Mode.RESIDUAL:
            join = np.array(tuple(self.join[name] for name in JOIN.names), JOIN)
            packed = [join.tobytes().ljust(self.layout.join_bytes, b"\xff")]
        for tile, slices in enumerate(self.weights):
            summed = slices[0, :1] if self.mode == Mode.MAX else slices
            squares = (summed**2).reshape(-1, self.p).sum(0) * self.arithmetic.squares
            sb = (self.bias[tile] << self.arithmetic.shift) - squares * (not flags & Flag.SB)
            scales = self.multiplier[tile] | self.left[tile] << 32 | self.right[tile] << 40
            scales = None if self.mode == Mode.SUMS else scales.astype("<i8")[:, None]
            for weights in slices:
                values = weights.reshape(-1, self.p, 1).astype(f"<i{self.size}")
                diagonal = bool(flags & Flag.DIAGONAL)
                packed.append(pack_b(self.layout, values, sb[:, None], scales, diagonal).tobytes())
        return b"".join(packed)

    def expected(self, copy):
        f = self.fields
        result = []
        for row in range(f["rows"]):
            panels = (self._panels(row, i)[:, self._positions(i, copy)] for i in range(self.tiles))
            sums = [
                np.einsum("stkn,stknp->stp", *pair)
                for pair in zip(panels, self.weights, strict=True)
            ]
            bias = self.bias + self.row_bias[row]
            columns = (divmod(column, self.p) for column in range(f["columns"]))
            result.append([self._output(sums, bias, row, *column) for column in columns])
        return np.array(result)

    def _output(self, sums, bias, row, tile, j):
        def scaled(tile, total, extra=0):
            value = (int(total + bias[tile, j]) << int(self.left[tile, j])) + extra
            return rescale(value, int(self.multiplier[tile, j]), int(self.right[tile, j]))

        f, terms = self.fields, sums[tile][..., j]
        if self.mode == Mode.SUMS:
            return terms.sum() + bias[tile, j]
        if self.mode == Mode.ADD:
            second = tile + self.tiles // 2
            value = scaled(second, sums[second][..., j].sum(), scaled(tile, terms.sum()))
        else:
            value = scaled(tile, terms.max() if self.mode == Mode.MAX else terms.sum())
        if self.mode == Mode.RESIDUAL:
            value = self._joined(value, int(self.residual[row, tile * self.p + j]))
        value = min(max(value + f["zero_point"], f["minimum"]), f["maximum"])
        return self.table[value + 128] if f["flags"] & Flag.TABLE else value

    def _joined(self, value, residual):
        j = self.join
        u = min(max(value + j["zero_point"], j["minimum"]), j["maximum"]) - j["zero_point"]
        v = residual - j["residual_zero_point"]
        u, v = (u, v) if j["residual_first"] else (v, u)
        total = (u << 19) + rescale(v << 20, j["multiplier0"], j["right0"])
        return rescale(total, j["multiplier1"], j["right1"])

    def run(self, machine):
        """What the device's memory holds around the result, and what it should hold."""
        size = self.arithmetic.sum_bytes if self.mode == Mode.SUMS else self.size
        copies = [self.expected(i).astype(f"<i{size}").view(np.uint8) for i in range(self.copies)]
        rows, length = copies[0].shape
        shared_pitch, skew, lead = length + self.draw(0, 5), self.draw(0, 40), self.draw(0, 40)
        grain = self.layout.tile_bytes if self.mode == Mode.RESIDUAL else 1
        pitch = round_up(self.copies * shared_pitch + self.draw(0, 3), grain)
        before = self.rng.integers(0, 256, lead + rows * pitch + 40, np.uint8)
        wanted = before.copy()
        for index, copy in enumerate(copies):
            wanted[lead:-40].reshape(-1, pitch)[:, index * shared_pitch :][:, :length] = copy

        batch = machine.batch()
        image = bytes(skew) + self.image.astype(f"<i{self.size}").tobytes()
        output = batch.put(before.tobytes())
        batch.outputs.append((output, len(before)))
        sa = self.row_bias << self.arithmetic.shift
        sa_address = batch.put(pack_sa(self.layout, sa[:, None]).tobytes())
        if self.mode == Mode.RESIDUAL:
            lines, offset = np.zeros((rows, pitch), np.uint8), grain * self.draw(0, 3)
            lines[:, :length] = self.residual.astype(f"<i{size}").view(np.uint8)
            sa_address = batch.put(bytes(offset) + lines.tobytes()) + offset
        command = TENSOR.pack(
            sa_address=sa_address,
            shared_pitch=shared_pitch,
            a_address=batch.put(image) + skew,
            b_address=batch.put(self._packed_weights()),
            c_address=output + lead,
            c_pitch=pitch,
            **self.fields,
            **{name: value * self.size for name, value in self.elements.items()},
        )
        batch.add(command)
        return np.frombuffer(machine.run(batch)[0], np.uint8), wanted
