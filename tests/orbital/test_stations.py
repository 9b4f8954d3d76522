import json
import math

import pytest

from fedltsat import InputError
from fedltsat.orbital.sources.stations import read_stations
from fedltsat.settings import validate

SANTIAGO = (-33.15, -70.67)
RADIANS = ",".join(str(math.radians(angle)) for angle in SANTIAGO)


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "stations").write_text(content if isinstance(content, str) else json.dumps(content))
        return read_stations(validate({"ground.stations": str(tmp_path / "stations")}).ground)

    return read


def feature(height=(), **properties):
    point = {"type": "Point", "coordinates": [15.4, 78.2, *height]}
    return {"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": point, "properties": properties}]}


@pytest.mark.parametrize(
    "text",
    [
        "name,Latitude (S),Longitude (W)\nSantiago,33.15,70.67",
        "Lat °S,Lon °W\n33.15,70.67",
        "lat [deg S],lon [degrees west]\n33.15°,70.67°",
        "lat_s,lon_deg_w\n33.15,70.67",
        "South latitude,West Longitude\n33.15,70.67",
        "latitudeSouth,LON-W\n33.15,70.67",
        "Lat (N),Lon (°E)\n-33.15,289.33",
        "Lat (N/S),Lon (E/W)\n-33.15,70.67W",
        "Lat (S negative),Lon (west positive)\n-33.15,70.67",
        "Lat (-S +N),Lon (+W/-E)\n-33.15,70.67",
        "Lat (N),Lon (E)\n33.15 S,70.67 W",
        "lat,lon\n33.15°S,70.67° West",
        "lat,lon\n\uff0d\uff13\uff13\uff0e\uff11\uff15,70.67\uff37",
        "lat,lon\n33.15 deg S,W70.67",
        "lat,lon\n33 09 00 S,-70:40:12",
        "lat,lon\n-33d09m00s,70°40′12″W",
        "lat,N/S,lon,E/W\n33.15,S,70.67,W",
        "lat,lon,hemisphere\n33.15,70.67,SW",
        "lat,lon,hemisphere\n-33.15,-70.67,Southern",
        "lat_deg,lat_min,lat_dir,lon_deg,lon_min,lon_sec,lon_dir\n33,9,S,70,40,12,West",
        "name,lat,lon\n,°S,°W\nSantiago,33.15,70.67",
        "station_lat (WGS84),decimalLongitude\n-33.15,-70.67",
        f"lat_rad,Longitude (radians)\n{RADIANS}",
        f"lat,lon\n[rad],[rad]\n{RADIANS}",
        f"lat,lon\n{RADIANS.replace(',', ' rad,')}rad",
        f"lat,lon,units\n{RADIANS},radians",
        "```csv\nlat,lon\n-33.15,-70.67\n```\n",
        "| lat | lon |\n|:---|---:|\n| -33.15 | -70.67 |",
        '[{"Latitude (S)": 33.15, "lon": "70.67 W"}]',
        '{"stations": [{"lat": 33.15, "lat_hemisphere": "S", "lon": -70.67}]}',
    ],
)
def test_santiago_is_south_and_west_however_that_is_said(read, text, caplog):
    (station,) = read(text)
    assert (station.latitude_degrees, station.longitude_degrees) == pytest.approx(SANTIAGO)
    assert not caplog.text


@pytest.mark.parametrize("form", ["table", "geojson", "list"])
@pytest.mark.parametrize(
    ("given", "metres", "mask"),
    [
        ({"altitude (ft)": 1500, "min_horizon": 25}, 457.2, 25),
        ({"alt_km": 1.5, "minElevationDeg": 0}, 1500, 0),
        ({"Height [feet above sea level]": 1500}, 457.2, 10),
        ({"Altitude (kilometres)": 1.5}, 1500, 10),
        ({"ALTFT": 1500}, 457.2, 10),
        ({"altitude": "1500 ft", "mask": "0.1 rad"}, 457.2, math.degrees(0.1)),
        ({"altitude (m)": "1.5km"}, 1500, 10),
        ({"altitude": 1500, "altitude_unit": "ft"}, 457.2, 10),
        ({"altitude": 1500, "units": "feet", "mask": 5}, 457.2, 5),
        ({"elevation (deg)": 15}, 0, 15),
        ({"elevation °": 15}, 0, 15),
        ({"elevation": "15°", "altitude": 460}, 460, 15),
        ({"elevation": 15, "elevation_unit": "deg"}, 0, 15),
        ({"elevation_deg": 15, "elevation_m": 460}, 460, 15),
        ({"elevation": 460}, 460, 10),
        ({"Elevation mask (rad)": 0.1}, 0, math.degrees(0.1)),
    ],
)
def test_heights_and_masks_take_their_units_from_titles_values_and_properties(read, caplog, form, given, metres, mask):
    record = {"lat": 78.2, "lon": 15.4} | given
    table = "\n".join(",".join(map(str, row)) for row in (record, record.values()))
    (station,) = read({"table": table, "geojson": feature(**given), "list": [record]}[form])
    assert (station.altitude_m, station.mask_degrees) == pytest.approx((metres, mask))
    assert not caplog.text


