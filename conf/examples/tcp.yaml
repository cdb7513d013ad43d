# Native TCP with a Siemens S7 (TSEND_C, TRCV_C). See tcp.md in the documentation.
layouts:
  press_status:
    fields:
      - {name: running, type: Bool}
      - {name: strokes, type: UDInt}
      - {name: force, type: Real, unit: kN}
  press_order:
    fields:
      - {name: quantity, type: DInt}
      - {name: part, type: "String[12]"}

links:
  # The PLC is passive on port 2000, and sends one structure of fixed size.
  press:
    protocol: tcp
    connect: 192.0.2.10:2000
    receive: {layout: press_status}
    send: {layout: press_order}

  # The PLC is active, and sends 11 12 13 14 and an S7 string.
  alarms:
    protocol: tcp
    listen: 0.0.0.0:2001
    allow: [192.0.2.11]
    framing: {type: s7_string}
    receive: {format: text}

  # Two bytes of length go before each record.
  tester:
    protocol: tcp
    connect: 192.0.2.12:2000
    framing: {type: length_prefix}

  # Each line is a record.
  scanner:
    protocol: tcp
    connect: 192.0.2.13:2000
    framing: {type: delimiter, end: "0D 0A"}
    receive: {format: text}
