"""`fairsquare infer`: inputs through an int8 network."""

import argparse

from fairsquare.cli.common import add_device_flags
from fairsquare.cli.inputs import add_input_flags
from fairsquare.cli.job_flags import add_output_flags

EXAMPLES = """examples:
  fairsquare infer keywords.tflite clip.npy -o scores.npy
  fairsquare infer resnet.tflite cat.png -o scores.csv --dequantize --plot cycles.png
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL INPUT -o OUT [options]"
    parser.epilog = EXAMPLES
    parser.add_argument("model", metavar="MODEL", help="an int8 .tflite file")
    parser.add_argument(
        "input", metavar="INPUT", help="one sample or a batch, in the model's shape or a row each"
    )
    add_output_flags(parser, plot="cycles by layer")
    parser.add_argument(
        "--quantize",
        action="store_true",
        help="INPUT and OUT are real values, not stored int8 ones (so if INPUT has fractions)",
    )
    parser.add_argument("--dequantize", action="store_true", help="OUT alone is real values")
    parser.add_argument(
        "--no-layers",
        action="store_true",
        help="skip the per-layer table, which takes a round trip on the link for each layer",
    )
    add_input_flags(parser)
    add_device_flags(parser)


def run(args: argparse.Namespace) -> None:
    from fairsquare.cli.jobs.infer import infer

    infer(args)
