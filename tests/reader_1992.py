"""A reader written straight from section 4 of the 1992 report, sharing no code with ours."""

from pathlib import Path

UNKNOWN = 8191


def boundary(latitude):
    """Equation 1."""
    return 31 * (7 * latitude + (1000 + (246 + latitude) * latitude) // 2000)


class Reader1992:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.files = {}

    def record(self, zone, x, y):
        """The 1024 bytes of the rectangle that holds (x, y), and its south-west node; or None."""
        latitude = 4 * round(y / 222.222 / 4)
        if boundary(latitude) > y:
            latitude -= 4
        y_b = boundary(latitude)
        name = f"N{chr(ord('A') + latitude // 4)}{zone:02d}"
        if name not in self.files:
            path = self.folder / name
            self.files[name] = path.read_bytes() if path.exists() else None
        data = self.files[name]
        if data is None:
            return None
        i_y, i_x = int((y - y_b) / 31), int((x - 250) / 15)
        n = 100 * i_y + i_x
        number = 256 * data[2 * n - 2] + data[2 * n - 1]
        if number == 0:
            return None
        assert 7 <= number <= 256 * data[6142] + data[6143]
        return data[1024 * (number - 1) : 1024 * number], 250 + 15 * i_x, y_b + 31 * i_y

    def square(self, zone, x, y):
        """(code, height) at the four corners of the square at node (x, y), from its one record."""
        found = self.record(zone, x, y)
        if found is None:
            return None
        record, x_0, y_0 = found
        corners = []
        for x_p, y_p in ((x, y), (x + 1, y), (x, y + 1), (x + 1, y + 1)):
            w = 16 * (y_p - y_0) + (x_p - x_0) + 1
            word = 256 * record[2 * w - 2] + record[2 * w - 1]
            corners.append((word // 8192, word % 8192))
        return corners

    def node(self, zone, x, y):
        """(code, height) at a node, in steps of 500 m."""
        corners = self.square(zone, x, y)
        return corners[0] if corners else (0, UNKNOWN)

    def elev(self, zone, easting_km, northing_km):
        """(code, height) between nodes, or None where the data base has no answer."""
        x, y = int(2 * easting_km), int(2 * northing_km)
        corners = self.square(zone, x, y)
        if corners is None or any(height == UNKNOWN for _, height in corners):
            return None
        fx, fy = 2 * easting_km - x, 2 * northing_km - y
        weights = [(1 - fx) * (1 - fy), fx * (1 - fy), (1 - fx) * fy, fx * fy]
        votes, height = [0.0] * 8, 0.0
        for (code, corner), weight in zip(corners, weights, strict=True):
            votes[code] += weight
            height += weight * corner
        return votes.index(max(votes)), height
