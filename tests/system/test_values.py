"""Values of every type, from a PLC's bytes to strict JSON and back."""

import datetime
import math
import struct

import pytest


def s7_string(text, capacity, charset="cp1252"):
    data = text.encode(charset)
    return bytes([capacity, len(data)]) + data.ljust(capacity, b"\0")


def fields_of(**types):
    return [{"name": name, "type": kind} for name, kind in types.items()]


@pytest.fixture
def connect(gateway, plc):
    """Starts a link that receives and sends one layout, and returns the PLC's end."""

    def start(fields, **options):
        listener = plc.listen()
        gateway.start({
            "layouts": {"block": {"fields": fields, **options}},
            "links": {"press": {"protocol": "tcp", "connect": listener.address,
                                "receive": {"layout": "block"}, "send": {"layout": "block"}}},
        })
        connection = listener.accept()
        gateway.wait_online()
        gateway.wait_state("press", "connected")
        return connection

    return start


def assert_both_ways(mqtt, connection, record, values):
    connection.send(record)
    published = mqtt.wait("press/data").json
    assert published["values"] == values
    assert list(published["values"]) == list(values)
    assert "invalid" not in published
    mqtt.publish("press/send", {"id": "1", "values": values})
    assert mqtt.wait("press/result").json["status"] == "sent"
    assert connection.receive(len(record)) == record


def test_every_type_goes_both_ways(connect, mqtt):
    days = (datetime.date(2024, 3, 15) - datetime.date(1990, 1, 1)).days
    seconds = 13 * 3600 + 45 * 60 + 30
    since_1970 = (datetime.date(2024, 3, 15) - datetime.date(1970, 1, 1)).days * 86400 + seconds
    cases = [
        ("Bool", b"\x01", True),
        ("Byte", b"\xfe", 254),
        ("SInt", struct.pack("b", -128), -128),
        ("USInt", b"\xff", 255),
        ("Char", b"\xdf\0", "ß"),
        ("Word", struct.pack(">H", 0x8001), 0x8001),
        ("Int", struct.pack(">h", -2), -2),
        ("UInt", struct.pack(">H", 65535), 65535),
        ("DWord", struct.pack(">I", 0xDEADBEEF), 0xDEADBEEF),
        ("DInt", struct.pack(">i", -2**31), -2**31),
        ("UDInt", struct.pack(">I", 2**32 - 1), 2**32 - 1),
        ("LWord", struct.pack(">Q", 2**63 + 1), 2**63 + 1),
        ("LInt", struct.pack(">q", -2**63), -2**63),
        ("ULInt", struct.pack(">Q", 2**64 - 1), 2**64 - 1),
        ("Real", struct.pack(">f", -273.15), -273.15),
        ("LReal", struct.pack(">d", math.pi), math.pi),
        ("WChar", "Ω".encode("utf-16-be"), "Ω"),
        ("String[8]", s7_string("Größe", 8), "Größe"),
        ("WString[3]", struct.pack(">HH", 3, 3) + "温😀".encode("utf-16-be"), "温😀"),
        ("Array[0..3] of Char", b"OK\0\0", "OK"),
        ("S5Time", b"\x21\x27", 127000),
        ("Time", struct.pack(">i", -1500), -1500),
        ("LTime", struct.pack(">q", 2**63 - 1), 2**63 - 1),
        ("Date", struct.pack(">H", days), "2024-03-15"),
        ("TOD", struct.pack(">I", seconds * 1000 + 123), "13:45:30.123"),
        ("LTOD", struct.pack(">Q", seconds * 10**9 + 7), "13:45:30.000000007"),
        ("DT", bytes.fromhex("2403151345301236"), "2024-03-15T13:45:30.123"),
        ("LDT", struct.pack(">Q", since_1970 * 10**9 + 7), "2024-03-15T13:45:30.000000007"),
        ("DTL", struct.pack(">H6BI", 2024, 3, 15, 6, 13, 45, 30, 7),
         "2024-03-15T13:45:30.000000007"),
        ("Array[1..2, 0..1] of Bool", b"\x01\x02", [[True, False], [False, True]]),
    ]
    connection = connect([{"name": kind, "type": kind} for kind, _, _ in cases])
    assert_both_ways(mqtt, connection, b"".join(data for _, data, _ in cases),
                     {kind: value for kind, _, value in cases})


def test_awkward_values_give_strict_json(connect, mqtt):
    text = "ä\0\x1b\n\"\\\x7f€"
    connection = connect(fields_of(tenth="Real", nan="Real", infinite="Array[1..2] of LReal",
                                   text="String[8]", low="LInt", high="ULInt", unset="DTL"))
    connection.send(bytes.fromhex("3dcccccd") + struct.pack(">fdd", math.nan, 1, -math.inf)
                    + s7_string(text, 8) + struct.pack(">qQ", -2**63, 2**64 - 1) + bytes(12))
    message = mqtt.wait("press/data")
    assert message.json["values"] == {"tenth": 0.1, "nan": None, "infinite": [1, None],
                                      "text": text, "low": -2**63, "high": 2**64 - 1, "unset": None}
    assert message.json["invalid"] == ["nan", "infinite[2]", "unset"]
    assert b'"tenth":0.1,' in message.payload
    assert min(message.payload) >= 0x20


@pytest.mark.parametrize("order, record", [
    ("big", "0003 01020304"), ("little", "0300 04030201"),
    ("word_swap", "0003 03040102"), ("byte_swap", "0300 02010403"),
])
def test_scale_and_byte_order(connect, mqtt, order, record):
    connection = connect([{"name": "level", "type": "Int", "scale": 0.1},
                          {"name": "count", "type": "DInt"}], byte_order=order)
    assert_both_ways(mqtt, connection, bytes.fromhex(record), {"level": 0.3, "count": 0x01020304})


def test_packing_charset_tune_and_quoted_integers(connect, mqtt):
    connection = connect(fields_of(name="String[5]", serial="ULInt", zones="Array[1..2] of SInt"),
                         packing="packed", charset="GBK", int64_as_string=True,
                         tune={"zones[2]": {"scale": 0.5}})
    assert_both_ways(mqtt, connection,
                     s7_string("温度", 5, "gbk") + struct.pack(">Qbb", 2**53 + 1, 3, 3),
                     {"name": "温度", "serial": str(2**53 + 1), "zones": [3, 1.5]})


def test_a_value_between_two_steps_never_reaches_the_plc(connect, mqtt):
    connection = connect([{"name": "level", "type": "Int", "scale": 0.1}])
    mqtt.publish("press/send", {"id": "1", "values": {"level": 0.35}})
    result = mqtt.wait("press/result").json
    assert result["status"] == "rejected"
    assert "level: 0.35 is not a multiple of the scale 0.1" in result["error"]
    mqtt.publish("press/send", {"id": "2", "values": {"level": 0.7}})
    assert connection.receive(2) == b"\x00\x07"
