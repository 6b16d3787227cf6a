"""Draw schematic faces and houses: python make_pictures.py [FOLDER]

They stand in for a lab's photographs, and are not matched in luminance or spatial frequency.
"""

import random
import sys
from pathlib import Path

from PIL import Image, ImageDraw

SIDE_PX, EACH = 256, 4
DARK, MIDDLE, LIGHT = (30, 255), (130, 255), (235, 255)  # grey and opacity


def face(draw: ImageDraw.ImageDraw, rng: random.Random) -> None:
    half_width, apart, eyes_y = rng.randint(84, 104), rng.randint(32, 44), rng.randint(98, 112)
    head = (128 - half_width, 6, 128 + half_width, 250)
    draw.ellipse(head, LIGHT, DARK, 4)
    draw.chord(head, 215, 325, DARK)
    for x in (128 - apart, 128 + apart):
        draw.ellipse((x - 18, eyes_y - 10, x + 18, eyes_y + 10), outline=DARK, width=3)
        draw.ellipse((x - 7, eyes_y - 7, x + 7, eyes_y + 7), DARK)
        draw.line((x - 20, eyes_y - 22, x + 20, eyes_y - 22), DARK, 5)
    nose_y, mouth = rng.randint(152, 166), rng.randint(28, 46)
    draw.line((128, eyes_y + 8, 116, nose_y, 136, nose_y), MIDDLE, 4)
    draw.arc((128 - mouth, 165, 128 + mouth, rng.randint(200, 218)), 15, 165, DARK, 6)


def house(draw: ImageDraw.ImageDraw, rng: random.Random) -> None:
    half_width, eaves_y = rng.randint(84, 104), rng.randint(84, 112)
    left, right = 128 - half_width, 128 + half_width
    draw.rectangle((left, eaves_y, right, 250), LIGHT, DARK, 4)
    draw.polygon((left - 18, eaves_y, 128, 6, right + 18, eaves_y), MIDDLE, DARK, 4)
    door = rng.randrange(3)
    for bay, x in enumerate((128 - 56, 128, 128 + 56)):
        draw.rectangle((x - 15, eaves_y + 18, x + 15, eaves_y + 52), MIDDLE, DARK, 4)
        if bay == door:
            draw.rectangle((x - 17, 184, x + 17, 250), DARK)
        else:
            draw.rectangle((x - 15, 188, x + 15, 222), MIDDLE, DARK, 4)


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("pictures")
    folder.mkdir(parents=True, exist_ok=True)
    for kind in (face, house):
        for number in range(1, EACH + 1):
            picture = Image.new("LA", (SIDE_PX, SIDE_PX))
            kind(ImageDraw.Draw(picture), random.Random(number))
            picture.save(folder / f"{kind.__name__}-{number}.png", optimize=True)
