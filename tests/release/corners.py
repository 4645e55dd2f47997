"""The rows in the samples that 0.2.0 stored with facility location. Never change them.

They lie in four tight clusters, at the corners of a square. The samples hold rows of corners 0 and
1, and tests add rows of corners 2 and 3. So a pick at every corner shows that old rows were kept.
"""

PLACES = [(1, 1), (11, 1), (1, 11), (11, 11)]
TOPICS = ["绿茶红茶 tea", "面包蛋糕 cake", "番茄鸡汤 soup", "清蒸鲈鱼 fish"]


def rows(numbers, corners):
    """Return rows with these ids, which go round these corners."""
    return [_row(number, corners[number % len(corners)]) for number in numbers]


def corners_of(records):
    return sorted(record["corner"] for record in records)


def _row(number, corner):
    x, y = PLACES[corner]
    return {"id": number, "corner": corner, "x": [x + number % 7 / 8, y + number % 5 / 8]}
