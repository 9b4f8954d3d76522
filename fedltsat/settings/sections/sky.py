"""The satellites and the ground stations."""

from fedltsat.settings.sections.base import Section, setting


class Constellation(Section):
    orbits: str = setting(
        "walker-star:satellites=100,planes=10,altitude=500,inclination=90",
        "A `walker-star:`, `walker-delta:` or `sso:` pattern, a TLE or OMM file, or a contact plan.",
    )
    start: str | None = setting(None, "Start of the mission, in ISO 8601, or `now`. Else the newest epoch.")
    select: str | None = setting(None, "Keep satellites whose name or id matches, as in `IRIDIUM 1*, 41917`.")
    count: int | None = setting(None, "Keep only this many satellites, from the top.", ge=1)
    planes: str | None = setting(None, "Rings of ids or names in flying order, as in `1,2,3; 4,5,6`.")


class Ground(Section):
    stations: str | None = setting(None, "A CSV or GeoJSON file. Else 13 stations around the world.")
    select: str | None = setting(None, "Keep stations whose name matches, as in `Tromsø, S*`.")
    min_elevation: float = setting(10.0, "Mask in degrees, for stations that give none.", ge=-5, lt=90)
    antennas: int = setting(1, "Satellites served at once, for stations that give no number.", ge=1, le=1000)
    setup_seconds: float = setting(0.0, "An antenna's time to turn to another satellite and lock.", ge=0, le=3600)
