"""Finds the pixels in which two images differ inside a rectangle, and draws them.

Run it as `python examples/changed_pixels.py changed.svg`.
"""

import argparse
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from syncd.index import Grid, report

HEIGHT, WIDTH, GAP = 96, 128, 4
TOP, LEFT, BOTTOM, RIGHT = 20, 30, 76, 100
Image = NDArray[np.uint8]


def two_nights() -> tuple[Image, Image]:
    """A field of stars, and the same field with three new objects, one of them outside the rectangle."""
    rng = np.random.default_rng(1)
    before = (rng.integers(60, 250, (HEIGHT, WIDTH)) * (rng.random((HEIGHT, WIDTH)) < 0.03)).astype(np.uint8)
    after = before.copy()
    rows, columns = np.indices(after.shape)
    for row, column, radius in ((35, 50, 3), (60, 98, 4), (10, 115, 3)):
        after[np.hypot(rows - row, columns - column) <= radius] = 255
    return before, after


def changed_pixels(before: Image, after: Image) -> list[tuple[int, int]]:
    # An id is a pixel's position above its brightness, so a reported id tells where it is.
    positions = np.arange(before.size).reshape(before.shape) << 8
    old, new = (Grid(positions | image).view((TOP, LEFT), (BOTTOM, RIGHT)) for image in (before, after))
    difference = report(new, old)
    return [divmod(id >> 8, WIDTH) for id in difference.ids[difference.counts > 0].tolist()]


def drawing(before: Image, after: Image, changed: list[tuple[int, int]]) -> str:
    """Three panels: before, after, and the changed pixels."""
    panels = [
        [(row, column, "#" + f"{image[row, column]:02x}" * 3) for row, column in np.argwhere(image)]
        for image in (before, after)
    ]
    panels.append([(row, column, "red") for row, column in changed])
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {3 * WIDTH + 2 * GAP} {HEIGHT}">']
    for number, pixels in enumerate(panels):
        parts += [
            f'<g transform="translate({number * (WIDTH + GAP)})"><rect width="{WIDTH}" height="{HEIGHT}"/>',
            *(f'<rect x="{x}" y="{y}" width="1" height="1" fill="{fill}"/>' for y, x, fill in pixels),
            f'<path d="M{LEFT} {TOP}H{RIGHT}V{BOTTOM}H{LEFT}Z" fill="none" stroke="gold" stroke-width=".5"/>',
            "</g>",
        ]
    return "\n".join([*parts, "</svg>\n"])


def main() -> None:
    parser = argparse.ArgumentParser(description="Draw the changed pixels of two generated images.")
    parser.add_argument("output", nargs="?", type=Path, default="changed.svg", help="the SVG file to write")
    output = parser.parse_args().output
    before, after = two_nights()
    changed = changed_pixels(before, after)
    try:
        output.write_text(drawing(before, after, changed))
    except OSError as error:
        parser.error(f"cannot write {output}: {error.strerror}")
    print(f"{len(changed)} pixels changed inside the rectangle; see {output}")


if __name__ == "__main__":
    main()
