"""WAV recordings. Integer samples keep their own range: 16 bits are −32768 to 32767."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

from fairsquare.files.atomic import atomic_write
from fairsquare.files.narrowing import Loss
from fairsquare.files.reading import Reading
from fairsquare.files.source import MAX_CHANNELS, Origin, Source, block_rows, spell_shape
from fairsquare.gateware.errors import InputError

INTEGER_SUBTYPES = {8: "PCM_U8", 16: "PCM_16", 24: "PCM_24", 32: "PCM_32"}
FLOAT_SUBTYPES = {32: "FLOAT", 64: "DOUBLE"}
# A program that writes to a pipe cannot know the length, and puts one of these in its place.
# SoX rounds its own, the second, down to whole frames.
UNKNOWN_LENGTHS = (range(0xFFFFFFFF, 1 << 32), range(0x7FFFEF00, 0x7FFFF001))
MAX_RIFF_BYTES = (1 << 32) - (1 << 16)


def read_wav(reading: Reading) -> Source:
    try:
        info = soundfile.info(reading.path)
    except soundfile.LibsndfileError as error:
        raise InputError(f"is not a readable WAV file: {error.error_string}") from error
    # libsndfile shortens a truncated recording without complaint, except in its log.
    short = re.search(r"^data *: (\d+) \(should be (\d+)\)", info.extra_info, re.MULTILINE)
    claimed, held = map(int, short.groups()) if short else (0, 0)
    if held < claimed and not any(claimed in lengths for lengths in UNKNOWN_LENGTHS):
        raise InputError(
            f"is cut short: its header claims {claimed:,} bytes of samples, and it holds {held:,}"
        )
    floating = info.subtype in FLOAT_SUBTYPES.values()
    subtypes = FLOAT_SUBTYPES if floating else INTEGER_SUBTYPES
    # Companded and compressed samples decode to 16 bits.
    bits = next((bits for bits, name in subtypes.items() if name == info.subtype), 16)
    shape = (info.frames,) if info.channels == 1 else (info.frames, info.channels)
    dtype = np.dtype(f"float{bits}" if floating else "int32")

    def blocks() -> Iterator[np.ndarray]:
        for block in soundfile.blocks(
            reading.path, block_rows(shape), frames=info.frames, dtype=dtype.name
        ):
            yield block if floating else block >> (32 - bits)

    return Source(shape, dtype, blocks, Origin("recording", info.samplerate, bits, floating))


def check_wav(source: Source) -> None:
    if source.dtype.kind == "c":
        raise InputError("a WAV file cannot hold complex numbers; write .npy or .sigmf-meta")
    if len(source.shape) > 2 or not 1 <= math.prod(source.shape[1:]) <= MAX_CHANNELS:
        raise InputError(
            f"a WAV file holds samples × at most {MAX_CHANNELS} channels, "
            f"not {spell_shape(source.shape)} values; write .npy"
        )
    if source.origin.rate is None:
        raise InputError("a WAV file needs a sample rate; pass --rate to filter, or write .npy")
    if source.origin.rate % 1 or not 0 < source.origin.rate < 1 << 31:
        raise InputError(f"a WAV file cannot have the sample rate {source.origin.rate}")


def write_wav(path: Path, source: Source, loss: Loss) -> None:
    floating = source.origin.floating
    subtypes, default = (FLOAT_SUBTYPES, 32) if floating else (INTEGER_SUBTYPES, 16)
    bits = source.origin.bits if source.origin.bits in subtypes else default
    container = "WAV" if math.prod(source.shape) * bits // 8 <= MAX_RIFF_BYTES else "RF64"
    rate, channels = int(source.origin.rate or 0), math.prod(source.shape[1:])
    dtype = np.dtype(f"float{bits}" if floating else "int32")

    def narrow(block: np.ndarray) -> np.ndarray:
        if floating:
            return loss.to_floats(block, dtype, float(np.finfo(dtype).max))
        half = 1 << (bits - 1)
        return (loss.to_integers(block, -half, half - 1) << (32 - bits)).astype(dtype)

    try:
        with (
            atomic_write(path) as stream,
            soundfile.SoundFile(
                stream.name, "w", rate, channels, subtypes[bits], format=container
            ) as wav,
        ):
            for block in source.blocks():
                wav.write(np.ascontiguousarray(narrow(block)))
    except soundfile.LibsndfileError as error:
        raise InputError(f"cannot write {path}: {error.error_string}") from error
