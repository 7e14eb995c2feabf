"""A node's place on the map, under the keys that other programs use for it."""

from controller.formats.values import fold, to_degrees

_KEYS = {90: ("latitude", "lat"), 180: ("longitude", "lng", "lon", "long")}


def position_in(attributes: object) -> tuple[float, float] | None:
    """Latitude and longitude, from keys of those names or from a GeoJSON point."""
    if not isinstance(attributes, dict):
        return None
    given = {fold(key): value for key, value in attributes.items() if value not in (None, "")}
    if isinstance(point := given.get("coordinates"), list) and len(point) > 1:
        given = {"longitude": point[0], "latitude": point[1]}
    found = [
        to_degrees(given[present[0]], limit)
        for limit, keys in _KEYS.items()
        if (present := [key for key in keys if key in given])
    ]
    if len(found) == 1:
        raise ValueError("has only one coordinate")
    # Firmware writes 0, 0 for a node whose owner gave no position.
    return (found[0], found[1]) if any(found) else None