def test_a_row_of_units_gives_the_units(read):
    (station,) = read("name;lat;lon;alt;elevation\n-;deg;deg;km;deg\nNorth;78,2;15,4;0,46;15")
    assert (station.name, station.altitude_m, station.mask_degrees) == ("North", 460, 15)


def test_a_property_may_hold_its_unit_and_a_point_at_zero_height_does_not_hide_it(read):
    assert read(feature([0], altitude={"value": 1500, "unit": "ft"}))[0].altitude_m == pytest.approx(457.2)
    assert read(feature(altitude=1.5, units={"altitude": "km"}))[0].altitude_m == 1500


def test_satnogs_list_is_read_as_it_is(read, caplog):
    north = {"id": 1, "name": "North", "altitude": 460, "min_horizon": 15, "lat": 78.2, "lng": 15.4, "status": "Online"}
    north |= {"antenna": [{"band": "UHF"}], "observations": 12, "success_rate": 80, "qthlocator": "JQ78"}
    (station,) = read([north])
    assert tuple(vars(station).values())[:6] == ("North", 78.2, 15.4, 460, 15, 1)
    assert not caplog.text
    others = [north | {"status": "Offline"}, north | {"name": "Nowhere", "lat": None}]
    assert [station.name for station in read([north, *others])] == ["North", "North #2"]
    assert "1 of 3 stations are left out" in caplog.text
    assert "marked Offline" in caplog.text


def test_a_station_may_have_its_own_rates(read):
    budget = "dvb-s2:ghz=8.2,eirp-dbw=-5,gt-db=20,baud=1e6"
    text = f'name,lat,lon,to_ground (Mbps),to-space\nA,60,2,150,9.6 kbit/s\nB,61,2,"{budget}"\nC,62,2'
    assert [(station.to_ground, station.to_space) for station in read(text)] == [
        ("150 Mbps", "9.6 kbit/s"),
        (budget, None),
        (None, None),
    ]
    (station,) = read("lat;lon;to_ground_mbps;to space\n60,5;2;1,5;1 500 000")
    assert (station.to_ground, station.to_space) == ("1.5 Mbps", "1500000")


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("lat,lon,horizon limit\n60,2,5", "not used: horizon limit"),
        ("lat,lon,alt,unit\n60,2,5,Radio club", "not used: unit"),
        ("lat,lon,alt,elevation\n60,2,100,5", "not used: elevation"),
        ("lat,lon,elevation\n60,2,5\n61,2,10", "If it is a mask"),
        ("lat,lon,alt (fathoms)\n60,2,5", "fathoms is not understood"),
        ("lat,lon\n1.2,0.3\n-0.5,2.2\n0.7,-1.9", "For radians"),
        ("lat,lon (W)\n60,70\n60,-15", "line 3: a negative"),
        ("Here you are:\n```\nlat,lon\n60,2\n```\nEnjoy!", "outside the code fence"),
        (feature(provider="X", dish_gain=30, mask=[[0, 5], [180, 10]]), "not used: dish_gain, mask as a list"),
        (feature([100], altitude=460), "wins over 460 m"),
    ],
)
def test_what_is_left_unused_or_assumed_gets_a_warning(read, caplog, content, warning):
    read(content)
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat (S),lon (W)\n-33.15,-70.67", "line 2: .* both a sign and a hemisphere"),
        ("lat (W),lon (S)\n70,33", "swapped"),
        ("lat (rad),lon (rad)\n33,70", "outside -90..90"),
        ("lat,lon\n33°75'S,70", "not a number of degrees"),
        ("lat,lon,alt (deg)\n33,70,5", "altitude is in degrees"),
        ("lat,lon,alt\n33,70,5 furlongs", "not a number"),
        ("lat,lon,alt,alt unit\n33,70,5,furlongs", "the unit 'furlongs'"),
        ("lat (DDMM),lon\n33.09,70", "Give geodetic degrees"),
        ("lat,lon,ns\n33,70,up", "not N, S, E or W"),
        ("lat,lon,ns\n33 N,70,S", "not a number of degrees"),
        ('// Ours\n[{"lat": 1, "lon": 2}]', "line 1: .* Remove the comment"),
        ('[{"lat": 1, "lon": 2},\n]', "Remove the comma"),
        ("lat,lon,to_ground (Mbaud)\n33,70,5", "line 2, to_ground: '5 Mbaud' is not a rate"),
        ("lat,lon,to_space\n33,70,dvb-s2:ghz=2", "line 2, to_space: dvb-s2 needs"),
        ('[{"name": "A"}]', "record 1: latitude is missing"),
    ],
)
def test_what_could_mean_two_things_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
